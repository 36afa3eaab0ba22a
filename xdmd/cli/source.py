"""xdmd source"""

import argparse

from xdmd.cli import outputs, shared
from xdmd.io.paths import expand
from xdmd.options import Options

HELP = "recover the hidden source from snapshots, with its error"
_READING = ("dim", "variables", "missing", "inputs", "dt", "engine", "members")


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="files of snapshots; globs and folders too"
    )
    outputs.add_flag(parser, "the source, its error and the coefficients", outputs.FIELDS, False)
    shared.add_options(parser, _READING)
    shared.add_input_files(parser, "files with the signals, if FILE does not hold them")
    parser.set_defaults(missing="interpolate")
    shared.add_running_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    files = expand(arguments.files)
    outputs.check(arguments.output, outputs.FIELDS, [*files, *shared.input_files(arguments)])
    from xdmd.io.writers.outputs import Result
    from xdmd.recovery.results import names_in, summary
    from xdmd.recovery.source import recover_source

    with shared.working(arguments):
        found = recover_source(files, **shared.keywords(arguments, (*_READING, "memory")))
        if arguments.output:
            budget = Options(memory=arguments.memory).budget
            outputs.write(Result(found, names_in(found)), arguments, budget)
    if not arguments.quiet:
        print(summary(found))
    outputs.announce(arguments, arguments.output)
