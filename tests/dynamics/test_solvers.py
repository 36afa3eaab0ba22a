"""The solvers, against least squares on every pair written out."""

from dataclasses import replace

import numpy as np
import pytest
from records import draws, record_of
from support import close

from xdmd.data.cycle import Cycle
from xdmd.dynamics import ridge
from xdmd.dynamics.lags import LaggedProducts, products_with_cycle
from xdmd.dynamics.regression import Regression
from xdmd.dynamics.ridge import Anomalies, Structure
from xdmd.dynamics.signals import Signals


@pytest.mark.parametrize("count", [1, 2, 6, 45])
@pytest.mark.parametrize(("complex_", "share"), [(False, 1), (True, 1), (False, 0.7), (True, 0.7)])
def test_lagged_products_are_those_of_the_stacked_series(count, complex_, share):
    random, cycle = np.random.default_rng(count), Cycle.of([7.3, 4], 2, True)
    series = draws(random, 100, 3, complex_=complex_)
    places = 46 + np.flatnonzero(random.random(54) < share)
    stacked = np.array([series[places - lag] for lag in range(count)])
    flat, terms = stacked.reshape(count, -1), cycle.with_constant(np.arange(100.0)).T
    close(LaggedProducts.of(series, places, count).gram(slice(None)), (flat @ flat.conj().T).real)
    close(products_with_cycle(series, places, count, cycle, terms), terms[places].T @ stacked)


def driven(complex_=False, gaps=False, count=240):
    """Three series with a memory, a cycle and an offset, and a pump that wanders far from zero."""
    random, steps = np.random.default_rng(0), np.arange(count)
    pump, rows = 50 + draws(random, count).cumsum(), draws(random, 3, count, complex_=complex_)
    for step in steps[1:]:
        rows[:, step] += [0.8, 0.5, -0.2] * rows[:, step - 1] + 0.1 * pump[step - 1]
    rows += np.outer([1, 2, 3], np.cos(2 * np.pi * steps / 11))
    return record_of(rows, pump[None], (steps % 37 < 35) if gaps else None)


def one_step(anomalies, fitted, starts):
    """The snapshots that the map expects after `starts`."""
    record = anomalies.record
    signals = record.signals_at(starts, fitted.signals).T
    stepped = fitted.step(anomalies.states(starts, fitted.depth), record.phase[starts], signals)
    return stepped.T + fitted.normal_at(record.phase[starts] + 1)


def left_by(known, values):
    return values - known @ np.linalg.lstsq(known, values)[0]


@pytest.mark.parametrize(("complex_", "gaps"), [(False, False), (False, True), (True, True)])
@pytest.mark.parametrize(
    "form",
    [
        Structure(),
        Structure(3, offsets=(1, 0, -1)),
        Structure(1, offsets=(0, -3)),
        Structure(2, rank=2),
        Structure(2, rank=3, each=True),
        Structure(1, rank=2, reach=1),
        Structure(3, rank=3, reach=2, offsets=(1, 0)),
        Structure(2, rank=2, reach=1, season=11.0),
    ],
)
def test_the_ridge_solver_is_dense_least_squares(form, complex_, gaps, monkeypatch):
    """First α with the signals; then B with the signals, on what α leaves."""
    monkeypatch.setattr(ridge, "_shrunk", lambda fitted, variance: fitted)
    record, strength = driven(complex_, gaps), 30.0
    anomalies = Anomalies(record, record.starts(), Cycle.of([11], 1, True), 0.0)
    fitted, starts = (
        anomalies.fit(form, strength),
        record.starts(max(form.lags, 1 - min(form.offsets))),
    )

    angles = 2 * np.pi * record.phase / 11
    cycle = np.column_stack([1 + 0 * angles, np.cos(angles), np.sin(angles), record.phase])
    known = np.column_stack([cycle[starts], *(record.inputs[0, starts + o] for o in form.offsets)])
    rows = record.coefficients.T
    errors = left_by(known, rows[starts + 1])
    past = np.stack([left_by(known, rows[starts - lag]) for lag in range(form.lags)], axis=-1)
    for group in [[0], [1], [2]] if form.each else np.split(np.arange(3), [form.rank]):
        x, y = past[:, group].reshape(-1, form.lags), errors[:, group].ravel()
        if len(group):
            errors[:, group] -= past[:, group] @ np.linalg.solve(
                (x.conj().T @ x).real, (x.conj().T @ y).real
            )
    if form.reach:
        x = [past[:, : form.rank, lag] for lag in range(form.reach)]
        if form.season:
            normal = np.linalg.lstsq(cycle[record.columns], rows[record.columns])[0]
            newest = (rows - cycle @ normal)[starts, : form.rank]
            x += [left_by(known, newest * cycle[starts, column, None]) for column in (1, 2)]
        x, y = np.hstack(x), errors[:, : form.rank]
        gram = x.conj().T @ x + strength * np.mean(abs(y) ** 2) * np.eye(x.shape[1])
        y -= x @ np.linalg.solve(gram, x.conj().T @ y)
    close(rows[starts + 1] - one_step(anomalies, fitted, starts), errors, 1e-7)


def test_the_fit_finds_a_known_memory_coupling_and_footprint_across_gaps():
    random, count = np.random.default_rng(0), 6000
    pump, footprint = random.standard_normal(count), np.array([1.0, 0, -2, 0.5])
    turn = 0.5 * np.eye(4)
    turn[:2, :2] += [[0, -0.4], [0.4, 0]]
    states = 0.1 * random.standard_normal((count, 4))
    for t in range(2, count):
        states[t] += turn @ states[t - 1] - 0.2 * states[t - 2] + footprint * pump[t - 1]
    steps, cycle = np.arange(count), Cycle.of([50], 1, True)
    rows = states.T + np.outer([1, 2, 3, 4], 5 + np.cos(2 * np.pi * steps / 50) + 1e-3 * steps)
    record = record_of(rows, 3 + pump[None], steps % 97 > 0)
    anomalies, starts = Anomalies(record, record.starts(), cycle, 0.0), record.starts(2)
    fitted = anomalies.fit(Structure(2, 4, "principal", reach=2), 0)
    close(fitted.forcing()[:, 1], footprint, 0.01)
    errors = one_step(anomalies, fitted, starts) - rows.T[starts + 1]
    assert np.std(errors) == pytest.approx(0.1, rel=0.02) and abs(np.mean(errors)) < 0.005


def test_harmonics_that_are_only_noise_are_shrunk_and_a_true_one_is_kept():
    steps, cycle = np.arange(480), Cycle.of([24], 6, False)
    rows = draws(np.random.default_rng(0), 30, 480) + np.cos(2 * np.pi * (steps + 1) / 24)
    record = record_of(rows)
    bias = Anomalies(record, record.starts(), cycle, 0.0).fit(Structure(), 0).forcing()[:, 1:]
    assert np.hypot(bias[:, 0], bias[:, 6]).mean() == pytest.approx(1, abs=0.05)
    # Least squares alone would leave each of the others with a variance of 2 / 480.
    assert np.mean(bias[:, cycle.harmonic > 0] ** 2) < 0.1 * 2 / 480


def test_damping_is_tikhonovs_solution():
    rows = np.random.default_rng(0).standard_normal((4, 30))
    record = record_of(rows)
    damped = Regression(record, record.starts(), "none", 1, Signals()).damped(3.0, 4)
    x, y = rows[:, :-1], rows[:, 1:]
    stepped = damped.roll(np.eye(4), np.array([1]))[0].T
    close(stepped, y @ x.T @ np.linalg.inv(x @ x.T + 9 * np.eye(4)))


def test_projections_keep_the_sum_of_squares_of_what_they_replace():
    rows = np.random.default_rng(0).standard_normal((200, 300))
    reduced = replace(record_of(rows), leading=10).reduced(32).coefficients
    assert len(reduced) == 42
    assert np.sum(reduced[10:] ** 2) == pytest.approx(np.sum(rows[10:] ** 2), rel=0.05)
