"""OpenFOAM's probes: a file a field, with the probes' positions in its comments."""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from xdmd.io.conventions import meshes
from xdmd.io.conventions.names import named
from xdmd.io.readers.tables.table import Table
from xdmd.io.readers.tables.tidy import SERIES

_NUMBER = r"[-+]?[\d.]+(?:e[-+]?\d+)?"
#: A probe outside the mesh reads -1e300, or -1e37 in single precision.
_NOT_FOUND = -1e36


def _positions(comments: str) -> np.ndarray:
    """Probe by axis. Early versions write a line for each axis."""
    probes = re.findall(rf"(?m)^# *Probe \d+ \(({_NUMBER} {_NUMBER} {_NUMBER})\)", comments)
    if probes:
        return np.array([probe.split() for probe in probes], float)
    axes = re.findall(rf"(?m)^# *[xyz]((?:[ \t]+{_NUMBER})+)[ \t]*$", comments)
    if len(axes) == 3 and len({len(axis.split()) for axis in axes}) == 1:
        return np.array([axis.split() for axis in axes], float).T
    return np.empty((0, 3))


def open_probes(table: Table, path: Path) -> xr.Dataset | None:
    """The field that the file is named after, if `table` is of probes."""
    positions, names = _positions("\n".join(table.preamble)), list(table.columns)
    count = len(positions)
    if not count or len(names) < 2 or (len(names) - 1) % count:
        return None
    if not all(map(table.is_numeric, names)):
        return None
    values = table.values(names[1:]).reshape(len(table.columns), count, -1)
    field = meshes.field(("time", SERIES), np.where(values < _NOT_FOUND, np.nan, values))
    coords = {axis: (SERIES, place) for axis, place in zip("xyz", positions.T, strict=True)}
    grid = xr.Dataset(coords=coords | {"time": table.values(names[:1])[:, 0]})
    return named({path.name.removesuffix(".dat").removesuffix(".txt"): field}, grid)
