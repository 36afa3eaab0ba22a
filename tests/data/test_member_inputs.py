"""The inputs of an ensemble, in each form that `fit` takes."""

import numpy as np
import pytest
import xarray as xr
from support import close

import xdmd

COORDS = {"time": np.arange(30.0), "trial": ["c", "a", "b"]}
PUMP = xr.DataArray(np.random.default_rng(0).random((30, 3)), COORDS, name="pump")
_AGES = np.subtract.outer(np.arange(30), np.arange(30)) - 1.0
LEVEL = PUMP.copy(data=np.tril(0.8**_AGES, -1) @ PUMP.values) * xr.DataArray([1, 2], dims="x")
FORMS = {
    "in another order": lambda pump: pump.sortby("trial"),
    "a dict": lambda pump: {"pump": pump},
    "a tidy table": lambda pump: pump.to_dataframe(),
    "a list": lambda pump: [pump.sel(trial=label, drop=True) for label in COORDS["trial"]],
}


@pytest.mark.parametrize("form", FORMS)
def test_a_forecast_takes_the_inputs_that_the_fit_took(form):
    inputs = FORMS[form](PUMP)
    model = xdmd.fit(LEVEL[:24], "dmd", inputs=inputs, members="trial")
    close(model.forecast(6, inputs), LEVEL[24:])
    close(model.interval(6, inputs=inputs)[0], LEVEL[24:], 1e-6)


def test_a_member_without_inputs_is_refused():
    model = xdmd.fit(LEVEL[:24], "dmd", inputs=PUMP, members="trial")
    with pytest.raises(xdmd.InputError, match="lack the trial b"):
        model.forecast(6, PUMP[:, :2])


def test_a_list_of_runs_is_forecast_with_the_inputs_of_the_last():
    levels, pumps = ([each[:, n].drop_vars("trial") for n in range(3)] for each in (LEVEL, PUMP))
    model = xdmd.fit([level[:24] for level in levels], "dmd", inputs=pumps)
    close(model.forecast(6, pumps), levels[-1][24:])
