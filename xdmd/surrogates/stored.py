"""A sweep as the variables and the settings of a model file."""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import xarray as xr

from xdmd.surrogates.flows import Polynomial
from xdmd.surrogates.frame import Frame
from xdmd.surrogates.interpolation import Interpolant
from xdmd.surrogates.space import Kernel, Space
from xdmd.surrogates.sweep import Sweep

#: The fields that are dataclasses themselves.
_KINDS = {"space": Space, "frame": Frame, "flow": Polynomial, "runs": Interpolant, "kernel": Kernel}


def sweep_to(owner: Any, prefix: str = "sweep") -> tuple[dict, dict]:
    """Its arrays as variables, such as `sweep_frame_lift`, and the rest as settings."""
    variables: dict = {}
    settings: dict = {}
    for entry in fields(owner):
        name, value = f"{prefix}_{entry.name}", getattr(owner, entry.name)
        if isinstance(value, np.ndarray):
            variables[name] = [f"xdmd_{name}_{axis}" for axis in range(value.ndim)], value
        elif is_dataclass(value):
            inner, settings[entry.name] = sweep_to(value, name)
            variables |= inner
        else:
            settings[entry.name] = value
    return variables, settings


def sweep_from(root: xr.Dataset, settings: dict, kind: type = Sweep, prefix: str = "sweep") -> Any:
    values = {}
    for entry in fields(kind):
        name = f"{prefix}_{entry.name}"
        value = settings[entry.name] if entry.name in settings else root[name].values
        if isinstance(value, dict):
            value = sweep_from(root, value, _KINDS[entry.name], name)
        values[entry.name] = tuple(value) if isinstance(value, list) else value
    return kind(**values)
