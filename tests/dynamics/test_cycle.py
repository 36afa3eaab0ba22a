"""The bias that varies in time, against its formulas written out."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from records import record_of
from support import VARIANTS, affine_system, close, undoubted

import xdmd
from xdmd.data.cycle import Cycle, periods_in_steps
from xdmd.data.find_clock import read_clock
from xdmd.dynamics.periods import find_periods


@pytest.mark.parametrize("cycle", [Cycle.of([7.3, 4], 2, True), Cycle.of([12], 6, False)])
def test_a_cycles_filter_and_exponentials_are_its_terms(cycle):
    phases, shifts, weights = np.arange(-5.0, 9), np.array([1, 0, -3]), np.array([1, -0.5, 0.2])
    summed = sum(w * cycle.with_constant(phases + s) for s, w in zip(shifts, weights, strict=True))
    close(cycle.filtered(shifts, weights) @ cycle.with_constant(phases), summed)
    angles, mixing = cycle.exponentials()
    waves = slice(cycle.size - cycle.trend)
    close((mixing @ np.exp(1j * np.outer(angles, phases)))[waves], cycle.terms(phases)[waves])


def forced_runs(count=1, steps=60):
    matrix, bias, _ = affine_system(4, radius=0.9)
    random, times = (
        np.random.default_rng(1),
        pd.date_range("2001-03-01", periods=steps + 20, freq="2D"),
    )
    shapes = random.standard_normal((3, 4))

    def source(step):
        angle = 2 * np.pi * np.asarray(step)[..., None] / 9.5
        return (
            bias
            + np.cos(angle) * shapes[0]
            + np.sin(2 * angle) * shapes[1]
            + 0.01 * angle * shapes[2]
        )

    runs = []
    for first in range(count):
        states = [10 * random.standard_normal(4)]
        for step in range(3 * first, len(times) - 1):
            states.append(matrix @ states[-1] + source(step))
        runs.append(xr.DataArray(states, {"time": times[3 * first :]}, ("time", "x")))
    return matrix, source, times, runs


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("variant", ["gdmd", "xdmd", "auto"])
def test_a_source_that_varies_in_time_is_recovered(variant, count, tmp_path):
    matrix, source, times, runs = forced_runs(count)
    xdmd.fit([run[:-20] for run in runs], variant, periods=[19], trend=True).save(tmp_path / "m.nc")
    model = xdmd.load(tmp_path / "m.nc")
    assert model.periods == (19,)
    close(np.sort_complex(model.eigenvalues), np.sort_complex(np.linalg.eigvals(matrix)), 1e-8)
    close(model.source_at(times), source(np.arange(80)) / 2, 1e-8)
    close(model.source_at("2001-03-02"), source(0.5) / 2, 1e-8)
    xr.testing.assert_allclose(model.forecast(20), runs[-1][-20:], atol=1e-7)
    xr.testing.assert_allclose(model.predict(runs[0][7], 9), runs[0][7:17], atol=1e-7)
    close(model.predict(runs[0][:5], 2)[2], runs[0][2:7], 1e-8)
    close(model.predict(runs[0][:5].rename(time="start"), 2)[2], runs[0][2:7], 1e-8)
    close(model.at([1]).predict(runs[0][7], 9), runs[0][7:17, 1:2], 1e-8)
    # An undated state is at the last training time.
    close(model.predict(runs[-1].values[-21], 20)[1:], runs[-1][-20:], 1e-8)
    close(model.reconstruct(), np.vstack([run[:-20] for run in runs]), 1e-8)


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_papers_variants_have_no_cycle_unless_asked(variant):
    run = forced_runs()[3][0]
    with undoubted():
        plain, off = xdmd.fit(run, variant), xdmd.fit(run, variant, periods=(), trend=False)
        assert plain.periods == ()
        close(plain.forecast(3), off.forecast(3), 0)
        close(plain.source_at(run["time"][:2])[1], plain.source, 1e-14)


def test_a_cycle_that_the_state_only_follows_has_no_believable_source():
    time = np.arange(100)[:, None]
    data = np.cos(2 * np.pi * time / 10 + np.arange(5)) + 0.9**time * np.arange(5) ** 2
    with pytest.warns(xdmd.ModelWarning, match="not identifiable"):
        xdmd.fit(data, "xdmd", periods=[10])


@pytest.mark.parametrize(
    ("days", "periods"), [(1, ()), (2, (24,)), (547, (24,)), (548, (24, 8765.82))]
)
def test_a_calendars_period_counts_once_the_record_holds_one_and_a_half(days, periods):
    clock = read_clock(pd.date_range("2001", periods=3, freq="h").values)[0]
    assert periods_in_steps(None, clock, 24 * days) == pytest.approx(periods)


@pytest.mark.parametrize("seed", range(5))
def test_noise_has_no_period(seed):
    assert find_periods(record_of(np.random.default_rng(seed).standard_normal((1, 200))), ()) == ()
