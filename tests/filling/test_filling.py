"""Holes: how well they are estimated, what a fit says of them, and the forms that data come in."""

import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter
from support import counted, undoubted

import xdmd
from xdmd.cli.command import main
from xdmd.filling import blend, matrix, stage
from xdmd.filling.likelihood import Covariance, Likelihood, autoregression
from xdmd.filling.rivals import Axis
from xdmd.runtime.memory import Budget


@pytest.fixture(autouse=True)
def one_trial(monkeypatch):
    monkeypatch.setattr(blend, "_TRIALS", 1)


def weather(steps=160, points=12, seed=0, noise=0.05):
    """Three patterns that wander, and noise."""
    random = np.random.default_rng(seed)
    factors = lfilter([0.5], [1, -0.85], random.standard_normal((steps, 3)), axis=0)
    values = factors @ random.standard_normal((3, points))
    return values + noise * random.standard_normal(values.shape)


def outages(values, share=0.2, seed=0):
    cover = gaussian_filter(np.random.default_rng(seed).standard_normal(values.shape), (4, 0))
    return np.where(cover > np.quantile(cover, 1 - share), np.nan, values)


def rms(values):
    return np.sqrt(np.mean(abs(np.asarray(values)) ** 2))


def fit(data, **options):
    with undoubted():
        return xdmd.fit(data, "gdmd", 4, **options)


def labelled(values):
    coords = {"time": pd.date_range("2020", periods=len(values)), "y": [0.0, 1, 2], "x": range(4)}
    return xr.DataArray(values.reshape(-1, 3, 4), coords, name="u", attrs={"units": "K"})


def is_filled(filled, holed, truth, within=0.25):
    filled, holed, truth = map(np.asarray, (filled, holed, truth))
    holes = np.isnan(holed)
    np.testing.assert_array_equal(filled[~holes], holed[~holes])
    return rms((filled - truth)[holes]) < within


TRUTH = weather()
HOLED = outages(TRUTH)


def test_the_likeliest_values_are_those_of_the_dense_formula():
    values = weather(30, 4).T
    holes, depth = np.isnan(outages(values.T).T), np.arange(30) % 15
    filters = autoregression(values, ~holes, depth, 2, shared=False)
    dense = np.zeros((4, 30, 4, 30))
    for point, step in np.ndindex(4, 30):
        order = min(depth[step], 2)
        dense[point, step, point, step - np.arange(order + 1)] = filters[point, order, : order + 1]
    dense, direction = dense.reshape(120, 120), np.full((4, 1), 0.5)

    def best(precision):
        normal, unknown = dense.T @ precision @ dense, holes.ravel()
        pull = normal[unknown][:, ~unknown] @ values[~holes]
        return np.linalg.solve(normal[unknown][:, unknown], -pull)

    likelihood = Likelihood(values, holes, depth, filters)
    estimates = likelihood.alone()
    np.testing.assert_allclose(estimates, best(np.eye(120)), atol=1e-9)
    for _ in range(6):
        estimates = likelihood.together(Covariance(direction, np.array([0.9])), estimates)
    precision = np.kron(np.eye(4) - 0.9 * direction @ direction.T, np.eye(30) - 1 / 30)
    np.testing.assert_allclose(estimates, best(precision), atol=1e-6)


def test_short_gaps_are_bridged_and_long_ones_and_runs_are_not():
    member, step = np.array([1, 0, 0, 0, 0, 1]), np.array([1, 0, 1, 4, 30, 0])
    axis = Axis.of(member, step, np.ones(6, bool))
    assert axis.rows.tolist() == [1, 2, 3, 4, 5, 0]
    assert axis.step.tolist() == [0, 1, 2, 3, 4, 30, 0, 1]
    assert axis.depth.tolist() == [0, 1, 2, 3, 4, 0, 0, 1]


def test_a_fit_says_once_how_much_was_filled_and_how_well():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = xdmd.fit(HOLED)
    (text,) = (str(w.message) for w in caught if "missing" in str(w.message))
    assert text in model.diagnostics
    assert text.startswith(f"{np.isnan(HOLED).sum()} missing value(s), 20% of all")
    said = float(text.split("error of ")[1].split("%")[0]) / 100
    error = rms((model.fill(HOLED) - TRUTH)[np.isnan(HOLED)]) / rms(TRUTH - TRUTH.mean(axis=0))
    assert 0.6 < said / error < 2.5


def test_data_without_holes_never_reach_the_filling(monkeypatch):
    monkeypatch.delattr(stage, "with_holes_filled")
    masked = TRUTH.copy()
    masked[:, 3] = masked[50] = np.nan
    for missing in ("estimate", "interpolate"):
        assert np.isnan(fit(masked, missing=missing).forecast(1)).sum() == 1


def test_masks_and_missing_snapshots_keep_their_meaning_beside_holes():
    holed = HOLED.copy()
    holed[:, 3] = holed[50] = np.nan
    model = fit(holed)
    assert any("1 snapshot(s) are missing" in text for text in model.diagnostics)
    for values in (model.forecast(1), model.fill(holed)):
        assert (np.isnan(values) == (np.arange(12) == 3)).all()


@pytest.mark.parametrize("missing", ["estimate", "interpolate"])
def test_a_silent_sensor_follows_the_others(missing):
    holed = TRUTH.copy()
    holed[-12:, 0] = np.nan
    ours, full = fit(holed, missing=missing).forecast(1), fit(TRUTH).forecast(1)
    assert abs(ours - full)[0, 0] < 0.15 * abs(TRUTH[-13, 0] - TRUTH[-1, 0])


def test_unrelated_oscillators_are_filled_from_their_own_past():
    truth = np.sin(np.arange(300)[:, None] * [0.3, 0.47, 0.9] + [0, 1, 2])
    assert is_filled(fit(truth).fill(outages(truth)), outages(truth), truth, 0.01)


def test_units_and_offsets_change_nothing():
    plain = xr.Dataset({"a": labelled(HOLED), "b": labelled(outages(TRUTH[:, ::-1], seed=1))})
    other = plain.assign(a=1e-9 * plain.a, b=1e5 + 30 * plain.b)
    ours, theirs = fit(plain).fill(plain), fit(other, scale=True).fill(other)
    assert is_filled(ours.a, plain.a, labelled(TRUTH))
    np.testing.assert_allclose(theirs.a * 1e9, ours.a, atol=0.01)
    np.testing.assert_allclose((theirs.b - 1e5) / 30, ours.b, atol=0.01)


def test_a_bound_and_a_sign_are_kept():
    capped, positive = TRUTH.clip(max=0.5), np.exp(TRUTH)
    assert fit(capped).fill(outages(capped)).max() == 0.5
    assert fit(positive).fill(outages(positive)).min() >= 0


def test_complex_values():
    truth = TRUTH + 1j * weather(seed=1)
    holed = np.where(np.isnan(HOLED), np.nan, truth)
    assert is_filled(fit(holed).fill(holed), holed, truth, 0.4)


def test_blocks_learn_from_the_rest_of_the_field(monkeypatch):
    monkeypatch.setattr(matrix, "_BLOCK", 80 * 16)
    truth = weather(80, 64)
    holed = truth.copy()
    holed[30:45, :16] = np.nan
    assert is_filled(fit(truth).fill(da.from_array(holed, (7, 20))), holed, truth)


@pytest.mark.parametrize("rows", [slice(150, None), 155])
def test_a_loaded_model_fills_newer_data_that_lack_a_point_throughout(rows, tmp_path):
    fit(labelled(TRUTH)[:150]).save(tmp_path / "model.nc")
    truth = labelled(TRUTH)[rows].isel(y=slice(None, None, -1)).T.astype("f4")
    holed = truth.where((truth.x > 0) | (truth.y > 0))
    filled = xdmd.load(tmp_path / "model.nc").fill(holed)
    xr.testing.assert_identical(filled.where(holed.notnull()), holed)
    assert filled.dtype == "f4"
    assert is_filled(filled, holed, truth)


def test_runs_and_members():
    truth = [TRUTH[:80], TRUTH[80:]]
    runs = [HOLED[:80], HOLED[80:]]
    assert all(map(is_filled, fit(runs).fill(runs), runs, truth, [0.4, 0.4]))
    members = xr.concat(map(labelled, runs), "member").transpose("time", ...)
    filled = fit(members).fill(members)
    assert filled.dims == members.dims
    assert is_filled(filled.transpose("member", ...).values.reshape(160, 12), HOLED, TRUTH)


def test_a_wide_table_keeps_its_form():
    table = pd.DataFrame(HOLED).add_prefix("s").assign(date=pd.date_range("2020", periods=160))
    model = fit(table)
    given = table.assign(note="dry").iloc[::-1, ::-1]
    filled = model.fill(given)
    pd.testing.assert_frame_equal(filled.where(given.notna()), given)
    assert is_filled(filled.iloc[::-1, :1:-1], HOLED, TRUTH)


def test_a_tidy_table_whose_series_start_apart_gains_their_rows():
    wide = pd.DataFrame(TRUTH, pd.date_range("2020", periods=160, name="date")).add_prefix("s")
    whole = wide.reset_index().melt("date", var_name="station", value_name="level")
    tidy = whole.drop(range(40)).drop(range(160, 180))
    filled = fit(tidy).fill(tidy)
    pd.testing.assert_frame_equal(filled, whole, atol=0.4, check_dtype=False)


def test_too_little_is_refused_with_a_remedy_that_works():
    holed = np.where(np.arange(160)[:, None] % 12 == np.arange(12), TRUTH, np.nan)
    with pytest.raises(xdmd.InputError, match=r"only 160 of 1920 values.*'interpolate'"):
        xdmd.fit(holed)
    model = fit(holed, missing="interpolate")
    with pytest.raises(xdmd.InputError, match="only 0 of 24 values"):
        model.fill(np.full((2, 12), np.nan))
    with pytest.raises(xdmd.InputError, match="infinite"):
        model.fill(np.where(HOLED > 1, np.inf, HOLED))
    with pytest.raises(xdmd.InputError, match="another grid"):
        model.fill(HOLED[:, :5])


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    labelled(HOLED).to_netcdf("u.nc")
    fit("u.nc").save("model.nc")
    assert main(["fill", "model.nc", "u.nc", "-o", "filled.nc"]) == 0
    assert "20% of all, were estimated" in capsys.readouterr().out
    filled = xr.load_dataset("filled.nc").u
    assert filled.units == "K"
    assert is_filled(filled, labelled(HOLED), labelled(TRUTH))
    assert main(["fill", "model.nc", "u.nc", "-o", "u.nc"]) == 1


def test_a_record_beyond_memory_is_filled_from_one_more_read(monkeypatch):
    monkeypatch.setattr(Budget, "planned", 1_000_000)
    truth = weather(60, 600)
    holed = truth.copy()
    holed[20:30, :40] = holed[-3:, 500] = np.nan
    lazy, reads = counted(holed, (10, 600))
    model = fit(lazy)
    assert max(reads.values()) == 2
    assert rms(model.forecast(1) - fit(truth).forecast(1)) < 0.05
    filled = model.fill(lazy)
    assert isinstance(filled, da.Array)
    assert is_filled(filled, holed, truth)


@pytest.mark.parametrize("source", ["table", "file"])
def test_the_command_fills_a_column_that_is_empty_today(source, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    truth = pd.DataFrame(TRUTH, pd.date_range("2020", periods=160, name="date")).add_prefix("s")
    truth[:-2].to_csv("past.csv")
    today = truth[-2:].assign(s3=np.nan)
    today.to_csv("today.csv")
    fit(truth[:-2] if source == "table" else "past.csv").save("model.nc")
    assert main(["fill", "model.nc", "today.csv", "-o", "filled.csv"]) == 0
    filled = pd.read_csv("filled.csv", index_col=0)
    np.testing.assert_allclose(filled[truth.columns], truth[-2:], atol=0.25)


HOURS = pd.date_range("2024-03-29", periods=80, freq="h", tz="Europe/Berlin", name="date")
HOURLY = pd.DataFrame(TRUTH[:80, :5], HOURS).add_prefix("s")


@pytest.mark.parametrize("form", ["table", "series", "tidy", "file"])
def test_the_command_writes_local_times_and_adds_absent_ones(form, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = HOURLY["s0"] if form == "series" else HOURLY
    if form == "tidy":
        table = table.melt(var_name="station", value_name="level", ignore_index=False)
    table.to_csv("whole.csv")
    table.drop(HOURS[[50, 60]]).to_csv("short.csv")
    with undoubted():
        xdmd.fit("whole.csv" if form == "file" else table, "gdmd").save("model.nc")
    assert main(["fill", "model.nc", "short.csv", "-o", "filled.csv"]) == 0
    assert "2.5% of all, were estimated" in capsys.readouterr().out
    filled = pd.read_csv("filled.csv")
    assert list(filled.iloc[:, 0].unique()) == list(HOURS.astype(str))
    assert filled.notna().all(axis=None)


def test_absent_times_in_memory_are_named_with_a_remedy_that_works():
    model, short = fit(HOURLY), HOURLY.drop(HOURS[[50, 60]])
    with pytest.warns(xdmd.ModelWarning, match=r"2 snapshot.*2024-03-31 03:00:00\+02:00.*asfreq"):
        pd.testing.assert_frame_equal(model.fill(short), short)
    assert is_filled(model.fill(short.asfreq("h")), short.asfreq("h"), HOURLY, 1)


def test_a_file_that_lacks_most_of_its_times_gains_none(tmp_path):
    labelled(TRUTH)[[0, 1, 100]].to_netcdf(tmp_path / "u.nc")
    with pytest.warns(xdmd.ModelWarning, match="98 snapshot"):
        assert fit(labelled(TRUTH)).fill(tmp_path / "u.nc").sizes["time"] == 3
