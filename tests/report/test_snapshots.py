"""A forecast as a figure and as an animation."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import solver_files
import xarray as xr
from PIL import Image
from support import close, field, undoubted, waves

import xdmd
from xdmd.cli.command import main
from xdmd.report import snapshot_figures
from xdmd.runtime import limits


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def panels(figure):
    return [axes for axes in figure.axes if axes.get_title()]


def test_a_map_is_drawn_at_its_first_middle_and_last_step():
    data = field(times=pd.date_range("2024", periods=25, freq="6h"))
    forecast = xdmd.fit(data[:20].transpose("lat", "time", "lon"), "dmd").forecast(5)
    row = panels(xdmd.plot.forecast(forecast))
    close([axes.collections[0].get_array() for axes in row], data[20::2])
    assert [axes.get_title() for axes in row[:2]] == ["u, 2024-01-06", "u, 2024-01-06 12:00"]
    assert len({axes.collections[0].get_clim() for axes in row}) == 1
    _, ax = plt.subplots()
    assert xdmd.plot.forecast(forecast, ax=ax) is ax.figure
    close(ax.collections[0].get_array(), data[-1])


def test_a_mesh_shows_its_nodes_its_cells_and_the_size_of_a_vector(tmp_path):
    data = xdmd.open_snapshots(solver_files.pvd(tmp_path))
    u, v, c = panels(xdmd.plot.forecast(data.isel(time=[3]), ["u", "v", "c"]))
    close(u.collections[0].get_array(), data["u"][3])
    close(v.collections[0].get_array(), np.linalg.norm(data["v"][3], axis=1))
    close(c.collections[0].get_array(), data["c"][3])
    assert v.get_title().startswith("|v|") and len(c.collections[0].get_paths()) == 7


def test_the_title_names_the_member_and_the_level_that_are_drawn():
    data = xr.concat([field(), 2 * field()], pd.Index([1 / 3, 5], name="depth"))
    data = xr.concat([data, -data], pd.Index(["a", "b"], name="member"))
    axes = panels(xdmd.plot.forecast(data))[0]
    assert axes.get_title().startswith("u, member = a, depth = 0.33333\n")
    close(axes.collections[0].get_array(), field()[0])


def test_profiles_tables_and_intervals_are_curves():
    values = waves(9, 12)
    for data in values, xr.DataArray(values, dims=["sweep", "x"]):
        (axes,) = panels(xdmd.plot.forecast(data))
        close([line.get_ydata() for line in axes.lines], values[::2])
    assert axes.lines[-1].get_label() == "sweep = 8"
    (axes,) = panels(xdmd.plot.forecast(values[:, :3]))
    close([line.get_ydata() for line in axes.lines], values.T[:3])
    table = pd.DataFrame(values, pd.period_range("2024", periods=9, freq="M")).add_prefix("$_")
    figure = xdmd.plot.forecast(table.add_suffix("$"))
    figure.draw_without_rendering()
    close([axes.lines[0].get_ydata() for axes in panels(figure)], values.T[:6])
    assert figure.get_suptitle() == "the first 6 of 12 variables"
    u = xr.DataArray(values[:, 0], dims="time")
    (axes,) = panels(xdmd.plot.forecast(xr.Dataset({"u": u, "u_lower": u - 1, "u_upper": u + 2})))
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    close([band.min(), band.max()], [u.min() - 1, u.max() + 2])


def test_a_tidy_table_has_a_curve_for_each_series_and_keeps_its_keys(tmp_path):
    values, days = waves(24, 12), pd.date_range("2024", periods=24, tz="Asia/Tokyo", name="ds")
    wide = pd.DataFrame(values, days, pd.Index(list("abcdefghijkl"), name="unique_id"))
    table = wide.stack().rename("sales").reset_index()
    model = xdmd.fit(table[: 20 * 12], "dmd")
    (axes,) = panels(xdmd.plot.forecast(model.forecast(4)))
    close([line.get_ydata() for line in axes.lines], values[20:, :10].T)
    assert axes.get_title() == "sales, the first 10 of 12 series"
    assert axes.get_legend().texts[1].get_text() == "b"
    assert axes.lines[0].get_xdata()[0] == np.datetime64("2024-01-21")
    model.save(tmp_path / "m.nc")
    assert main(["forecast", f"{tmp_path}/m.nc", "-n", "1", "-qo", f"{tmp_path}/f.csv"]) == 0
    written = pd.read_csv(tmp_path / "f.csv")
    assert list(written) == list(table) and list(written["unique_id"]) == list(wide)


@pytest.mark.parametrize(
    ("data", "variable", "cause"),
    [(object(), None, "model.forecast"), (field(), "v", "'v'"), (field()[:0], None, "empty")],
)
def test_what_cannot_be_drawn_is_refused(data, variable, cause):
    for plot in xdmd.plot.forecast, xdmd.plot.animate:
        with pytest.raises(xdmd.InputError, match=cause):
            plot(data, variable)


def test_an_animation_ends_on_the_last_step_and_keeps_its_scale(monkeypatch):
    monkeypatch.setattr(snapshot_figures, "_FRAMES", 3)
    data = field()[:5]
    assert xdmd.plot.animate(data)._repr_html_().count("data:image/png") == 3
    (drawn,) = panels(plt.gcf())[0].collections
    close(drawn.get_array(), data[-1])
    close(drawn.get_clim(), [data[::2].min(), data[::2].max()])


@pytest.mark.parametrize("data", [field(), field()[:, 0], field()[:, 0, 0]])
def test_the_command_writes_a_gif_with_a_frame_a_step(data, tmp_path):
    with undoubted():
        xdmd.fit(data).save(model := tmp_path / "m.nc")
    gif = tmp_path / "f.gif"
    assert main(["forecast", str(model), "-n", "3", "--interval", "0.9", "-qo", str(gif)]) == 0
    with Image.open(gif) as film:
        assert (film.format, film.n_frames) == ("GIF", 3)


def test_the_count_of_modes_is_bounded(monkeypatch):
    model = xdmd.fit(field(), "dmd")
    assert len(xdmd.plot.dynamics(model, 10**9).axes[0].lines) == 2
    monkeypatch.setattr(limits, "PANELS", limits.PANELS._replace(most=1))
    for count, cause in (10**9, "limit"), (2.5, "whole number"), (-1, "whole number"):
        with pytest.raises(xdmd.InputError, match=cause):
            xdmd.plot.modes(model, count)
