"""The right values of the rule's and the intervals' single parts."""

from dataclasses import replace

import numpy as np
import pytest
from records import record_of
from scipy import stats
from support import affine_system, close, undoubted

import xdmd
from xdmd.data.cycle import Cycle
from xdmd.dynamics.rank import RankRule
from xdmd.model.model import parts_of
from xdmd.selection.auto import auto
from xdmd.selection.candidates import MEAN, PERSISTENCE, CutSVD, Ridge
from xdmd.selection.errors import Errors, held_out_errors
from xdmd.selection.rule import pick
from xdmd.selection.search import Search
from xdmd.selection.task import Task
from xdmd.selection.trials import Score, Trials, splits


def trials_of(record, leads, dated=False):
    return Trials(record, splits(record, 1, dated), np.array(leads))


@pytest.mark.parametrize(
    ("growth", "rival", "kept"), [(2.9, 1.5, True), (3.1, 1.9, False), (3.1, 2.1, True)]
)
def test_tripling_over_the_record_must_halve_the_error(growth, rival, kept, monkeypatch):
    growing, rows = CutSVD(rule=RankRule(1)), growth ** np.linspace(0, 1, 101)[None]
    scores = {growing: Score(1, 1, parts=(0,)), PERSISTENCE: Score(rival, 0, parts=(0,))}
    monkeypatch.setattr(Search, "run", lambda search: search.trials.scores.update(scores))
    task = Task(RankRule(1), 1, 5, np.arange(1, 6), (), True, None, np.array([100]), False)
    assert auto(record_of(rows), task).candidate == (growing if kept else PERSISTENCE)


def test_growth_counts_against_each_map_that_grows_and_only_once():
    errors = {Ridge(delays=1): 1.0, Ridge(delays=2): 1.2, Ridge(delays=3): 2.1}
    scores = {candidate: Score(error, 0) for candidate, error in errors.items()}
    assert pick(scores, lambda candidate: True).delays == 1
    assert pick(scores, lambda candidate: candidate.delays == 1).delays == 2
    assert pick(scores, lambda candidate: candidate.delays < 3).delays == 1


@pytest.mark.parametrize(("error", "lags"), [(1.009, 1), (1.011, 8)])
def test_the_simplest_within_one_percent_wins(error, lags):
    assert pick({Ridge(delays=8): Score(1, 0), Ridge(delays=1): Score(error, 0)}).delays == lags


@pytest.mark.parametrize(("gaps", "lags"), [((4, 5, 6, 5), 8), ((-20, 30, -10, 20), 1)])
def test_a_small_loss_is_no_tie_if_it_shows_in_every_stretch(gaps, lags):
    simple = Score(1.005, 0, parts=tuple(gap / 1000 for gap in gaps))
    assert pick({Ridge(delays=8): Score(1, 0, parts=(0,) * 4), Ridge(): simple}).delays == lags


@pytest.mark.parametrize("periods", [(), (12,)])
def test_plain_least_squares_ties_widely_with_a_ridge_but_not_with_a_cycle(periods):
    plain, ridge = (
        CutSVD(rule=RankRule(2)),
        Ridge(rank=4, reach=1, cycle=Cycle.of(periods, 1, False)),
    )
    assert pick({plain: Score(1.025, 2), ridge: Score(1, 4)}) == (ridge if periods else plain)


def test_a_running_level_wins_a_tie():
    assert pick({Ridge(): Score(1, 0), Ridge(rate=0.01): Score(1.005, 0)}).rate == 0.01


def test_persistence_is_scored_on_what_follows_each_cut():
    """On a line of slope 1 the error is the lead, and a fold never trains past its origins."""
    trials = trials_of(record_of(np.arange(1001.0)[None]), [1, 3])
    assert trials.error(PERSISTENCE) == pytest.approx(5, rel=0.01)
    assert [fold.window.starts.max() + 1 for fold in trials.folds] == [500, 600, 700, 800, 900]
    assert all(0 <= f.origins.min() - f.window.starts.max() - 1 < 5 for f in trials.folds)
    errors = held_out_errors(PERSISTENCE, trials.record, trials)
    close(errors.sizes, errors.leads)
    assert errors.leads[-1] == 300 and set(errors.freedom) == {3}


def test_independent_errors_are_worth_their_number():
    trials = trials_of(record_of(np.random.default_rng(0).standard_normal((50, 1001))), [1])
    assert held_out_errors(MEAN, trials.record, trials).freedom[0] == pytest.approx(120, rel=0.02)


def test_an_interval_follows_students_quantile_and_then_a_random_walk():
    parts = parts_of(xdmd.fit(0.9 ** np.arange(20)))
    held_out = {"leads": np.array([1, 2, 4]), "sizes": np.array([2.0, 1, 3]), "freedom": (9, 9, 4)}
    errors = Errors(**held_out, spread=np.ones((1, 1)))
    model = xdmd.Model(replace(parts, fitted=replace(parts.fitted, errors=errors)))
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
