"""xdmd update"""

import argparse

from xdmd.cli import outputs, shared
from xdmd.io.paths import expand

HELP = "let a model take in newer snapshots"


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a file that xdmd fit wrote")
    add("files", nargs="+", metavar="FILE", help="the newer snapshots; globs and folders too")
    outputs.add_flag(parser, "the new model, which may replace the old,", outputs.MODEL)
    add(
        "--refit",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="whether the map learns from the snapshots, or only starts from the last of them",
    )
    shared.add_input_files(parser, "files with the signals, if FILE does not hold them")
    shared.add_running_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    files, signals = expand(arguments.files), shared.input_files(arguments)
    outputs.check(arguments.output, outputs.MODEL, [*files, *signals])
    from xdmd.model.model import load

    with shared.working(arguments):
        model = load(arguments.model, memory=arguments.memory)
        model = model.update(files, arguments.refit, inputs=shared.open_inputs(arguments))
        model.save(arguments.output)
    shared.show(model, arguments)
    outputs.announce(arguments, arguments.output)
