"""xdmd info"""

import argparse
import gc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from xdmd.cli import outputs, shared
from xdmd.runtime.atomic import atomic
from xdmd.runtime.memory import MB

if TYPE_CHECKING:
    from xdmd.model.model import Model

HELP = "describe a model: its modes, what was tried, and any doubts"


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a file that xdmd fit wrote")
    add(
        "--plots",
        metavar="FOLDER",
        help="draw the spectrum, modes, dynamics and source into FOLDER",
    )
    outputs.add_flag(parser, "the source, modes and spectrum", outputs.FIELDS, required=False)
    shared.add_running_flags(parser, scheduler=False)


def _plots(model: "Model") -> dict[str, Callable]:
    """What draws each picture, by the name of its file."""
    from xdmd import plot
    from xdmd.model.model import parts_of

    parts, has_modes = parts_of(model), len(model.eigenvalues) > 0
    # Single points share a panel, in the files of the first field; each further one has its own.
    further = [field.name for field in parts.layout.fields if field.dims][1:]
    groups: dict = {"": [field.name for field in parts.layout.fields if field.name not in further]}
    groups |= {f"_{name}": [name] for name in further}
    plots: dict[str, Callable] = {}
    for ending, names in groups.items():
        plots[f"source{ending}"] = partial(plot.source, model, variable=names)
        if has_modes:
            plots[f"modes{ending}"] = partial(plot.modes, model, variable=names)
    if has_modes:
        plots["spectrum"] = partial(plot.spectrum, model)
        if parts.fitted.training is not None:
            plots["dynamics"] = partial(plot.dynamics, model)
    return plots


def _draw(model: "Model", arguments: argparse.Namespace) -> None:
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    Path(arguments.plots).mkdir(parents=True, exist_ok=True)
    for name, draw in _plots(model).items():
        path = Path(arguments.plots) / f"{name}.png"
        outputs.protect(path, [arguments.model])
        with atomic(path) as hidden:
            draw().savefig(hidden, dpi=150, format="png")
        plt.close()
        gc.collect()  # a figure's arrays are held in circles of references


def run(arguments: argparse.Namespace) -> None:
    outputs.check(arguments.output, outputs.FIELDS, [arguments.model])
    from xdmd.model import exports
    from xdmd.model.details import details
    from xdmd.model.model import load, parts_of

    model = load(arguments.model, memory=arguments.memory)
    parts = parts_of(model)
    if arguments.plots:  # matplotlib's canvases, and four copies of a field
        parts.basis.budget.require(80 * MB + 32 * parts.layout.size, "drawing", "leave out --plots")
    if not arguments.quiet:
        print(details(model))
        arguments.said.update(model.diagnostics)
    if arguments.output:
        with shared.working(arguments):
            outputs.write(exports.analysis(model), arguments, parts.basis.budget)
    if arguments.plots:
        _draw(model, arguments)
    outputs.announce(arguments, arguments.output, arguments.plots)
