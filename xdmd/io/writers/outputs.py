"""Write a result in the format that its file's suffix names."""

import os
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from xdmd.io.writers.netcdf import write
from xdmd.io.writers.pvd import write_pvd
from xdmd.io.writers.scene import scene
from xdmd.io.writers.table import write_table
from xdmd.io.writers.xdmf import write_xdmf
from xdmd.runtime.memory import Budget

_VIEWERS = {".pvd": write_pvd, ".xdmf": write_xdmf, ".xmf": write_xdmf}


@dataclass(frozen=True)
class Result:
    data: xr.Dataset
    #: The variables that are results; the others describe the grid.
    names: list[Hashable]
    #: The dimension that becomes a viewer's steps or a table's rows, and its coordinate.
    along: Hashable
    time: Hashable


def save(result: Result, path: str | os.PathLike, history: str, budget: Budget) -> None:
    path, parts = Path(path), (result.data, result.names, result.along, result.time)
    if path.suffix.lower() in (".csv", ".tsv"):
        write_table(*parts, path, budget)
    elif path.suffix.lower() in _VIEWERS:
        _VIEWERS[path.suffix.lower()](scene(*parts), path, budget)
    else:
        write(result.data, path, history)
