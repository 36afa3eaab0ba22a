"""xdmd fit"""

import argparse

from xdmd.cli import outputs, shared
from xdmd.io.paths import expand

HELP = "fit a model to files of snapshots"


def add_flags(parser: argparse.ArgumentParser) -> None:
    outputs.add_flag(parser, "the model", outputs.MODEL)
    shared.add_fit_flags(parser)
    shared.add_running_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    files = expand(arguments.files)
    outputs.check(arguments.output, outputs.MODEL, [*files, *shared.input_files(arguments)])
    from xdmd.fitting import fit

    with shared.working(arguments):
        model = fit(files, **shared.fit_arguments(arguments))
        model.save(arguments.output)
    shared.show(model, arguments)
    outputs.announce(arguments, arguments.output)
