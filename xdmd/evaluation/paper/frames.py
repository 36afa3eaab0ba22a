"""The few fields that the figures show, thinned to what a picture can resolve."""

import math

import numpy as np
import xarray as xr

from xdmd.io.conventions.missing import mask_default_fill
from xdmd.runtime.scheduling import sharing_cores

REFERENCE = "reference"


class Frames:
    """Groups of fields, each with the dimension `series`."""

    def __init__(self, grid: xr.Dataset, state: xr.Dataset) -> None:
        self._thinning: dict = {}
        for field in state.data_vars.values() if "triangles" not in grid else ():
            dims = [dim for dim in field.dims if field.sizes[dim] > 1]
            most = 400 if len(dims) > 1 else 20_000
            self._thinning |= {
                dim: slice(None, None, math.ceil(field.sizes[dim] / most)) for dim in dims[-2:]
            }
            self._thinning |= {dim: slice(1) for dim in dims[:-2]}
        self._single = any(field.size == 1 for field in state.data_vars.values())
        self._grid = self._thin(grid)
        self._groups: dict[str, dict[str, xr.Dataset]] = {}

    def _thin(self, fields: xr.Dataset) -> xr.Dataset:
        with sharing_cores(2):
            fields = fields.isel(self._thinning, missing_dims="ignore").compute().drop_encoding()
        for variable in fields.data_vars.values():
            variable.data = mask_default_fill(variable.values)
        return fields.drop_attrs(deep=False)

    def chosen(self, count: int, shares: tuple[float, ...] = (0.25, 0.5, 1.0)) -> np.ndarray:
        """The places of the frames among `count` states; of single points, a whole curve."""
        fractions = np.linspace(0, 1, 2000) if self._single else np.array(shares)
        return np.unique(np.maximum(np.rint(fractions * count).astype(int) - 1, 0))

    def has(self, group: str, series: str) -> bool:
        return series in self._groups.get(group, {})

    def add(self, group: str, series: str, fields: xr.Dataset) -> None:
        self._groups.setdefault(group, {})[series] = self._thin(fields)

    def groups(self) -> dict[str, xr.Dataset]:
        groups = {"grid": self._grid}
        for name, members in self._groups.items():
            parts = [part.expand_dims(series=[series]) for series, part in members.items()]
            groups[name] = xr.concat(
                parts,
                "series",
                data_vars="all",
                coords="minimal",
                compat="override",
                join="override",
            )
        return groups
