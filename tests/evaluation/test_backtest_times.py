"""Backtests of records with holes, weeks, and steps that change."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import field, seasonal, undoubted

import xdmd
from xdmd.evaluation.backtest import refits


@pytest.fixture(autouse=True)
def _doubts_are_not_the_subject():
    with undoubted():
        yield


def test_holes_are_no_truth_and_do_not_weaken_a_baseline():
    whole = seasonal(np.arange(200), 12, points=60, memory=0.95, amplitude=0)[0]
    holes = np.random.default_rng(1).random(whole.shape) < 0.4
    holes[-3], holes[-2] = False, np.arange(60) > 0
    options = {"variant": "dmd", "rank": 1, "missing": "interpolate"}
    errors = xdmd.backtest(whole.where(~holes), 2, 1, **options)["rmse"]
    changes = (whole[-2:] - whole[-3]).values
    assert errors.loc["persistence", 1] == pytest.approx(abs(changes[0, 0]))
    assert errors.loc["persistence", 2] == pytest.approx(
        np.mean(changes[1, ~holes[-1]] ** 2) ** 0.5
    )
    assert errors.loc["damped anomaly", 2] < 1.1 * errors.loc["persistence", 2]


def test_the_last_week_is_a_baseline():
    week = np.random.default_rng(0).random((5, 3))
    table = pd.DataFrame(np.tile(week, (12, 1)), pd.date_range("2024-01-01", periods=60, freq="B"))
    assert xdmd.backtest(table, 7, 1, variant="dmd", rank=1)["rmse"].loc["last season"].max() == 0


def test_a_past_with_a_longer_step_is_scored_at_the_right_times():
    times = np.r_[0:40:2, 40:70]
    data = xr.DataArray(np.cos(0.2 * times[:, None] + np.arange(3)), {"time": times}, ("time", "x"))
    assert xdmd.backtest(data, 3, 3, variant="dmd")["rmse"].loc["xdmd"].max() < 1e-5


def test_the_model_is_chosen_anew_at_every_sixth_origin_and_the_last(monkeypatch):
    searched = []

    def fit(runs, **arguments):
        searched.append(runs[0]["time"].values[-1])
        return xdmd.fit(runs, **arguments)

    monkeypatch.setattr(refits, "fit", fit)
    result = xdmd.backtest(field(40), 2, 8)
    assert searched == list(result["origin"].values[[0, 6, 7]])
    assert result["rmse"].loc["xdmd"].max() < 1e-8
