"""The names that readers import until they hand over `Steps`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr

from xdmd.io.assembly import dating, stepping
from xdmd.io.conventions.names import ORIGINAL_NAME, named, numbers_in, storable_names
from xdmd.io.steps import Frame, Step, Steps
from xdmd.options import Options

__all__ = ["ORIGINAL_NAME", "Frame", "Step", "named", "numbers_in", "storable_names"]


def dated_files(paths: list[Path], reader: Callable, kind: str, options: Options) -> list[Step]:
    steps = [Step(path, None, reader(path.absolute())) for path in paths]
    return stepping._dated(steps, kind, options.dt)  # noqa: SLF001


def in_name_order(paths: list[Path], options: Options) -> list[tuple[Any, Path]]:
    order, times = dating.by_names(paths, [1] * len(paths), options.dt)
    return [(None if times is None else times[n], paths[n]) for n in order]


def lazy_series(
    steps: list[Step], kind: str, options: Options, grid: Any = None, apart: bool = False
) -> xr.Dataset:
    if not steps:
        raise ValueError("it lists no step")
    listed = Steps(steps[0].name, steps, kind, grid, apart)
    return stepping._opened(listed, options).data  # noqa: SLF001
