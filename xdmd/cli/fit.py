"""xdmd fit"""

import argparse

from xdmd.cli import shared
from xdmd.io.paths import expand

HELP = "fit a model to files of snapshots"


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--output", "-o", required=True, metavar="MODEL", help="the model file to write"
    )
    shared.add_fit_flags(parser)
    shared.add_running_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    files = expand(arguments.files)
    shared.protect(arguments.output, [*files, *shared.input_files(arguments)])
    from xdmd.fitting import fit

    with shared.working(arguments):
        model = fit(files, **shared.fit_arguments(arguments))
        model.save(arguments.output)
    if not arguments.quiet:
        print(f"{model!r}\nWrote {arguments.output}")
