"""xdmd forecast"""

import argparse
import shlex

from xdmd.cli import shared

HELP = "write the states that follow a model's training data"


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a file that xdmd fit wrote")
    add("--steps", "-n", type=int, required=True, help="how many steps to forecast")
    add(
        "--output",
        "-o",
        required=True,
        metavar="FILE",
        help="the file to write: .nc, .csv, .pvd or .xdmf",
    )
    add(
        "--interval",
        type=float,
        metavar="LEVEL",
        help="add bounds that hold with this chance, such as 0.9",
    )
    shared.add_input_files(parser, "files with the future forcing signals")
    shared.add_running_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    signals = shared.input_files(arguments)
    shared.protect(arguments.output, [arguments.model, *signals])
    from xdmd.io.reader import open_snapshots
    from xdmd.io.writers.outputs import save
    from xdmd.model import exports
    from xdmd.model.model import load, parts_of

    with shared.working(arguments):
        model = load(arguments.model, memory=arguments.memory)
        inputs = open_snapshots(signals) if signals else None
        forecast = exports.forecast(model, arguments.steps, arguments.interval, inputs)
        save(forecast, arguments.output, shlex.join(arguments.words), parts_of(model).basis.budget)
    if not arguments.quiet:
        print(f"Wrote {arguments.output}")
