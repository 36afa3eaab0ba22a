"""A model's results as Datasets, ready to be written."""

from typing import Any

import numpy as np
import xarray as xr

from xdmd.model import intervals
from xdmd.model.model import Model, parts_of


def _suffixed(model: Model, data: xr.Dataset, suffix: str) -> dict:
    return {f"{field.name}_{suffix}": data[field.name] for field in parts_of(model).layout.fields}


def _titled(model: Model, data: xr.Dataset, what: str) -> xr.Dataset:
    """The input's title and time coverage do not describe this file."""
    attrs = {
        k: v for k, v in data.attrs.items() if not str(k).startswith(("time_coverage", "xdmd_"))
    }
    data.attrs = attrs | {"title": f"{what} of an xdmd model ({model.method}, rank {model.rank})"}
    for field in parts_of(model).layout.fields:
        if field.name in data and not {"long_name", "standard_name"} & set(data[field.name].attrs):
            data[field.name].attrs["long_name"] = str(field.name)
    return data


def forecast(model: Model, steps: int, level: float | None, inputs: Any) -> xr.Dataset:
    """The forecast; with a `level`, also each variable's bounds as NAME_lower and NAME_upper."""
    data = parts_of(model).forecast(steps, inputs)
    if level is not None:
        bounds = intervals.bounds(data, level, parts_of(model))
        for side, bound in zip(("lower", "upper"), bounds, strict=True):
            for field, (name, values) in zip(
                parts_of(model).layout.fields, _suffixed(model, bound, side).items(), strict=True
            ):
                attrs = {k: v for k, v in values.attrs.items() if k in ("units", "grid_mapping")}
                data[name] = values.drop_attrs(deep=False).assign_attrs(
                    attrs, long_name=f"{side} bound of the {level:.0%} interval of {field.name}"
                )
                data[field.name].attrs["ancillary_variables"] = (
                    f"{field.name}_lower {field.name}_upper"
                )
    return _titled(model, data, "Forecast")


def analysis(model: Model) -> xr.Dataset:
    """The source, the footprints, the modes and the spectrum. CF has no complex numbers."""
    data = parts_of(model).layout.grid.assign(_suffixed(model, parts_of(model).source(), "source"))
    if parts_of(model).timeline.inputs:
        data = data.assign(_suffixed(model, parts_of(model).footprints(), "footprint"))
    modes = parts_of(model).modes(np.arange(len(model.eigenvalues)))
    dim = modes[parts_of(model).layout.fields[0].name].dims[0]
    for name, values in _suffixed(model, modes, "mode").items():
        data[f"{name}_real"], data[f"{name}_imag"] = values.real, values.imag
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
    return _titled(model, data, "Source and spectrum")
