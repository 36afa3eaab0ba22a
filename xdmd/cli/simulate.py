"""xdmd simulate"""

import argparse

from xdmd.cli import outputs, shared
from xdmd.options import Options

HELP = "write a model's runs at new values of its parameters"


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a file that xdmd fit --parameters wrote")
    add(
        "--parameters",
        required=True,
        metavar="TABLE",
        help="a table with a column for each parameter and a row for each run",
    )
    outputs.add_flag(parser, "the runs", outputs.SCORES)
    add("--steps", "-n", type=int, help="how many steps to take; by default as the longest run")
    add("--initial", metavar="FILE", help="start from the first snapshot of this file")
    shared.add_input_files(parser, "files with the forcing signals")
    shared.add_running_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    signals = shared.input_files(arguments)
    named = [arguments.model, arguments.parameters, *filter(None, [arguments.initial]), *signals]
    outputs.check(arguments.output, outputs.SCORES, named)
    from xdmd.io.reader import read
    from xdmd.model import exports
    from xdmd.model.model import load, parts_of

    with shared.working(arguments):
        model = load(arguments.model, memory=arguments.memory)
        parts, inputs = parts_of(model), shared.open_inputs(arguments)
        initial = None
        if arguments.initial:
            names = [str(field.name) for field in parts.layout.fields]
            data, time = read(arguments.initial, Options(variables=names, memory=arguments.memory))
            initial = data.isel(dict.fromkeys(data[time].dims, 0), drop=True)
        runs = exports.simulation(model, arguments.parameters, arguments.steps, initial, inputs)
        outputs.write(runs, arguments, parts.basis.budget)
    outputs.announce(arguments, arguments.output)
