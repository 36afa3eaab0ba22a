import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pydmd import DMDc
from support import VARIANTS, affine_system, close, undoubted

import xdmd

TIMES = pd.date_range("2001-01-01", periods=80, freq="MS")


def forced(bias_size=1.0):
    random = np.random.default_rng(1)
    (matrix, bias, _), footprints = affine_system(), random.standard_normal((2, 6))
    signals, states = random.standard_normal((80, 2)), [random.standard_normal(6)]
    for now in signals[:-1]:
        states.append(matrix @ states[-1] + bias_size * bias + now @ footprints)
    data = {
        "u": (("time", "x"), states),
        "pump": ("time", signals[:, 0]),
        "heat": ("time", signals[:, 1]),
    }
    return xr.Dataset(data, {"time": TIMES}), footprints


@pytest.mark.parametrize("variant", [*VARIANTS, "auto"])
def test_every_variant_learns_the_forcing(variant, tmp_path):
    data, footprints = forced(variant not in ("dmd", "rdmd"))
    signals = data[["pump", "heat"]]
    xdmd.fit(data["u"][:60].chunk(time=7), variant, inputs=signals).save(tmp_path / "model.nc")
    model = xdmd.load(tmp_path / "model.nc")
    close(model.footprints.sel(input=["pump", "heat"]) * model.dt, footprints)
    close(model.forecast(20, signals.isel(time=slice(60, None))), data["u"][60:])
    close(model.predict(data["u"][10], 5, signals[["heat", "pump"]]), data["u"][10:16])
    close(model.at([2]).predict(data["u"][10], 1, signals), data["u"][10:12, 2:3])


def test_the_forcing_is_that_of_pydmds_dmdc():
    data = forced(0)[0]
    states = data["u"].values + 0.01 * np.random.default_rng(2).standard_normal((80, 6))
    signals = np.column_stack([data["pump"], data["heat"]])
    theirs = DMDc(svd_rank=-1, svd_rank_omega=-1).fit(states.T, signals[:-1].T)
    ours = xdmd.fit(states, "dmd", inputs=signals)
    close(ours.footprints, theirs.B.T)
    close(np.sort_complex(ours.eigenvalues), np.sort_complex(theirs.eigs))


def test_inputs_may_be_named_listed_by_run_or_in_any_units():
    data, footprints = forced()
    signals = data[["pump", "heat"]]
    halves = [data.isel(time=part) for part in (slice(40), slice(40, None))]
    for model, scale in [
        (xdmd.fit(data, inputs=["pump", "heat"]), 1),
        (xdmd.fit(halves, inputs=["pump", "heat"]), 1),
        (xdmd.fit([half[["u"]] for half in halves], inputs=[signals, signals]), 1),
        (xdmd.fit(data[["u"]], "xdmd", inputs=1e-20 * signals.to_dataarray("signal")), 1e-20),
    ]:
        close(model.footprints["u"] * model.dt * scale, footprints)


def test_delays_and_pairs_take_inputs():
    data, footprints = forced()
    states, signals = data["u"].values, np.column_stack([data["pump"], data["heat"]])
    close(xdmd.fit_pairs(states[:-1], states[1:], inputs=signals[:-1]).footprints, footprints)
    with undoubted():
        model = xdmd.fit(states[:60], "xdmd", delays=2, inputs=signals[:60])
    close(model.forecast(20, signals[59:]), states[60:], 1e-8)


def test_future_inputs_must_be_there_and_line_up():
    data = forced()[0]
    signals = data[["pump", "heat"]]
    model = xdmd.fit(data["u"][:60], "xdmd", inputs=signals)
    shifted = signals.assign_coords(time=TIMES + pd.Timedelta(days=10))
    for inputs, cause in [
        (None, "give their future values"),
        (signals.isel(time=slice(63)), "no value at 2006-04-01"),
        (shifted, "do not line up"),
        (signals[["pump"]], "needs"),
        (signals.assign_coords(time=np.arange(80)), "not of the data's kind"),
    ]:
        with pytest.raises(xdmd.InputError, match=cause):
            model.forecast(10, inputs)
    with pytest.raises(xdmd.InputError, match="no value at time 2003-07-01"):
        xdmd.fit(data["u"], inputs=signals.isel(time=slice(30)))
    with pytest.raises(xdmd.InputError, match="fitted without inputs"):
        xdmd.fit(affine_system()[2]).forecast(1, signals)


@pytest.mark.parametrize("twin", [lambda d: 2 * d["pump"] + 1, lambda d: 0 * d["pump"] + 3])
def test_inputs_that_cannot_be_told_apart_get_a_warning(twin):
    data = forced()[0]
    with pytest.warns(xdmd.ModelWarning, match="'twin' cannot be told apart"):
        xdmd.fit(data.assign(twin=twin(data)), "xdmd", inputs=["pump", "heat", "twin"])


def in_units(units):
    data = forced()[0]
    return data.assign(pump=data["pump"].assign_attrs(units=units))


FORMS = {
    "dataset": lambda data: data[["pump", "heat"]],
    "dict": lambda data: {name: data[name] for name in ("pump", "heat")},
    "one array": lambda data: (
        data[["pump", "heat"]].to_dataarray().assign_attrs(data["pump"].attrs)
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_inputs_in_other_units_than_the_fitted_are_refused(form, tmp_path):
    u, signals = forced()[0]["u"], FORMS[form]
    xdmd.fit(u[:60], "xdmd", inputs=signals(in_units("m3/s"))).save(tmp_path / "model.nc")
    model = xdmd.load(tmp_path / "model.nc").update(u[60:62], inputs=signals(in_units("m3 s-1")))
    close(model.forecast(5, signals(forced()[0])), u[62:67])
    other = signals(in_units("m3/h"))
    for call in (
        lambda: model.forecast(5, other),
        lambda: model.predict(u[10], 5, other),
        lambda: model.at([2]).predict(u[10], 5, other),
        lambda: model.update(u[62:], inputs=other),
    ):
        with pytest.raises(xdmd.InputError, match="'pump' is in 'm3/h', not in 'm3/s'"):
            call()


def test_inputs_among_the_variables_keep_their_units_too():
    first, later = in_units("m3/s").isel(time=slice(60)), in_units("m3/h").isel(time=slice(60, 80))
    model = xdmd.fit(first, "xdmd", inputs=["pump", "heat"])
    with pytest.raises(xdmd.InputError, match="'pump' is in 'm3/h', not in 'm3/s'"):
        model.update(later)
    with pytest.raises(xdmd.InputError, match="'pump' is in 'm3/h', not in 'm3/s'"):
        xdmd.fit([first, later], "xdmd", inputs=["pump", "heat"])
    with pytest.raises(xdmd.InputError, match="'pump' is in 'm3/h', not in 'm3/s'"):
        xdmd.fit([first["u"], later["u"]], "xdmd", inputs=[first["pump"], later["pump"]])


def test_a_simulation_refuses_inputs_in_other_units():
    pump = in_units("m3/s")["pump"][:8]
    runs = [(rate * pump.cumsum()).drop_attrs().rename("level") for rate in (1, 2, 3)]
    with undoubted():
        model = xdmd.fit(runs, parameters={"rate": [1, 2, 3]}, inputs=[pump] * 3)
    with pytest.raises(xdmd.InputError, match="'pump' is in 'm3/h', not in 'm3/s'"):
        model.simulate({"rate": [1.5]}, inputs=pump.assign_attrs(units="m3/h"))
