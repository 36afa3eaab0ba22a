"""xdmd info"""

import argparse
import shlex
from pathlib import Path

from xdmd.cli import shared

HELP = "describe a model: its modes, what was tried, and any doubts"


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a file that xdmd fit wrote")
    add("--plots", metavar="FOLDER", help="draw the spectrum, modes and source into FOLDER")
    add("--output", "-o", metavar="FILE", help="write the source, modes and spectrum as netCDF")
    shared.add_running_flags(parser, scheduler=False)


def run(arguments: argparse.Namespace) -> None:
    from xdmd.io.writer import write
    from xdmd.model import exports
    from xdmd.model.details import details
    from xdmd.model.model import load

    if arguments.output:
        shared.protect(arguments.output, [arguments.model])
    model = load(arguments.model, memory=arguments.memory)
    if not arguments.quiet:
        print(details(model))
    if arguments.output:
        write(exports.analysis(model), arguments.output, shlex.join(arguments.words))
    if arguments.plots:
        import matplotlib

        matplotlib.use("agg")
        from xdmd import plot

        Path(arguments.plots).mkdir(parents=True, exist_ok=True)
        for name in plot.__all__ if len(model.eigenvalues) else ["source"]:
            path = Path(arguments.plots) / f"{name}.png"
            shared.protect(str(path), [arguments.model])
            getattr(plot, name)(model).savefig(path, dpi=150)
