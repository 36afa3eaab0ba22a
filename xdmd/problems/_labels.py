"""CF attributes. The paper's quantities have no dimension, so every unit is "1"."""

import numpy as np
import xarray as xr

_AXES = {"x": ("x coordinate", "X"), "y": ("y coordinate", "Y"), "time": ("time", "T")}


def described(long_name: str) -> dict[str, str]:
    """The attributes of a variable."""
    return {"long_name": long_name, "units": "1"}


def axis(name: str, values: np.ndarray, dim: str | None = None) -> xr.Variable:
    """The coordinate x, y or time, along its own dimension unless `dim` names another."""
    long_name, letter = _AXES[name]
    return xr.Variable(dim or name, values, described(long_name) | {"axis": letter})
