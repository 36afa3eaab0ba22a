"""Outages, bursts, and the inputs and histories of uneven times."""

import numpy as np
import pytest
import xarray as xr
from support import close, undoubted

import xdmd
from xdmd.data.find_clock import read_clock
from xdmd.data.uneven import held_means

DISTANCES = {
    "uniform": lambda random: random.uniform(0.5, 1.5, 300),
    "Poisson": lambda random: random.exponential(1, 300),
    "bursts": lambda random: np.diff(
        np.sort((8 * np.arange(40)[:, None] + random.random((40, 8))).ravel())
    ),
    "few": lambda random: random.uniform(0.5, 1.5, 20),
}


@pytest.mark.parametrize("name", DISTANCES)
@pytest.mark.parametrize("seed", range(3))
def test_only_an_outage_is_a_gap_in_uneven_times(name, seed):
    random = np.random.default_rng(seed)
    apart = DISTANCES[name](random)
    assert list(read_clock(np.cumsum([0, *apart]))[1]) == list(range(len(apart) + 1))
    place = random.integers(len(apart))
    usual, apart[place] = np.delete(apart, place).mean(), 60
    clock, steps = read_clock(np.cumsum([0, *apart]))
    assert clock.uneven and clock.dt == pytest.approx(usual)
    assert list(np.flatnonzero(np.diff(steps) != 1)) == [place]
    assert steps[place + 1] - steps[place] == round(60 / usual)


@pytest.mark.parametrize("growth", [1.05, 2])
def test_steps_that_keep_growing_have_no_outage(growth):
    assert list(read_clock(growth ** np.arange(30.0))[1]) == list(range(30))


def test_a_held_signal_is_averaged_over_each_step():
    random = np.random.default_rng(0)
    ticks, values = np.cumsum(random.integers(3, 18, 40)), random.random((40, 2))
    values[20, 1] = np.nan
    fine = np.repeat(values, np.diff(ticks, append=ticks[-1] + 20), axis=0)
    starts = np.arange(int(np.ptp(ticks) / 10) + 1)
    expected = fine[: 10 * len(starts)].reshape(-1, 10, 2).mean(axis=1)
    known = (ticks - ticks[0]) / 10
    close(held_means(known, values, starts, starts + 1), expected)
    outside = np.array([-0.1, known[-1] + 1])
    assert np.isnan(held_means(known, values, outside, outside + 1)).all()


def uneven_waves(count=120):
    times = np.cumsum(np.random.default_rng(0).uniform(0.6, 1.4, count))
    return xr.DataArray(
        np.cos(0.25 * times[:, None] + np.arange(3)), {"time": times}, ("time", "x")
    )


def test_inputs_that_lapse_are_refused():
    data = uneven_waves()
    pump = data[:, 0].copy(data=np.random.default_rng(1).random(120))
    with undoubted():
        model = xdmd.fit(data[:80], "dmd", inputs=pump)
    for lapsing in pump[:90], pump.drop_isel(time=range(85, 105)), pump[100:]:
        with pytest.raises(xdmd.InputError, match="has no value at"):
            model.forecast(20, lapsing)


def test_an_uneven_history_is_interpolated_but_not_across_an_outage():
    data = uneven_waves()[:, 0]
    with undoubted():
        model = xdmd.fit(data, "dmd", 2, delays=3)
    for last in range(20, 40):
        run = model.predict(data[: last + 1], 5)
        close(run, np.cos(0.25 * run["time"]), 1e-3)
        assert run["time"][0] == data["time"][last]
    with pytest.raises(xdmd.InputError, match="with no gap"):
        model.predict(data[np.r_[:40, 90, 91]], 5)


@pytest.mark.parametrize("inside", ["even", "random"])
def test_bursts_are_fitted_in_continuous_time(inside):
    random = np.random.default_rng(0)
    offsets = 0.035 * np.arange(8) if inside == "even" else 0.25 * random.random((25, 8))
    times = np.sort((np.arange(25)[:, None] + offsets).ravel())

    def exact(times):
        return sum(np.cos(rate * times[:, None] + rate * np.arange(12)) for rate in (0.9, 4.1))

    noisy = exact(times) + random.normal(0, 0.05, (len(times), 12))
    with undoubted():
        model = xdmd.fit(xr.DataArray(noisy, {"time": times}, ("time", "x")))
    later = times[-1] + np.linspace(0.2, 5, 9)
    close(model.forecast(times=later), exact(later), 0.03)
