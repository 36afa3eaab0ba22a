"""The shared memory and the bias that varies in time, against their formulas written out."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import VARIANTS, affine_system, close, undoubted

import xdmd
from xdmd.data.clock import read_clock
from xdmd.data.cycle import Cycle, periods_in_steps
from xdmd.dynamics.anomalies import Anomalies, lagged_products
from xdmd.dynamics.memory import Memory
from xdmd.dynamics.periods import find_periods
from xdmd.dynamics.record import Record
from xdmd.dynamics.regression import Regression
from xdmd.dynamics.spectrum import Spectrum


def draws(random, *shape, complex_=False):
    return random.standard_normal(shape) + (1j * random.standard_normal(shape) if complex_ else 0)


@pytest.mark.parametrize("seed", range(6))
def test_lagged_products_are_those_of_the_stacked_series(seed):
    random = np.random.default_rng(seed)
    series, count = draws(random, 60, 3, complex_=seed % 2), 1 + seed
    places = 6 + np.flatnonzero(random.random(54) < (1 if seed < 2 else 0.7))
    stacked = np.array([series[places - lag].ravel() for lag in range(count)])
    close(lagged_products(series, places, count), (stacked @ stacked.conj().T).real)


@pytest.mark.parametrize("seed", range(4))
def test_a_roll_is_the_recursion_and_its_eigenvalues_those_of_the_dense_map(seed):
    random, complex_ = np.random.default_rng(seed), seed == 3
    weights, directions = (
        0.4 * draws(random, 3),
        np.linalg.qr(draws(random, 5, 2, complex_=complex_))[0],
    )
    coupling, drive = 0.3 * draws(random, 2, 4, complex_=complex_), draws(random, 5, 3)
    memory = Memory(weights, directions, np.ones(2), coupling, drive, 0.0)
    blocks = [weight * np.eye(5) + 0j for weight in weights]
    for back in range(2):
        blocks[back] += directions @ coupling[:, 2 * back : 2 * back + 2] @ directions.conj().T
    start, inputs = draws(random, 15, 2), draws(random, 9, 2, 2)
    state, path = start, []
    for signals in inputs:
        path.append(np.hstack(blocks) @ state + drive[:, :1] + drive[:, 1:] @ signals)
        state = np.vstack([path[-1], state[:-5]])
    leads = np.array([1, 2, 5, 9])
    close(memory.roll(start, leads, inputs), np.array(path).swapaxes(1, 2)[leads - 1])
    dense = np.linalg.eigvals(np.vstack([np.hstack(blocks), np.eye(10, 15)]))
    assert all(
        abs(dense - value).min() < 1e-9 for value in Spectrum(memory.on_directions(), 9).eigenvalues
    )
    assert memory.radius() == pytest.approx(abs(dense).max(), rel=5e-3)
    assert memory.within(0.5).radius() == pytest.approx(0.5, rel=1e-2)
    steady = memory.steady_state(start[:, :1])
    close(sum(blocks) @ steady + drive[:, 0], steady)


@pytest.mark.parametrize("cycle", [Cycle.of([7.3, 4], 2, True), Cycle.of([12], 6, False)])
def test_a_cycles_filter_and_exponentials_are_its_terms(cycle):
    phases, shifts, weights = np.arange(-5.0, 9), np.array([1, 0, -3]), np.array([1, -0.5, 0.2])
    summed = sum(w * cycle.with_constant(phases + s) for s, w in zip(shifts, weights, strict=True))
    close(cycle.filtered(shifts, weights) @ cycle.with_constant(phases), summed)
    angles, mixing = cycle.exponentials()
    waves = slice(cycle.size - cycle.trend)
    close((mixing @ np.exp(1j * np.outer(angles, phases)))[waves], cycle.terms(phases)[waves])


def test_the_fit_finds_a_known_memory_coupling_and_footprint_across_gaps():
    random, count = np.random.default_rng(0), 6000
    pump, footprint = random.standard_normal(count), np.array([1.0, 0, -2, 0.5])
    turn = np.zeros((4, 4))
    turn[:2, :2] = [[0, -0.4], [0.4, 0]]
    states = 0.1 * random.standard_normal((count, 4))
    for t in range(2, count):
        states[t] += (
            0.5 * states[t - 1]
            - 0.2 * states[t - 2]
            + turn @ states[t - 1]
            + footprint * pump[t - 1]
        )
    steps, cycle = np.arange(count), Cycle.of([50], 1, True)
    rows = states.T + np.outer([1, 2, 3, 4], 5 + np.cos(2 * np.pi * steps / 50) + 1e-3 * steps)
    record = Record(
        rows, 3 + pump[None], 0 * steps, steps, steps - 5999.0, steps[steps % 97 > 0], 4, 0
    )
    anomalies = Anomalies(record, record.starts(), cycle, 4)
    memory = anomalies.absolute(anomalies.fit(2, 4, 2, 0))
    close(memory.drive[:, 1], footprint, 0.01)
    starts = record.starts(2)
    stepped = memory.step(record.states(starts, 2), record.driven_by(cycle).inputs[:, starts])
    assert np.std(stepped - rows[:, starts + 1]) == pytest.approx(0.1, rel=0.02)
    assert abs(np.mean(stepped - rows[:, starts + 1])) < 0.005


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


@pytest.mark.parametrize(("share", "rank"), [(0.5, 1), (0.9, 2), (0.96, 3), (1, 4)])
def test_energy_keeps_its_share_of_the_squared_singular_values(share, rank):
    """Those of the states are 16, 4, 1 and 0.25, of 21.25."""
    time = np.linalg.qr(np.random.default_rng(0).standard_normal((30, 4)))[0]
    states = time * [4, 2, 1, 0.5] @ np.eye(4, 9)
    with undoubted():
        assert xdmd.fit(np.vstack([states, states[:1]]), "dmd", energy=share).rank == rank
    with pytest.raises(xdmd.InputError, match="rank and energy"):
        xdmd.fit(states, rank=2, energy=share)


def test_alpha_and_b_are_the_dense_least_squares_with_an_input_that_has_a_memory():
    random, steps = np.random.default_rng(0), np.arange(300)
    pump, rows = random.standard_normal(300).cumsum(), random.standard_normal((3, 300))
    rows[:, 1:] += np.outer([1, 2, 3], pump[:-1])
    record = Record(rows, pump[None], 0 * steps, steps, steps - 299.0, steps, 3, 0)
    memory = Anomalies(record, record.starts(), Cycle(), 3).fit(1, 2, 1, 0.3)
    states, pump = (rows - rows.mean(axis=1, keepdims=True)).T, (pump - pump.mean())[:-1, None]
    now, then = (part - pump @ np.linalg.lstsq(pump, part)[0] for part in (states[:-1], states[1:]))
    alpha = np.vdot(now, then) / np.vdot(now, now)
    close(memory.weights, [alpha])
    leading, rest = now @ memory.directions, (then - alpha * now) @ memory.directions
    ridge = 0.3 * np.linalg.norm(leading) ** 2 / 2 * np.eye(2)
    close(memory.coupling.T, np.linalg.solve(leading.T @ leading + ridge, leading.T @ rest))


def test_damping_is_tikhonovs_solution():
    rows, steps = np.random.default_rng(0).standard_normal((4, 30)), np.arange(30)
    record = Record(rows, rows[:0], 0 * steps, steps, steps - 29.0, steps, 4, 0)
    damped = Regression(record, record.starts(), "none", 1).damped(3.0, 4)
    x, y = rows[:, :-1], rows[:, 1:]
    close(damped.lift @ damped.read, y @ x.T @ np.linalg.inv(x @ x.T + 9 * np.eye(4)))


def test_ghosts_keep_the_sum_of_squares_of_what_they_replace():
    rows, steps = np.random.default_rng(0).standard_normal((200, 300)), np.arange(300)
    reduced = Record(rows, rows[:0], 0 * steps, steps, steps - 299.0, steps, 200, 0).reduced(10, 32)
    assert np.sum(reduced.coefficients[10:] ** 2) == pytest.approx(np.sum(rows[10:] ** 2), rel=0.05)


@pytest.mark.parametrize(
    ("days", "periods"), [(1, ()), (2, (24,)), (547, (24,)), (548, (24, 8765.82))]
)
def test_a_calendars_period_counts_once_the_record_holds_one_and_a_half(days, periods):
    clock = read_clock(pd.date_range("2001", periods=3, freq="h").values)[0]
    assert periods_in_steps(None, clock, 24 * days) == pytest.approx(periods)


@pytest.mark.parametrize("seed", range(5))
def test_noise_has_no_period(seed):
    rows, steps = np.random.default_rng(seed).standard_normal((1, 200)), np.arange(200)
    assert (
        find_periods(Record(rows, rows[:0], 0 * steps, steps, steps - 199.0, steps, 1, 0), ()) == ()
    )
