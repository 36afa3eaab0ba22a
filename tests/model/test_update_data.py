"""The kinds of newer data that a model takes in, and those that it refuses."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import close, rmse, seasonal
from updates import DAYS, as_fresh, noisy, pumped, rows, same, tidy

import xdmd
from xdmd.model.model import parts_of

pytestmark = pytest.mark.filterwarnings("ignore::xdmd.ModelWarning")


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


def test_a_record_with_holes_at_uneven_times_is_continued():
    data = noisy(times=np.cumsum(np.random.default_rng(0).uniform(0.6, 1.4, 60)))
    holed = data.copy()
    holed[[9, 30], 2] = np.nan
    new, whole = (xdmd.fit(each[:50], "xdmd", delays=2).update(data[50:]) for each in (holed, data))
    assert rmse(new.forecast(5), whole.forecast(5)) < 0.05  # the noise


def test_times_are_told_in_the_zone_of_the_data():
    hours = pd.date_range("2024-07-01", periods=30, freq="h", tz="Europe/Berlin")
    table = pd.DataFrame(noisy(30).values, hours)
    model = xdmd.fit(table[:20], "dmd", 4)
    assert "ending at 2024-07-01 19:00:00+02:00" in repr(model)
    with pytest.warns(xdmd.ModelWarning, match=r"gap before 2024-07-01 22:00:00\+02:00"):
        assert "time 2024-07-01 19:00:00+02:00" in " ".join(model.update(table[22:]).diagnostics)
    with pytest.raises(xdmd.InputError, match=r"03:00:00\+02:00 is duplicated"):
        xdmd.fit(table.iloc[[0, 1, 2, 3, 3, 4]])


@pytest.mark.parametrize("columns", [["a", "b", "c"], "b"])
@pytest.mark.parametrize("driven", [False, True])
def test_a_model_of_a_pandas_table_takes_its_file(columns, driven, tmp_path):
    table = pd.DataFrame(noisy().values, DAYS[:60].rename("date"), list("abcdef"))
    table[40:].iloc[:, ::-1].to_csv(file := tmp_path / "newer.csv")
    inputs = table[["f"]] if driven else None
    old = xdmd.fit(table[columns][:40], "xdmd", inputs=inputs)
    ours, theirs = old.update(file), old.update(table[columns][40:], inputs=inputs)
    ahead = np.ones((3, 1)) if driven else None
    close(np.asarray(ours.forecast(3, ahead)), np.asarray(theirs.forecast(3, ahead)))
    assert ours.forecast(3, ahead).index[0] == DAYS[60]
