"""xdmd info"""

import argparse
import gc
from itertools import product
from pathlib import Path

from xdmd.cli import outputs, shared
from xdmd.runtime.atomic import atomic
from xdmd.runtime.memory import MB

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
        import matplotlib

        matplotlib.use("agg")
        import matplotlib.pyplot as plt

        from xdmd import plot

        Path(arguments.plots).mkdir(parents=True, exist_ok=True)
        kinds = ["modes", "source"] if len(model.eigenvalues) else ["source"]
        others = [field for field in parts.layout.fields if field.dims][1:]
        # Single points share a panel; each further field gets files of its own.
        shared_by = [f.name for f in parts.layout.fields if f.name not in [o.name for o in others]]
        draw: dict = {kind: (getattr(plot, kind), {"variable": shared_by}) for kind in kinds}
        if len(model.eigenvalues):
            draw["spectrum"] = plot.spectrum, {}
            draw |= {"dynamics": (plot.dynamics, {})} if parts.fitted.training is not None else {}
        for field, kind in product(others, kinds):
            draw[f"{kind}_{field.name}"] = getattr(plot, kind), {"variable": field.name}
        for name, (function, options) in draw.items():
            path = Path(arguments.plots) / f"{name}.png"
            outputs.protect(path, [arguments.model])
            with atomic(path) as partial:
                function(model, **options).savefig(partial, dpi=150, format="png")
            plt.close()
            gc.collect()  # a figure's arrays are held in circles of references
    outputs.announce(arguments, arguments.output, arguments.plots)
