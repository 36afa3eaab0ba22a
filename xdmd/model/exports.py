"""A model's results as Datasets, ready to be written."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xdmd.io.conventions.names import ORIGINAL_NAME
from xdmd.io.writers.outputs import Result
from xdmd.model import intervals, sweeps
from xdmd.model.model import Model, parts_of
from xdmd.runtime import limits

_OF_BOUNDS = ("units", "grid_mapping", "mesh", "location", ORIGINAL_NAME)


def _suffixed(model: Model, data: xr.Dataset, suffix: str) -> dict:
    fields = parts_of(model).layout.fields
    return dict(_renamed(data[field.name], field.name, suffix) for field in fields)


def _renamed(values: xr.DataArray, name: Hashable, suffix: str) -> tuple[str, xr.DataArray]:
    own = values.attrs.get(ORIGINAL_NAME)
    return f"{name}_{suffix}", values.assign_attrs(
        {ORIGINAL_NAME: f"{own}_{suffix}"} if own else {}
    )


def _real_parts(values: xr.DataArray, name: Hashable) -> dict:
    """CF has no complex numbers."""
    return dict([_renamed(values.real, name, "real"), _renamed(values.imag, name, "imag")])


def _titled(model: Model, data: xr.Dataset, what: str, along: Hashable, time: Hashable) -> Result:
    """The input's title and time coverage do not describe this file."""
    attrs = {
        k: v for k, v in data.attrs.items() if not str(k).startswith(("time_coverage", "xdmd_"))
    }
    data.attrs = attrs | {"title": f"{what} of an xdmd model ({model.method}, rank {model.rank})"}
    for field in parts_of(model).layout.fields:
        if field.name in data and not {"long_name", "standard_name"} & set(data[field.name].attrs):
            data[field.name].attrs["long_name"] = str(field.name)
    names = [name for name in data.data_vars if name not in parts_of(model).layout.grid.variables]
    return Result(data, names, along, time)


def forecast(model: Model, steps: int, level: float | None, inputs: Any) -> Result:
    """The forecast; with a `level`, also each variable's bounds as NAME_lower and NAME_upper."""
    if level is not None:
        limits.BOUNDED_STEPS.check("steps", steps)
    data = parts_of(model).forecast(steps, inputs)
    if level is not None:
        bounds = intervals.bounds(data, level, parts_of(model))
        for side, bound in zip(("lower", "upper"), bounds, strict=True):
            for field, (name, values) in zip(
                parts_of(model).layout.fields, _suffixed(model, bound, side).items(), strict=True
            ):
                attrs = {k: v for k, v in values.attrs.items() if k in _OF_BOUNDS}
                data[name] = values.drop_attrs(deep=False).assign_attrs(
                    attrs, long_name=f"{side} bound of the {level:.0%} interval of {field.name}"
                )
                data[field.name].attrs["ancillary_variables"] = (
                    f"{field.name}_lower {field.name}_upper"
                )
    return _in_time(model, data, "Forecast")


def _in_time(model: Model, data: xr.Dataset, what: str) -> Result:
    for name in [field.name for field in parts_of(model).layout.fields]:
        if data[name].dtype.kind == "c":
            data = data.drop_vars([name]).assign(_real_parts(data[name], name))
    timeline = parts_of(model).timeline
    return _titled(model, data, what, timeline.dim, timeline.clock.name or timeline.dim)


def simulation(model: Model, values: Any, steps: int | None, initial: Any, inputs: Any) -> Result:
    """The runs at `values`."""
    data = sweeps.simulate(parts_of(model), values, steps, initial, inputs)
    return _in_time(model, data, "Runs")


def analysis(model: Model) -> Result:
    """The source, the footprints, the modes and the spectrum."""
    data = parts_of(model).layout.grid.assign(_suffixed(model, parts_of(model).source(), "source"))
    if parts_of(model).timeline.inputs:
        data = data.assign(_suffixed(model, parts_of(model).footprints(), "footprint"))
    modes = parts_of(model).modes(np.arange(len(model.eigenvalues)))
    dim = modes[parts_of(model).layout.fields[0].name].dims[0]
    for name, values in _suffixed(model, modes, "mode").items():
        data.update(_real_parts(values, name))
    rate = f"{model.time_units}-1" if model.time_units else "1"
    columns = {
        "eigenvalue_real": (model.eigenvalues.real, "1"),
        "eigenvalue_imag": (model.eigenvalues.imag, "1"),
        "amplitude_real": (model.amplitudes.real, None),
        "amplitude_imag": (model.amplitudes.imag, None),
        "frequency": (model.frequencies, rate),
        "growth_rate": (model.growth_rates, rate),
        "residual": (model.residuals, "1"),
    }
    for name, (values, units) in columns.items():
        data[name] = (
            dim,
            values,
            {"long_name": name.replace("_", " ")} | ({"units": units} if units else {}),
        )
    return _titled(model, data, "Source and spectrum", dim, dim)
