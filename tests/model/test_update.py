"""A model that takes in newer snapshots, against a fresh fit to all of them."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from formats import cases
from small_systems import predators
from support import ROOT, VARIANTS, affine_system, close, counted, rmse, seasonal, waves

import xdmd
from xdmd.cli.command import main
from xdmd.fitting import refit
from xdmd.model.model import parts_of

pytestmark = pytest.mark.filterwarnings("ignore::xdmd.ModelWarning")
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
    old = xdmd.fit(data[:100])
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


@pytest.mark.parametrize("convert", [lambda data: data, np.asarray, xr.DataArray.to_pandas])
def test_one_snapshot_at_a_time(convert):
    data = convert(noisy(44))
    model = xdmd.fit(data[:40], "xdmd")
    each = getattr(data, "iloc", data)
    model = model.update(each[40]).update(each[41:42]).update(each[42]).update(each[43])
    same(model, xdmd.fit(data, "xdmd"))


def test_one_number_at_a_time():
    series = noisy(43).to_pandas()[0.0].rename("level")
    fresh = xdmd.fit(series, "xdmd", delays=4)
    model = xdmd.fit(series[:40], "xdmd", delays=4)
    same(model.update(series[40:41]).update(series.iloc[41]).update([series.iloc[42]]), fresh)


def tidy(data):
    return data.assign_coords(x=list("abcdef")).to_dataframe().reset_index()


KINDS = {
    "array": np.asarray,
    "images": lambda data: data.values.reshape(-1, 2, 3),
    "complex": lambda data: data[:, :3] + 1j * data.values[:, 3:],
    "time last": lambda data: data.T,
    "undated": lambda data: data.drop_vars("time"),
    "numbers": lambda data: data.assign_coords(time=0.1 * np.arange(60)),
    "months": lambda data: data.assign_coords(time=pd.date_range("2001", periods=60, freq="MS")),
    "working days": lambda data: data.assign_coords(time=pd.bdate_range("2001", periods=60)),
    "noleap": lambda data: data.assign_coords(
        time=xr.date_range("2004-01-10", periods=60, calendar="noleap")
    ),
    "dataset": lambda data: xr.Dataset({"u": data[:, :4], "v": data[:, 4:].rename(x="y")}),
    "wide": xr.DataArray.to_pandas,
    "zoned": lambda data: data.to_pandas().tz_localize("Europe/Paris"),
    "masked": lambda data: data.where(data.x != 1),
    "lazy": lambda data: data.chunk(time=7),
    "members": lambda data: xr.concat([data, 2 * data**2], pd.Index(["a", "b"], name="member")),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_data_is_continued_and_saved(kind, tmp_path):
    new, fresh = as_fresh(KINDS[kind](noisy()))
    new.save(tmp_path / "new.nc")
    same(xdmd.load(tmp_path / "new.nc"), fresh)


def test_a_tidy_table_is_continued():
    as_fresh(tidy(noisy()), 40 * 6)


def test_weights_and_scales_are_kept():
    as_fresh(noisy(), rank=3, weights=np.arange(1.0, 7))
    data = KINDS["dataset"](noisy())
    as_fresh(data.assign(v=1e6 * data["v"]), tolerance=1e-2, scale=True)


def test_the_last_of_several_runs_is_continued():
    data = noisy()
    old = xdmd.fit([data**2, data[:40]], "xdmd")
    same(old.update(data[40:]), xdmd.fit([data**2, data], "xdmd"))


def test_members_are_matched_by_their_labels(tmp_path):
    data = KINDS["members"](noisy())
    xdmd.fit(data[:, :40], "xdmd").save(tmp_path / "m.nc")
    old, newer = xdmd.load(tmp_path / "m.nc"), data[::-1, 40:]
    same(old.update(newer[:, 0]).update(newer), xdmd.fit(data, "xdmd"))
    with pytest.raises(xdmd.InputError, match="member"):
        old.update(newer.assign_coords(member=["a", "c"]))
    with pytest.raises(xdmd.InputError, match="member"):
        old.update(newer[0])


def pumped():
    pump = xr.DataArray(np.random.default_rng(1).random(66), {"time": DAYS[:66]}, name="pump")
    return noisy() + np.outer(pump.shift(time=1, fill_value=0)[:60], np.arange(6)), pump


@pytest.mark.parametrize("form", ["named", "labelled", "table", "array", "short", "from the end"])
def test_inputs_drive_the_newer_steps(form):
    data, pump = pumped()
    if form == "named":
        both = xr.Dataset({"u": data, "pump": pump[:60]})
        old = xdmd.fit(rows(both, slice(40)), "xdmd", inputs=["pump"])
        new, fresh = old.update(rows(both, slice(40, 60))), xdmd.fit(both, "xdmd", inputs=["pump"])
    else:
        first, later = {
            "labelled": (pump[:40], pump[40:60]),
            "table": (pump.to_dataframe(), pump.to_dataframe()),
            "array": (pump.values[:40], pump.values[40:60]),
            "short": (pump.values[:40], pump.values[40:59]),
            "from the end": (pump[:39], pump[39:]),
        }[form]
        new = xdmd.fit(data[:40], "xdmd", inputs=first).update(data[40:], inputs=later)
        fresh = xdmd.fit(data, "xdmd", inputs=pump)
    same(new, fresh, inputs=pump.values[59:64])


@pytest.mark.parametrize("again", [True, False])
def test_inputs_that_act_late_reach_back_into_the_old_record(again):
    pump = xr.DataArray(np.random.default_rng(1).random(400), {"time": DAYS}, name="pump")
    data = 0.02 * seasonal(DAYS, 7, 3, amplitude=0)[0] + pump.shift(time=3, fill_value=0)
    model = xdmd.fit(data[:300], inputs=pump).update(data[300:301], again, inputs=pump)
    assert rmse(model.forecast(9, pump[301:]), data[301:310]) < 0.04


def test_members_keep_their_own_inputs():
    (data, pump), labels = pumped(), pd.Index(["a", "b"], name="member")
    data, pump = (xr.concat([each, each**2], labels) for each in (data, pump))
    new = xdmd.fit(data[:, :40], "xdmd", inputs=pump).update(data[::-1, 40:], inputs=pump)
    same(new, xdmd.fit(data, "xdmd", inputs=pump), inputs=pump[:, 60:])


def test_inputs_that_are_missing_or_unwanted_are_refused():
    data, pump = pumped()
    driven = xdmd.fit(data[:40], "xdmd", inputs=pump)
    with pytest.raises(xdmd.InputError, match=r"'pump'.*inputs"):
        driven.update(data[40:])
    with pytest.raises(xdmd.InputError, match=r"'pump' has no value at.*2001-02-20"):
        driven.update(data[40:], inputs=pump[:50])
    with pytest.raises(xdmd.InputError, match="without inputs"):
        xdmd.fit(data[:40], "xdmd").update(data[40:], inputs=pump)


def test_an_overlap_is_taken_once_in_any_order():
    data = noisy()
    old = xdmd.fit(data[:40], "xdmd")
    same(old.update(data[25:][::-1]), xdmd.fit(data, "xdmd"))
    with pytest.warns(xdmd.ModelWarning, match="no snapshot after"):
        same(old.update(data[:40]), old, 0)


def test_a_time_that_comes_twice_is_refused():
    with pytest.raises(xdmd.InputError, match="2001-02-11"):
        xdmd.fit(noisy()[:40], "xdmd").update(noisy()[[40, 41, 41, 42]])


def test_a_gap_is_named_and_no_pair_spans_it():
    data = noisy()
    with pytest.warns(xdmd.ModelWarning, match="gap before 2001-02-15"):
        new = xdmd.fit(data[:40], "xdmd").update(data[45:])
    same(new, xdmd.fit([data[:40], data[45:]], "xdmd"))
    with pytest.raises(xdmd.InputError, match="too soon after a gap"):
        xdmd.fit(data[:40], "xdmd", delays=3).update(data[45:47])


def test_missing_last_snapshots_are_taken_when_they_come():
    data = noisy()
    old = xdmd.fit(data[:43].where(data.time < DAYS[40]), "xdmd")
    new = old.update(data[:52].where(data.time < DAYS[50])).update(data[50:])
    same(new, fresh := xdmd.fit(data, "xdmd"))
    xr.testing.assert_allclose(new.reconstruct(), fresh.reconstruct(), atol=1e-7)


@pytest.mark.parametrize("count", [1, 12])
def test_holes_are_estimated_and_a_missing_snapshot_stays_a_gap(count):
    data = noisy(60 + count, 30)
    holed = data.where(np.random.default_rng(0).random(data.shape) > 0.2).where(
        data.time != DAYS[64]
    )
    old = xdmd.fit(data[:60], "xdmd", 5)
    holes = int(holed[60:].dropna("time", how="all").isnull().sum())
    with pytest.warns(xdmd.ModelWarning, match=f"in the newer data, {holes} missing value"):
        new = old.update(holed[60:])
    whole = old.update(data[60:].where(data.time != DAYS[64]))
    assert rmse(new.forecast(5), whole.forecast(5)) < 0.1  # twice the noise
    assert parts_of(new).fitted.pairs == parts_of(whole).fitted.pairs


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda data: data[:, :5], "another grid"),
        (lambda data: data.assign_coords(x=data.x + 9), "'x'"),
        (lambda data: data.assign_attrs(units="degC"), "'degC', not in 'K'"),
        (lambda data: data.to_dataset(name="v"), "'u'"),
        (lambda data: data.assign_coords(time=data.time + pd.Timedelta("9h")), "model's steps"),
        (lambda data: data.assign_coords(time=np.arange(20.0)), "times"),
        (lambda data: data.where(data.time != DAYS[44], np.inf), "infinite"),
        (lambda data: data * 1j, "complex"),
    ],
)
def test_unsuitable_data_are_refused_by_name_and_the_model_stays_whole(change, words):
    old = xdmd.fit(noisy()[:40], "xdmd")
    before = pickle.dumps(parts_of(old))
    with pytest.raises(xdmd.InputError, match=words):
        old.update(change(noisy()[40:]))
    old.update(noisy()[40:])
    same(old, xdmd.Model(pickle.loads(before)), 0)


@pytest.mark.parametrize("delays", [1, 2])
def test_uneven_times_are_continued(delays):
    times = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 110))
    data = xr.DataArray(np.cos(0.2 * times[:, None] + np.arange(4)), {"time": times, "x": range(4)})
    model = xdmd.fit(data[:60], "dmd", 2, delays=delays)
    for end, again in (61, True), (80, False), (100, True):
        model = model.update(data[:end], again)
        close(model.forecast(times=times[end : end + 9]), data[end : end + 9], 1e-3)
    assert model.reconstruct()["time"][-1] == pytest.approx(times[99])


def test_updates_do_not_smooth_a_record_at_uneven_times(tmp_path):
    times = np.cumsum(np.random.default_rng(0).uniform(0.6, 1.4, 60))
    data = noisy(times=times)
    xdmd.fit(data[:50], "xdmd", delays=2).save(tmp_path / "m.nc")
    model = old = xdmd.load(tmp_path / "m.nc")
    for step in range(50, 60):
        model = model.update(data[step])
    same(model, old.update(data[50:]))


def test_a_basis_grows_by_what_is_new_and_no_more():
    first, second = waves(30, 50), waves(30, 50, seed=1)
    old = xdmd.fit(first[:20], "dmd")
    assert old.update(first[20:]).rank == 4
    assert old.update(second).rank == xdmd.fit(np.vstack([first[:20], second]), "dmd").rank == 8


def test_single_precision_adds_no_directions_of_rounding():
    data = (300 + waves(900, 50)).astype("f4")
    new = xdmd.fit(data[:20], "dmd").update(data[20:])
    assert new.rank == len(parts_of(new).basis.rows) == 5


@pytest.mark.parametrize("again", [True, False])
def test_a_basis_that_is_full_gives_up_its_weakest_directions(again, monkeypatch):
    data = waves(200, 300, noise=0.01)
    old = xdmd.fit(data[:30], "xdmd", 4)
    whole = old.update(data[30:], again)
    monkeypatch.setattr("xdmd.compression.extension._MOST_DIRECTIONS", 64)
    cut = old.update(data[30:], again)
    basis = parts_of(cut).basis.rows
    assert len(basis) <= 64 < len(parts_of(whole).basis.rows)
    close(basis @ basis.T, np.eye(len(basis)))
    same(cut, whole, 1e-3)


def test_a_basis_in_a_file_is_extended_and_the_old_data_are_not_read(tmp_path, monkeypatch):
    data = waves(50, 400, noise=0.01)
    lazy, reads = counted(data[:40], (10, -1))
    old = xdmd.fit(lazy, "xdmd", 4)
    old.save(tmp_path / "m.nc")
    reads.clear()
    expected = old.update(data[40:])
    monkeypatch.setattr("xdmd.runtime.memory.Budget.kept", 100_000)
    monkeypatch.setattr("xdmd.compression.extension._MOST_DIRECTIONS", 48)
    stored = xdmd.load(tmp_path / "m.nc")
    assert not isinstance(parts_of(stored).basis.rows, np.ndarray)
    stored.update(data[40:]).save(tmp_path / "m.nc")
    same(xdmd.load(tmp_path / "m.nc"), expected, 1e-3)
    assert not reads


def test_the_command_replaces_the_file_only_if_the_update_succeeds(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data, pump = pumped()
    xdmd.fit(data[:40], "xdmd", inputs=pump).save("m.nc")
    before = (tmp_path / "m.nc").read_bytes()
    pump.to_netcdf("pump.nc")
    data[:, :3].to_netcdf("other.nc")
    for step in 40, 41:
        data[step].to_netcdf(f"day_{step}.nc")
    data[42:].to_netcdf("rest.nc")
    flags = ["--inputs", "pump.nc", "-o", "m.nc"]
    assert main(["update", "m.nc", "other.nc", *flags]) == 1
    assert "another grid" in capsys.readouterr().err and (tmp_path / "m.nc").read_bytes() == before
    assert main(["update", "m.nc", "day_40.nc", "--no-refit", *flags]) == 0
    assert main(["update", "m.nc", "day_*.nc", *flags]) == 0
    assert main(["update", "m.nc", "rest.nc", *flags]) == 0
    same(xdmd.load("m.nc"), xdmd.fit(data, "xdmd", inputs=pump), inputs=pump)


@pytest.mark.parametrize("table", [tidy, lambda data: data.to_pandas().reset_index()])
def test_a_table_in_a_file_is_continued(table, tmp_path):
    for name, part in ("old", slice(40)), ("one", [40]), ("new", slice(41, 60)), ("all", slice(60)):
        table(noisy().assign_coords(x=list("abcdef"))[part]).to_csv(
            tmp_path / f"{name}.csv", index=False
        )
    new = xdmd.fit(tmp_path / "old.csv", "xdmd").update(tmp_path / "one.csv")
    same(new.update(tmp_path / "new.csv"), xdmd.fit(tmp_path / "all.csv", "xdmd"))


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("name", ["delays", "inputs", "weights", "complex", "several", "auto"])
def test_an_old_file_is_updated_as_far_as_it_allows(name, version, tmp_path):
    old = xdmd.load(ROOT / f"tests/formats/version_{version}/{name}.xdmd")
    (data, options), pump = cases.CASES[name], cases.PUMP if name == "inputs" else None
    own = {"inputs": pump[40:45]} if name == "inputs" else {}
    newer = 1.01 * old.forecast(5, None if pump is None else pump[39:44])
    old.update(newer, refit=False, **own).save(tmp_path / "m.nc")
    start, future = (
        rows(newer, slice(-old.delays, None) if old.delays > 1 else -1),
        own.get("inputs"),
    )
    expected = rows(old.predict(start, 5, future), slice(1, None))
    xr.testing.assert_allclose(xdmd.load(tmp_path / "m.nc").forecast(5, future), expected)
    if version == 1:
        with pytest.raises(xdmd.InputError, match=r"version 1.*refit=False"):
            old.update(newer, **own)
    elif name not in ("auto", "several"):  # whose form and scales would be chosen anew
        options = options | ({"inputs": pump[:45]} if own else {})
        fresh = xdmd.fit(xr.concat([data(), newer], "time"), **options)
        same(old.update(newer, **own), fresh, 1e-7, future)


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
