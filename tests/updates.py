"""Data and checks that the tests of `Model.update` share."""

import numpy as np
import pandas as pd
import xarray as xr
from support import close, waves

import xdmd

DAYS = pd.date_range("2001-01-01", periods=400)


def noisy(steps=60, points=6, times=None):
    coords = {"time": DAYS[:steps] if times is None else times, "x": np.arange(points) / 2}
    values = 3 + waves(steps, points, noise=0.05)
    return xr.DataArray(values, coords, name="u", attrs={"units": "K"})


def same(model, other, tolerance=1e-8, inputs=None):
    ours, theirs = model.forecast(5, inputs), other.forecast(5, inputs)
    if isinstance(ours, xr.DataArray | xr.Dataset):
        xr.testing.assert_allclose(ours, theirs, atol=tolerance, rtol=0)
    elif isinstance(ours, pd.DataFrame):
        pd.testing.assert_frame_equal(ours, theirs, atol=tolerance, rtol=0)
    else:
        close(ours, theirs, tolerance)


def rows(data, part):
    return data.isel(time=part) if isinstance(data, xr.Dataset | xr.DataArray) else data[part]


def as_fresh(data, cut=40, variant="xdmd", tolerance=1e-8, **options):
    """Check that an update gives the fit to all the data, and return both models."""
    old = xdmd.fit(rows(data, slice(cut)), variant, **options)
    new, fresh = old.update(rows(data, slice(cut, None))), xdmd.fit(data, variant, **options)
    same(new, fresh, tolerance)
    return new, fresh


def tidy(data):
    return data.assign_coords(x=list("abcdef")).to_dataframe().reset_index()


def pumped():
    pump = xr.DataArray(np.random.default_rng(1).random(66), {"time": DAYS[:66]}, name="pump")
    return noisy() + np.outer(pump.shift(time=1, fill_value=0)[:60], np.arange(6)), pump
