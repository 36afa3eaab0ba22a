import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pandas.testing import assert_frame_equal, assert_series_equal
from support import affine_system, close, field

import xdmd

MATRIX, BIAS, STATES = affine_system(3, 24)
DAYS = pd.date_range("2021-03-10", periods=24, name="date")
INDEXES = {
    "days": DAYS,
    "rows": pd.RangeIndex(24),
    "numbers": pd.Index(np.arange(24) / 4, name="s"),
    "durations": pd.timedelta_range(0, periods=24, freq="90min"),
    "periods": pd.period_range("2020Q2", periods=24, freq="Q"),
    "month ends": pd.date_range("2020-01-31", periods=24, freq="ME"),
    "hours through autumn": pd.date_range("2021-10-30 16:00", periods=24, freq="h", tz="CET"),
    "days through spring": DAYS.tz_localize("America/New_York"),
    "days before spring": DAYS.tz_localize("Europe/London"),
    "days of UTC": DAYS.tz_localize("UTC").tz_convert("America/New_York"),
    "months with a zone": pd.date_range("2020", periods=24, freq="MS", tz="Asia/Tehran"),
}


def frame(index=DAYS, columns=("a", "b", "c")):
    return pd.DataFrame(STATES, index, list(columns) if isinstance(columns, tuple) else columns)


@pytest.mark.parametrize("name", INDEXES)
def test_a_frame_comes_back_dated(name):
    data = frame(INDEXES[name])
    model = xdmd.fit(data.iloc[:16], "xdmd")
    assert_frame_equal(model.forecast(8), data.iloc[16:], check_freq=name != "days of UTC")
    assert_frame_equal(model.predict(data.iloc[2, ::-1], 21), data.iloc[2:], check_freq=False)


@pytest.mark.parametrize(
    "columns",
    [
        pd.Index([3, 1, 2], name="well"),
        pd.Index(["a/b", 1, 2.5]),
        pd.MultiIndex.from_tuples([("u", 1), ("u", 2), ("v", 1)], names=["what", "where"]),
    ],
)
def test_a_saved_model_gives_tables(columns, tmp_path):
    data = frame(INDEXES["days through spring"], columns)
    xdmd.fit(data[:20], "xdmd").save(tmp_path / "model.nc")
    model = xdmd.load(tmp_path / "model.nc")
    assert_frame_equal(model.forecast(4), data[20:])
    assert_frame_equal(model.interval(4)[0], data[20:])
    assert_frame_equal(model.predict(data[19:20], 4), data[19:])
    assert_series_equal(model.source, pd.Series(BIAS, columns))
    steady = np.linalg.solve(np.eye(3) - MATRIX, BIAS)
    assert_series_equal(model.steady_state(), pd.Series(steady, columns))
    close(model.modes @ MATRIX.T, model.eigenvalues[:, None] * model.modes)


def test_a_series():
    data = pd.Series(2 + 0.8 ** np.arange(24), DAYS, name="level")
    model = xdmd.fit(data[:20], "xdmd")
    assert_series_equal(model.forecast(4), data[20:])
    assert_series_equal(model.predict(data[3:4], 4), data[3:8])
    close(model.predict(data.iloc[3], 4), data[3:8])
    assert model.steady_state() == pytest.approx(2)


def test_several_rows_are_several_states_or_a_history():
    data = frame()
    predicted = xdmd.fit(data, "xdmd").predict(data[:2], 3)
    close(predicted.xs(DAYS[1], level=1), data[1:5])
    assert_frame_equal(xdmd.fit(data, "dmd", delays=2).predict(data[:2], 3), data[1:5])


def test_sensors_are_columns():
    readings = xdmd.fit(frame(), "xdmd").at(column=["c", "a"]).predict(frame().iloc[0], 23)
    assert_frame_equal(readings, frame()[["c", "a"]])


def test_a_table_as_read_csv_gives_it():
    table = frame().astype("Float64").reset_index().astype({"date": str}).assign(site="x")
    model = xdmd.fit(table[:20], "xdmd")
    assert_frame_equal(model.forecast(4), frame()[20:], check_freq=False, check_index_type=False)
    assert model.predict(table.iloc[5], 1).index[1] == DAYS[6]
    assert "left out: site" in repr(model)
    assert xdmd.fit(frame(pd.RangeIndex(24)), "xdmd", dt=0.1).dt == 0.1


@pytest.mark.parametrize("name", ["days through spring", "periods", "rows"])
@pytest.mark.parametrize("by_name", [True, False])
def test_inputs(name, by_name):
    push = np.random.default_rng(0).standard_normal(24)
    states = [STATES[0]]
    for value in push[:-1]:
        states.append(MATRIX @ states[-1] + BIAS + value)
    data = pd.DataFrame(states, INDEXES[name], list("abc")).assign(step=push)
    inputs = "step" if by_name else data["step"]
    model = xdmd.fit(data[:20], "xdmd", variables=list("abc"), inputs=inputs)
    assert_frame_equal(model.forecast(4, data[["step"]][20:]), data[20:][list("abc")])
    if name == "days through spring":
        with pytest.raises(xdmd.InputError, match="tz_localize"):
            model.forecast(4, data[["step"]].tz_localize(None))


def test_columns_are_scaled_and_weighted_by_label():
    data = frame() * [1e-14, 1, 1e9]
    model = xdmd.fit(data[:20], "xdmd", scale=True, weights={"c": 1, "b": 2, "a": 3})
    close(model.forecast(4) / [1e-14, 1, 1e9], STATES[20:])


def test_runs_of_tables():
    data = frame()
    assert_frame_equal(xdmd.fit([data[:8], data.iloc[10:20, ::-1]], "xdmd").forecast(4), data[20:])
    close(xdmd.fit_pairs(data[:-1], data[1:]).bias, BIAS)


def test_xarray_times_with_a_zone():
    data = field(times=INDEXES["days through spring"].rename("time"))
    model = xdmd.fit(data[:20], "dmd")
    xr.testing.assert_allclose(model.forecast(4), data[20:], atol=1e-10)
    assert list(model.predict(data[3], 2).indexes["time"]) == list(data.indexes["time"][3:6])


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (frame(columns=("a", "a", "b")), "'a' is repeated"),
        (frame().astype(str), "no column of numbers"),
        (frame(INDEXES["days of UTC"])[:0], "is empty"),
        (frame().T, "transpose it"),
    ],
)
def test_bad_tables_are_refused(table, cause):
    with pytest.raises(xdmd.InputError, match=cause):
        xdmd.fit(table)
