"""xdmd fill"""

import argparse

from xdmd.cli import outputs, shared
from xdmd.io.paths import expand

HELP = "write snapshots with their missing values estimated"


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a file that xdmd fit wrote")
    add("files", nargs="+", metavar="FILE", help="snapshots on its grid; globs and folders too")
    outputs.add_flag(parser, "the filled snapshots", outputs.SNAPSHOTS)
    shared.add_running_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    outputs.check(arguments.output, outputs.SNAPSHOTS, [arguments.model, *expand(arguments.files)])
    from xdmd.data.layout import WIDE
    from xdmd.io.conventions.times import without_zones
    from xdmd.io.writers.outputs import Result
    from xdmd.model.fills import fill_run
    from xdmd.model.model import load, parts_of

    with shared.working(arguments):
        parts = parts_of(load(arguments.model, memory=arguments.memory))
        data, filled = fill_run(parts, arguments.files)
        names, dim = [field.name for field in parts.layout.fields], parts.layout.dim
        if parts.layout.kind in WIDE:
            data, names = without_zones(data.rename_axis(dim).to_xarray()), list(data.columns)
        along = (dim, parts.timeline.clock.name or dim) if dim in data.dims else ()
        outputs.write(Result(data, names, *along), arguments, parts.basis.budget)
    if not arguments.quiet:
        print(f"{filled.describe()}." if filled.count else "No value was missing.")
    outputs.announce(arguments, arguments.output)
