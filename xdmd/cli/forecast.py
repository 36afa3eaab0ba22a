"""xdmd forecast"""

import argparse

from xdmd.cli import outputs, shared

HELP = "write the states that follow a model's training data"


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a file that xdmd fit wrote")
    add("--steps", "-n", type=int, required=True, help="how many steps to forecast")
    outputs.add_flag(parser, "the forecast", outputs.SNAPSHOTS)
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
    outputs.check(arguments.output, outputs.SNAPSHOTS, [arguments.model, *signals])
    from xdmd.model import exports
    from xdmd.model.model import load, parts_of

    with shared.working(arguments):
        model = load(arguments.model, memory=arguments.memory)
        inputs = shared.open_inputs(arguments)
        forecast = exports.forecast(model, arguments.steps, arguments.interval, inputs)
        outputs.write(forecast, arguments, parts_of(model).basis.budget)
    outputs.announce(arguments, arguments.output)
