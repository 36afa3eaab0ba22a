"""The right values of the rule's and the intervals' single parts."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import affine_system, close, undoubted, waves

import xdmd
from xdmd.dynamics.rank import RankRule
from xdmd.dynamics.record import Record
from xdmd.model.model import parts_of
from xdmd.selection.auto import Auto
from xdmd.selection.candidates import BASELINES, Direct, Remembering
from xdmd.selection.direct import CENTRED
from xdmd.selection.task import Task
from xdmd.selection.trials import Score, Trials


def record_of(rows):
    steps = np.arange(rows.shape[1])
    return Record(rows, rows[:0], 0 * steps, steps, steps - steps[-1] * 1.0, steps, len(rows), 0.0)


def choice(rows, errors):
    last = np.array([rows.shape[1] - 1])
    auto = Auto(
        record_of(rows), Task(RankRule(), 1, 5, np.arange(1, 6), (), True, None, last, False)
    )
    auto.trials.scores = {candidate: Score(error, 1) for candidate, error in errors.items()}
    return auto.pick()


@pytest.mark.parametrize(
    ("growth", "rival", "kept"), [(9, 1.5, True), (11, 1.5, False), (11, 2.1, True)]
)
def test_tenfold_growth_over_the_record_must_halve_the_error(growth, rival, kept):
    growing, rows = Direct(CENTRED, RankRule(1)), growth ** np.linspace(0, 1, 101)[None]
    assert (choice(rows, {growing: 1, BASELINES[0]: rival}) == growing) == kept


@pytest.mark.parametrize(("error", "lags"), [(1.009, 1), (1.011, 8)])
def test_the_simplest_within_one_percent_wins(error, lags):
    assert choice(waves(50, 3).T, {Remembering(lags=8): 1, Remembering(lags=1): error}).lags == lags


def test_persistence_is_scored_on_what_follows_each_cut():
    """On a line of slope 1 the error is the lead, and a fold never trains past its origins."""
    trials = Trials(record_of(np.arange(1001.0)[None]), np.array([1, 3]), 1, 1)
    trials.run(BASELINES)
    assert trials.scores[BASELINES[0]].error == pytest.approx(5, rel=0.01)
    assert [fold.window.starts.max() + 1 for fold in trials.folds] == [500, 600, 700, 800, 900]
    assert all(0 <= f.origins.min() - f.window.starts.max() - 1 < 5 for f in trials.folds)
    errors = trials.errors(BASELINES[0])
    close(errors.sizes, errors.leads)
    assert errors.leads[-1] == 300 and (errors.freedom == 3).all()


def test_independent_errors_are_worth_their_number():
    noise = np.random.default_rng(0).standard_normal((50, 1001))
    freedom = Trials(record_of(noise), np.array([1]), 1, 50).errors(BASELINES[1]).freedom
    assert freedom[0] == pytest.approx(120, rel=0.02)


def test_an_interval_follows_students_quantile_and_then_a_random_walk():
    parts = parts_of(xdmd.fit(0.9 ** np.arange(20)))
    held_out = {"leads": np.array([1, 2, 4]), "errors": np.array([2.0, 1, 3]), "freedom": (9, 9, 4)}
    model = xdmd.Model(replace(parts, fitted=replace(parts.fitted, **held_out)))
    with undoubted():
        lower, upper = model.interval(16, 0.8)
    near, far = 2 * stats.t.ppf(0.9, 9), 3 * stats.t.ppf(0.9, 4)
    close((upper - lower)[[0, 1, 2, 3, 15]] / 2, [near, near, (near + far) / 2, far, 2 * far])


@pytest.mark.parametrize("points", [6, 60])
def test_weights_give_the_weighted_truncation_in_the_users_units(points):
    random = np.random.default_rng(0)
    data = affine_system()[2] @ random.standard_normal((6, points))
    root = np.sqrt(weights := 10 ** random.uniform(-2, 2, points))
    with undoubted():
        model = xdmd.fit(data, "dmd", 3, weights=weights)
    left, values, right = np.linalg.svd((data[:-1] * root).T, full_matrices=False)
    step = (data[1:] * root).T @ (right[:3].T / values[:3]) @ left[:, :3].T
    close(model.forecast(1)[0], step @ (data[-1] * root) / root)
    close(model.predict(data[7], 1)[1], step @ (data[7] * root) / root)
    close(abs(model.modes) ** 2 @ (weights / weights.mean()), np.ones(3))
