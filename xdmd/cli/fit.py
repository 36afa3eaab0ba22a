"""xdmd fit"""

import argparse

from xdmd.cli import outputs, shared
from xdmd.io.paths import expand

HELP = "fit a model to files of snapshots"


def add_flags(parser: argparse.ArgumentParser) -> None:
    outputs.add_flag(parser, "the model", outputs.MODEL)
    shared.add_fit_flags(parser, files="*")  # a table of parameters may list them
    shared.add_running_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    listed = []
    if arguments.parameters:
        from xdmd.surrogates.reading import named_files

        listed = named_files(arguments.parameters)
    files = expand(arguments.files) if arguments.files or not listed else []
    inputs = [*files, *listed, *shared.input_files(arguments)]
    outputs.check(arguments.output, outputs.MODEL, inputs)
    from xdmd.fitting import fit

    with shared.working(arguments):
        # With parameters, a folder is one run.
        data = arguments.files if arguments.parameters else files
        model = fit(data, **shared.keywords(arguments))
        model.save(arguments.output)
    shared.show(model, arguments)
    outputs.announce(arguments, arguments.output)
