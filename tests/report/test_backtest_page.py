import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from support import close, field, undoubted, waves

import xdmd
from xdmd.cli.command import main
from xdmd.report import field_figures, gallery, skill_figures


@pytest.fixture(scope="module")
def result():
    data = field() + 0.1 * np.random.default_rng(0).standard_normal((24, 4, 5))
    with undoubted():
        return xdmd.backtest(data, 3, 2, variant="dmd", rank=4)


def test_the_figures_show_the_scores(result):
    axes = Figure().subplots(2)
    assert skill_figures.skill(result, ax=axes[0]) is axes[0].figure
    close([line.get_ydata() for line in axes[0].lines], result["rmse"])
    skill_figures.forecast(result, ax=axes[1])
    truth, guess = (line.get_ydata() for line in axes[1].lines)
    point = np.argmin(abs(result["u_truth"].values - truth[-1]))
    assert truth[-1] == result["u_truth"].values.flat[point]
    assert guess[-1] == result["u_forecast"].values.flat[point]
    (gain,) = skill_figures.skill_map(result, "u").axes[0].collections
    errors = result["u_rmse"].values
    rival = 1 + np.argmin((result["rmse"][1:] ** 2).mean("lead").values)
    close(gain.get_array(), 100 * (1 - errors[0] / errors[rival]))
    with pytest.raises(xdmd.InputError, match="choose from"):
        skill_figures.skill(result, "v")


def test_every_variable_is_drawn_whatever_its_grid():
    values = waves(24, 7)
    data = xr.Dataset({f"$_{n}$": ("time", values[:, n]) for n in range(4)})
    data["well"] = ("time", "name"), values[:, 4:]
    with undoubted():
        found = xdmd.backtest(data.assign_coords(name=["a", "$_$", "c"]), 1, 1, variant="dmd")
    figures = {name: figure for name, _, figure in gallery.of_backtest(found)}
    assert {f"backtest_forecast_{n}" for n in range(1, 6)} < set(figures)
    for name in ("map_5", "field_5", "forecast_1"):
        figures[f"backtest_{name}"].savefig(io.BytesIO(), format="raw", dpi=30)


def test_the_command_prints_writes_and_draws(tmp_path, capsys):
    data = field(times=xr.date_range("2001", periods=24, freq="6h", calendar="noleap"))
    data.assign_attrs(units="<i>").to_netcdf(source := tmp_path / "<b>.nc")
    page, scores = tmp_path / "page.html", tmp_path / "scores.nc"
    words = ["backtest", str(source), "--horizon", "4", "--origins", "2", "--variant", "dmd"]
    assert main([*words, "--report", str(page), "--output", str(scores)]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].startswith("24 hours ahead: ") and "over 99% better than" in lines[0]
    with undoubted():
        close(xr.load_dataset(scores)["rmse"], xdmd.backtest(data, 4, 2, variant="dmd")["rmse"])
    text = page.read_text("utf-8")
    assert text.index(lines[0].replace("<i>", "&lt;i&gt;")) < text.index("<img")
    assert text.count("data:image/png") == 4 and "<i>" not in text and "<b>" not in text
    assert main([*words, "--report", str(source)]) == main(words[:2]) == 1
    errors = capsys.readouterr().err
    assert "would overwrite" in errors and "needs --horizon" in errors


@pytest.mark.parametrize("estimates", [field(2), field(2)[:, 0]])
def test_a_source_that_is_not_identifiable_says_so(estimates):
    estimates = estimates.rename(time="series").assign_coords(series=["gdmd", "xdmd"])
    for doubted in ([], ["xdmd"]):
        figure = field_figures.recovered(estimates, None, xr.Dataset(), doubted)
        notes = [text.get_text() for axes in figure.axes for text in axes.texts]
        assert sum("not identifiable" in note for note in notes) == len(doubted)


def test_an_estimate_far_from_the_truth_gets_a_panel_of_its_own():
    truth = xr.DataArray(np.linspace(0, 1, 30), {"x": np.linspace(0, 1, 30)}, name="source")
    wild = truth + 5 * np.random.default_rng(0).standard_normal(30)
    estimates = xr.concat([wild, 1.01 * truth], "series")
    estimates["series"] = ["xdmd", "recovered"]
    near, far, errors = field_figures.recovered(estimates, truth, xr.Dataset(), ["xdmd"]).axes
    assert [line.get_label() for line in near.lines] == ["truth", "recover_source"]
    assert [line.get_label() for line in far.lines] == ["truth", "xDMD"]
    assert far.get_ylim()[0] < wild.min() and far.texts and not near.texts
    assert len(errors.lines) == 2


def test_a_backtest_is_drawn_in_local_time():
    hours = pd.date_range("2024-01-01", periods=20, freq="h", tz="Asia/Tokyo")
    with undoubted():
        result = xdmd.backtest(pd.DataFrame(waves(20, 4), hours), 2, 1, variant="dmd")
    truth = skill_figures.forecast(result).axes[0].lines[0]
    assert truth.get_xdata()[-1] == np.datetime64("2024-01-01T19:00")


def test_every_panel_has_a_title_and_the_model_its_own_name(result):
    figures = [figure for _, _, figure in gallery.of_backtest(result)]
    panels = [axes for one in figures for axes in one.axes if axes.get_label() != "<colorbar>"]
    assert len(panels) == 6 and all(axes.get_title() for axes in panels)
    assert panels[0].lines[0].get_label() == "DMD"
