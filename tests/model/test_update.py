"""What a model learns from newer snapshots, against a fresh fit to all of them."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from small_systems import predators
from support import VARIANTS, affine_system, close, seasonal, waves
from updates import DAYS, as_fresh, noisy, pumped, same

import xdmd
from xdmd.fitting import refit
from xdmd.model.model import parts_of
from xdmd.selection.trials import Fold

pytestmark = pytest.mark.filterwarnings("ignore::xdmd.ModelWarning")


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(
    ("points", "options"),
    [
        (6, {}),
        (90, {"rank": 5}),
        (6, {"delays": 2, "rank": 6}),
        (6, {"periods": [7], "trend": True}),
    ],
)
def test_a_named_variant_is_the_fresh_fit(variant, points, options):
    new, fresh = as_fresh(noisy(points=points), 40, variant, **options)
    assert (new.rank, new.delays, new.periods) == (fresh.rank, fresh.delays, fresh.periods)
    close(new.eigenvalues, fresh.eigenvalues, 1e-8)
    close(new.source, fresh.source, 1e-7)
    xr.testing.assert_allclose(new.reconstruct(), fresh.reconstruct(), atol=1e-7)
    close(new.mode_table["share"], fresh.mode_table["share"], 1e-6)


@pytest.mark.parametrize("points", [5, 100])
def test_auto_is_the_fresh_fit_of_its_form_and_keeps_its_intervals(points):
    data = seasonal(DAYS[:160], 7, points)[0]
    old = xdmd.fit(data[:120])
    new = old.update(data[120:])
    same(new, refit(data, old), 1e-6)
    assert new.periods == old.periods == (7,) and new.method == old.method
    widths = [np.subtract(*model.interval(3)).values for model in (old, new)]
    close(widths[1], widths[0], 0.2)


def test_the_map_follows_dynamics_that_change_unless_it_is_kept():
    data = np.random.default_rng(0).standard_normal((900, 10))
    for step in range(1, 900):
        data[step] += (0.6 if step < 100 else -0.6) * data[step - 1]
    old = xdmd.fit(data[:100], delays=1)
    assert old.update(data[100:]).eigenvalues.real.mean() < -0.35
    close(old.update(data[100:], refit=False).eigenvalues, old.eigenvalues)


def test_auto_searches_again_within_what_was_asked_once_its_form_is_outdated(tmp_path):
    data = np.random.default_rng(0).standard_normal((240, 8))
    for step in range(100, 240):
        data[step] += 0.9 * data[step - 1]
    options = {"horizon": 3, "delays": 1, "periods": (), "trend": False}
    (old := xdmd.fit(data[:100], **options)).save(tmp_path / "m.nc")
    new, fresh = xdmd.load(tmp_path / "m.nc").update(data[100:]), xdmd.fit(data, **options)
    assert old.method == "mean" != new.method
    same(new, fresh)
    assert set(new.selection["delays"]) == {1} and set(new.selection["cycle"]) == {""}
    widths = [np.subtract(*model.interval(3)).mean(axis=1) for model in (new, fresh)]
    close(widths[0], widths[1], 0.1)


@pytest.mark.parametrize(("variant", "delays"), [("xdmd", None), ("gdmd", 2), ("auto", None)])
def test_without_a_refit_only_the_start_moves(variant, delays):
    data = seasonal(DAYS[:240], 7, 4)[0] + 0.01 * np.arange(240)[:, None]
    old = xdmd.fit(data[:200], variant, periods=[7], trend=True, delays=delays)
    new = old.update(data[200:223], refit=False).update(data[223:], refit=False)
    start = data[-min(old.delays, 240) :] if old.delays > 1 else data[-1]
    xr.testing.assert_allclose(new.forecast(9), old.predict(start, 9)[1:], atol=1e-8)
    close(new.source_at(DAYS[:9]), old.source_at(DAYS[:9]), 1e-8)
    close(new.eigenvalues, old.eigenvalues, 1e-8)


def test_selected_modes_are_moved_but_not_refitted():
    data = affine_system(steps=60)[2]
    kept = xdmd.fit(data[:40], "xdmd").select([0, 1])
    close(kept.update(data[40:], refit=False).forecast(4), kept.predict(data[-1], 4)[1:], 1e-8)
    with pytest.raises(xdmd.InputError, match=r"selected modes.*refit=False"):
        kept.update(data[40:])


@pytest.mark.parametrize("again", [True, False])
def test_a_quadratic_model_stays_quadratic(again):
    data = predators([2.0, 0.5], 90)
    new = xdmd.fit(data[:60], degree=2).update(data[60:75], again)
    close(new.forecast(16), data[75:], 1e-3)


def test_a_model_without_a_record_is_refused():
    data = affine_system()[2]
    with pytest.raises(xdmd.InputError, match="no record to continue"):
        xdmd.fit_pairs(data[:-1], data[1:]).update(data)


def red_noise(steps, memories):
    data = np.random.default_rng(0).standard_normal((steps, len(memories)))
    for step in range(1, steps):
        data[step] += memories * data[step - 1]
    return data


def test_auto_searches_again_when_the_record_has_grown_by_a_tenth(tmp_path):
    data = red_noise(111, np.full(3, 0.6))
    (old := xdmd.fit(data[:100], horizon=2, delays=1)).update(data[100:106]).save(tmp_path / "m.nc")
    model = xdmd.load(tmp_path / "m.nc")
    pd.testing.assert_frame_equal(model.selection, old.selection)
    fresh = xdmd.fit(data, horizon=2, delays=1)
    pd.testing.assert_frame_equal(model.update(data[106:]).selection, fresh.selection)


@pytest.mark.parametrize("bounded", [True, False])
def test_what_the_basis_leaves_out_still_shapes_the_memory(bounded, monkeypatch, tmp_path):
    """The strong points remember, and the many weak ones do not."""
    data = red_noise(210, np.where(np.arange(300) < 20, 0.9, 0))
    options = {"horizon": 1, "delays": 1, "periods": (), "trend": False}
    if bounded:
        monkeypatch.setattr("xdmd.compression.compress._SHORT", 100)
    else:
        monkeypatch.setattr("xdmd.compression.extension._MOST_DIRECTIONS", 200)
    (old := xdmd.fit(data[:200], **options)).save(tmp_path / "m.nc")
    new = xdmd.load(tmp_path / "m.nc").update(data[200:])
    assert len(parts_of(new).basis.rows) < 200
    ours, theirs = (parts_of(m).map.shared.alpha for m in (new, refit(data, old, **options)))
    assert ours == pytest.approx(theirs, abs=0.002)


def test_a_search_again_scores_no_estimate_as_truth():
    """A point is 1 or −1 at random, so its mean errs by 1. Its estimates are near that mean."""
    random = np.random.default_rng(0)
    data = random.choice([-1.0, 1.0], (140, 8))
    data[::3, 0:6] = np.nan
    old = xdmd.fit(data[:120], horizon=1, delays=1, periods=())
    table = old.update(data[120:]).selection
    assert not table.equals(old.selection)
    assert table.query("method == 'mean'")["error"].min() == pytest.approx(1, abs=0.03)
    data[1::3, 7] = np.nan
    cloudy = xdmd.fit(data[:120], horizon=1, delays=1, periods=())
    pd.testing.assert_frame_equal(cloudy.update(data[120:]).selection, cloudy.selection)


def test_a_search_again_tries_the_products_that_were_asked_for():
    data = predators([2.0, 0.5], 40)
    old = xdmd.fit(data[:30], degree=2, horizon=2)
    new = old.update(data[30:])
    assert "quadratic" in new.method and not new.selection.equals(old.selection)


def kinds(model):
    return set(parts_of(model).fitted.doubts)


@pytest.mark.parametrize("kind", ["rank", "inputs", "gaps", "skill"])
def test_a_doubt_goes_when_it_no_longer_holds(kind):
    data, pump = pumped()
    first, options = data[:20], {}
    if kind == "rank":
        first, options = data[:4], {"rank": 5, "horizon": 1}
    elif kind == "inputs":
        options = {"inputs": pump.where(pump.time >= DAYS[20], 1)}
    elif kind == "gaps":
        first = first.where(first.time < DAYS[18])
    else:
        data[:20] = 3 + 0.1 * np.random.default_rng(0).standard_normal((20, 6))
        first = data[:20]
    old = xdmd.fit(first, "xdmd", **options)
    new = old.update(data, inputs=options.get("inputs"))
    assert kind in kinds(old) - kinds(new)
    assert kinds(new) == kinds(xdmd.fit(data, "xdmd", **options))


def test_a_new_doubt_is_raised_once_and_listed():
    data = np.vstack([waves(12, 3), np.random.default_rng(0).standard_normal((200, 3)) * 9])
    old = xdmd.fit(data[:12], "dmd", delays=2)
    with pytest.warns(xdmd.ModelWarning, match="does not beat") as caught:
        new = old.update(data[12:200])
    assert not old.diagnostics and new.diagnostics == (str(caught[0].message),)
    with warnings.catch_warnings(action="error"):
        new.update(data[200:])


@pytest.mark.parametrize("variant", ["auto", "xdmd"])
def test_an_untested_model_is_tested_once_it_has_enough_data(variant):
    data = red_noise(80, np.full(6, 0.8))
    new = xdmd.fit(data[:4], variant).update(data[4:])
    assert not any("untested" in text for text in new.diagnostics)
    lower, upper = new.interval(1)
    assert np.mean(upper - lower) == pytest.approx(2 * 1.645, rel=0.3)


def test_a_change_in_a_record_of_estimates_is_told_and_renews_no_score():
    data = red_noise(100, np.full(4, 0.6))
    data[80:] *= 5
    data[np.arange(100), np.arange(100) % 4] = np.nan
    old = xdmd.fit(data[:80], "xdmd", horizon=1)
    new = old.update(data[80:])
    pd.testing.assert_frame_equal(new.selection, old.selection)
    close(parts_of(new).fitted.errors.sizes, parts_of(old).fitted.errors.sizes)
    assert any("dynamics seem to have changed" in text for text in new.diagnostics)


def test_a_test_at_uneven_times_scores_no_estimate_as_truth(monkeypatch):
    random, scored = np.random.default_rng(0), []
    times = np.cumsum(random.uniform(0.7, 1.3, 120))
    data = xr.DataArray(red_noise(120, np.full(4, 0.6)), {"time": times}, ("time", "x"))
    data[5::12, 1] = np.nan
    old = xdmd.fit(data[:100], "xdmd", horizon=1, delays=2)
    errors = Fold.errors

    def noting(fold, fit):
        scored.extend(fold.window.record.phase[fold.targets[fold.known]])
        return errors(fold, fit)

    monkeypatch.setattr(Fold, "errors", noting)
    new = old.update(data[100:])
    assert not new.selection.equals(old.selection)
    holed = np.interp(times[-1] + new.dt * np.array(scored), times, data.isnull().any("x"))
    assert holed.max() < 1e-6
