"""Tables with a row for each series and time, against an exact affine system."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal
from support import affine_system, close

import xdmd

MATRIX, BIAS, STATES = affine_system(4, 24)
DAYS = pd.date_range("2021-03-10", periods=24)
NAMES = ["west", "east", "NA", "south"]


def tidy(states=STATES, times=DAYS, names=NAMES):
    wide = pd.DataFrame(states, times.rename("ds"), pd.Index(names, name="unique_id"))
    return wide.melt(value_name="y", ignore_index=False).reset_index()[["unique_id", "ds", "y"]]


def between(table, start, stop=24):
    steps = table["ds"].rank(method="dense") - 1
    return table[(steps >= start) & (steps < stop)].reset_index(drop=True)


TABLE = tidy()
PAST, FUTURE = between(TABLE, 0, 20), between(TABLE, 20)
FORMS = {
    "as it is": lambda t: t,
    "by time": lambda t: t.sort_values("ds", kind="stable", ignore_index=True),
    "categories": lambda t: t.astype({"unique_id": "category"}),
    "numbers": lambda t: t.assign(unique_id=t["unique_id"].map(NAMES.index)),
    "other names": lambda t: t.set_axis(["who", "when", "x"], axis=1),
    "two keys": lambda t: t.assign(
        shop=t["unique_id"].map(NAMES.index) // 2, ware=t["unique_id"].map(NAMES.index) % 2
    ).drop(columns="unique_id"),
    "positions": lambda t: t.assign(x=t["unique_id"].map(NAMES.index) / 3).drop(
        columns="unique_id"
    ),
    "levels": lambda t: t.set_index(["unique_id", "ds"]),
    "levels without names": lambda t: t.set_index(["unique_id", "ds"]).rename_axis([None, None]),
    "a Series": lambda t: t.set_index(["unique_id", "ds"])["y"],
    "labels as the index": lambda t: t.set_index("unique_id"),
    "times as the index": lambda t: t.set_index("ds"),
    "steps": lambda t: t.assign(ds=(t["ds"] - DAYS[0]).dt.days),
    "years": lambda t: t.assign(
        ds=t["ds"].dt.day.astype(int) + 31 * t["ds"].dt.month + 1900
    ).rename(columns={"ds": "year"}),
    "counted": lambda t: t.assign(ds=(t["ds"] - DAYS[0]).dt.days / 4).set_axis(
        ["who", "age", "v"], axis=1
    ),
    "periods": lambda t: t.assign(ds=t["ds"].dt.to_period("D")),
    "a zone": lambda t: t.assign(ds=t["ds"].dt.tz_localize("America/New_York")),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_tidy_table_comes_back_in_its_form(form, tmp_path):
    shaped = FORMS[form]
    equal = assert_series_equal if form == "a Series" else assert_frame_equal
    xdmd.fit(shaped(PAST), "xdmd").save(tmp_path / "model.nc")
    model = xdmd.load(tmp_path / "model.nc")
    equal(model.forecast(4), shaped(FUTURE))
    equal(model.interval(4)[1], shaped(FUTURE))
    equal(model.predict(shaped(between(TABLE, 3, 4)[::-1]), 5), shaped(between(TABLE, 3, 9)))


def by_label(table):
    return table.pivot(index="ds", columns="unique_id", values="y")[NAMES]


def test_a_frame_and_its_file_are_alike_whatever_else_they_hold(tmp_path):
    rng = np.random.default_rng(0)
    table = PAST.assign(
        ds=PAST["ds"].dt.strftime("%d %b %Y"),
        flag=rng.choice(["good", "poor"], len(PAST)),
        x=PAST["unique_id"].map(NAMES.index) * 1.5,
        height=PAST["unique_id"].str.len(),
        coast=PAST["unique_id"].str[-1],
    ).sample(frac=1, random_state=0)
    model = xdmd.fit(table, "xdmd")
    assert list(model.forecast(4)) == ["unique_id", "ds", "y"]
    close(by_label(model.forecast(4)), STATES[20:])
    table.to_csv(tmp_path / "a.csv")
    filed = xdmd.fit(tmp_path / "a.csv", "xdmd")
    forecast = filed.forecast(4).sel(node=NAMES)
    assert list(forecast) == ["y"] and list(forecast["height"]) == [4, 4, 2, 5]
    close(forecast["y"], STATES[20:])
    close(filed.predict(between(TABLE, 3, 4), 2)["y"].sel(node=NAMES), STATES[3:6])


def test_series_that_start_later_have_holes(tmp_path):
    late = TABLE[(TABLE["unique_id"] == "west") | (TABLE["ds"] >= DAYS[18])]
    late.to_csv(tmp_path / "a.csv", index=False)
    expected = np.where((np.arange(24)[:, None] < 18) & (np.arange(4) > 0), np.nan, STATES)
    close(xdmd.open_snapshots(tmp_path / "a.csv")["y"], expected)
    with pytest.warns(xdmd.ModelWarning):
        frame, file = (
            xdmd.fit(data, "xdmd", missing="interpolate").forecast(2)
            for data in (late, tmp_path / "a.csv")
        )
    close(by_label(frame), file["y"], 1e-6)


def test_other_results_are_tidy_too():
    model = xdmd.fit(TABLE, "xdmd")
    assert_frame_equal(model.source, pd.DataFrame({"unique_id": NAMES, "y": BIAS}))
    assert_frame_equal(model.reconstruct(), TABLE)
    assert list(model.modes) == ["mode", "unique_id", "y"]
    close(model.project(TABLE.sample(frac=1, random_state=0)), model.dynamics, 1e-8)
    readings = model.at(unique_id=["east"]).predict(between(TABLE, 0, 1), 23)
    assert_frame_equal(readings, TABLE[24:48].reset_index(drop=True))
    history = xdmd.fit(TABLE, "dmd", delays=2).predict(between(TABLE, 0, 2), 3)
    assert_frame_equal(history, between(TABLE, 1, 5))


def test_one_series_and_several_columns_of_values():
    table = tidy(STATES[:, :1], names=["west"]).assign(
        **dict(zip("xzw", STATES.T[1:], strict=True))
    )
    assert_frame_equal(xdmd.fit(table[:20], "xdmd").forecast(4), between(table, 20))
    moving = tidy(STATES[:, :2], names=NAMES[:2]).assign(x=STATES[:, 2:].T.ravel())
    assert_frame_equal(xdmd.fit(between(moving, 0, 20), "xdmd").forecast(4), between(moving, 20))


def test_members_are_runs():
    other = STATES[0] + 1.0
    states = [other := MATRIX @ other + BIAS for _ in range(24)]
    table = pd.concat([TABLE.assign(member=0), tidy(np.array(states)).assign(member=1)])
    model = xdmd.fit(between(table, 0, 20), "xdmd")
    assert len(model.eigenvalues) == 4
    assert_frame_equal(model.forecast(4), between(table, 20))
    assert_frame_equal(model.predict(between(table, 1, 2), 2), between(table, 1, 4))


@pytest.mark.parametrize("given", ["by name", "apart", "in a file"])
def test_inputs_are_shared_or_each_series_own(given, tmp_path):
    rng = np.random.default_rng(0)
    heat, price, states = rng.standard_normal(24), rng.standard_normal((24, 4)), [STATES[0]]
    price[20:] = 1.0
    for n in range(23):
        states.append(MATRIX @ states[-1] + BIAS + heat[n] + price[n])
    table = tidy(np.array(states)).assign(heat=np.tile(heat, 4), price=price.T.ravel())
    past, future = between(table, 0, 20), between(table, 20)
    inputs = future.drop(columns="y")[::-1]
    if given == "apart":
        model = xdmd.fit(past[["unique_id", "ds", "y"]], "xdmd", inputs=past.drop(columns="y"))
    else:
        model = xdmd.fit(past, "xdmd", inputs=["heat", "price"])
    if given == "in a file":
        inputs.to_csv(tmp_path / "a.csv", index=False)
        inputs = xdmd.open_snapshots(tmp_path / "a.csv")
    assert set(model.footprints["input"]) == {"heat", *(f"price_{name}" for name in NAMES)}
    assert_frame_equal(model.forecast(4, inputs), future[["unique_id", "ds", "y"]])


def test_a_backtest_is_that_of_the_wide_table():
    noisy = STATES + np.random.default_rng(0).normal(0, 0.01, STATES.shape)
    ours, theirs = (
        xdmd.backtest(table, 2, 2, variant="gdmd")
        for table in (tidy(noisy).sample(frac=1, random_state=0), pd.DataFrame(noisy, DAYS))
    )
    close(ours["rmse"], theirs["rmse"], 1e-8)


#: These tell the rows of each time apart, but no value lasts as a series would.
COUNTS = TABLE.index // 24 * 3 + TABLE.index % 3
END_TO_END = TABLE.assign(ds=pd.date_range("2021", periods=96))


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (END_TO_END, "'west' and 'east', which share no time"),
        (
            END_TO_END.iloc[[*range(96), 0]].assign(unique_id=[*np.arange(96) % 48, 1]),
            "48 series of .* share few of its 96 times",
        ),
        (
            pd.concat([TABLE, TABLE[9:10]]).assign(flag=np.repeat(["A", "P"], [10, 87])),
            "duplicated",
        ),
        (TABLE.drop(columns="unique_id").assign(sold=COUNTS), "duplicated"),
        (TABLE.drop(columns="ds"), "no column is known as their time"),
        (pd.concat([TABLE, TABLE[30:31].assign(y=0.0)]), "2021-03-16 of east is duplicated"),
        (TABLE.assign(unique_id=TABLE["unique_id"].mask(TABLE.index == 5)), "has no unique_id"),
    ],
)
def test_series_are_never_joined_or_mixed(table, cause, tmp_path):
    table.to_csv(tmp_path / "a.csv", index=False)
    for data in table, tmp_path / "a.csv":
        with pytest.raises(xdmd.InputError, match=cause):
            xdmd.fit(data)


def test_the_advice_for_series_without_common_times_works():
    decays = END_TO_END.assign(y=np.outer([1, 2, 3, 4], 0.9 ** np.arange(24)).ravel())
    runs = [rows.set_index("ds")["y"] for _, rows in decays.groupby("unique_id")]
    close(xdmd.fit(runs, "dmd").eigenvalues, [0.9])
    counted = TABLE.assign(ds=np.tile(np.arange(24), 4)).rename(columns={"ds": "age"})
    counted = counted[counted["age"] != 9]
    with pytest.raises(xdmd.InputError, match="name it with dim"):
        xdmd.fit(counted, "xdmd")
    with pytest.warns(xdmd.ModelWarning, match="missing"):
        assert xdmd.fit(counted, "xdmd", dim="age").forecast(1)["age"][0] == 24


def test_values_that_leap_where_any_text_changes_are_doubted():
    decay = 0.9 ** np.arange(24)
    table = pd.DataFrame({"v": decay, "who": np.repeat(["a", "b"], 12)}, DAYS)
    xdmd.fit(table, "dmd")
    with pytest.warns(xdmd.ModelWarning) as caught:
        xdmd.fit(table.assign(v=np.tile(decay[:12], 2)), "dmd")
    assert "leap where 'who' changes" in str(caught[0].message)


@pytest.mark.parametrize("by", ["station", "ds", "week"])
def test_the_rows_may_be_shared_out_among_files(by, tmp_path):
    table = TABLE.rename(columns={"unique_id": "station"})[1:]
    table = table[table["ds"] > DAYS[0]] if by == "ds" else table
    groups = table["ds"].dt.day // 8 if by == "week" else by
    for n, (_, rows) in enumerate(table.groupby(groups)):
        rows.sample(frac=1, random_state=n).to_csv(tmp_path / f"part{n}.csv", index=False)
    close(xdmd.open_snapshots(tmp_path)["y"].sel(node=NAMES)[-23:], STATES[1:])


@pytest.mark.parametrize("key", ["sensor", "mode", "node", "column"])
def test_a_key_may_be_named_as_a_dimension_of_results(key):
    table = TABLE.rename(columns={"unique_id": key})
    model = xdmd.fit(table, "xdmd")
    assert_frame_equal(model.reconstruct(), table)
    assert list(model.modes.iloc[:4, 1]) == NAMES
    readings = model.at([1]).predict(between(table, 0, 1), 23)
    assert_frame_equal(readings, table[24:48].reset_index(drop=True))


def test_a_partitioned_parquet(tmp_path):
    TABLE.to_parquet(tmp_path / "a", partition_cols=["unique_id"], index=False)
    close(xdmd.open_snapshots(tmp_path / "a/*/*.parquet")["y"].sel(node=NAMES), STATES)


def test_a_vector_stays_whole(tmp_path):
    TABLE.rename(columns={"y": "U:0"}).assign(**{"U:1": 0.0}).to_csv(tmp_path / "a.csv")
    close(xdmd.open_snapshots(tmp_path / "a.csv")["U"], np.stack([STATES, 0 * STATES], axis=-1))


def test_weights_go_by_label():
    noisy = STATES + np.random.default_rng(0).normal(0, 0.1, STATES.shape)
    weights = pd.Series([1.0, 2, 30, 4], NAMES)[::-1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xdmd.ModelWarning)
        ours, theirs = (
            xdmd.fit(table, "gdmd", 2, weights=weights).forecast(2)
            for table in (tidy(noisy), pd.DataFrame(noisy, DAYS, NAMES))
        )
    close(by_label(ours), theirs, 1e-8)


def test_a_state_needs_every_series():
    with pytest.raises(xdmd.InputError, match="lacks the series 'west'"):
        xdmd.fit(TABLE, "xdmd").predict(between(TABLE, 0, 1)[1:], 1)
