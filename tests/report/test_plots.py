import io

import cftime
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from support import affine_system, close, field, undoubted, waves

import xdmd
from xdmd.report import style


@pytest.mark.parametrize(
    ("data", "drawn"),
    [
        (field(), "collections"),
        (field().stack(cell=["lat", "lon"]).reset_index("cell"), "collections"),
        (field(name="a$_$").expand_dims(level=2, axis=1) * 1j, "collections"),
        (waves(24, 9), "lines"),
        (waves(40, 1)[:, 0], "lines"),
    ],
)
def test_modes_and_source_are_drawn_on_any_grid(data, drawn):
    with undoubted():
        model = xdmd.fit(data)
        figures = xdmd.plot.modes(model, 2), xdmd.plot.source(model)
    for figure in figures:
        figure.savefig(io.BytesIO(), format="raw", dpi=30)
        assert getattr(figure.axes[0], drawn)
    plt.close("all")


def test_the_spectrum_shows_the_eigenvalues():
    model = xdmd.fit(field())
    points = np.array(xdmd.plot.spectrum(model).axes[0].collections[0].get_offsets())
    close(points @ [1, 1j], model.eigenvalues)
    plt.close("all")


@pytest.mark.parametrize(
    ("time", "title"),
    [
        (np.float64(10000), "t = 10000"),
        (np.timedelta64(36, "h"), "t = 1.5 days"),
        (np.datetime64("2010-03-16"), "2010-03-16"),
        (cftime.Datetime360Day(2010, 2, 30, 6), "2010-02-30 06:00"),
    ],
)
def test_titles_show_every_kind_of_time(time, title):
    assert style.when(time) == title


def test_modes_come_by_share_with_their_period_and_every_variable():
    time, x = np.arange(60)[:, None], np.arange(12) * np.pi / 6
    values = np.cos(x - 2 * np.pi * time / 5) + 3 * 0.99**time * np.cos(
        2 * x - 2 * np.pi * time / 12
    )
    data = xr.Dataset({"u": (("time", "x"), values), "v": (("time", "x"), 2 * values)})
    model = xdmd.fit(data, scale=False)
    figure = xdmd.plot.modes(model, 2, polar=True)
    first, second = (axes.get_title() for axes in figure.axes[:2])
    assert "period 12, growth -0.01" in first and "period 5, growth 0" in second
    labels = [axes.get_ylabel() for axes in figure.axes[::2]]
    assert labels == ["u, magnitude", "u, phase (rad)", "v, magnitude", "v, phase (rad)"]
    close(figure.axes[0].lines[0].get_ydata(), np.full(12, 60**-0.5))

    _, (left, right) = plt.subplots(1, 2)
    assert xdmd.plot.dynamics(model, 1, ax=left) is left.figure
    close(
        left.lines[0].get_ydata(), model.dynamics[:, model.mode_table.share.round(6).idxmax()].real
    )
    xdmd.plot.modes(model, 1, "v", ax=right)
    assert "period 12" in right.get_title()
    with pytest.raises(xdmd.InputError, match="count=1"):
        xdmd.plot.modes(model, ax=right)
    plt.close("all")


def test_a_source_that_noise_puts_in_doubt_says_so_on_the_figure():
    with undoubted():
        model = xdmd.fit(5 + np.random.default_rng(0).standard_normal((40, 3)), "xdmd")
    with pytest.warns(xdmd.ModelWarning, match="source may be off"):
        assert "not identifiable" in xdmd.plot.source(model).axes[0].texts[0].get_text()
    plt.close("all")


def test_a_source_that_is_not_identifiable_says_so_on_the_figure():
    with undoubted():
        doubtful, sound = (
            xdmd.plot.source(xdmd.fit(d)) for d in (5 + waves(30, 9), affine_system()[2])
        )
    assert "not identifiable" in doubtful.axes[0].texts[0].get_text() and not sound.axes[0].texts
    plt.close("all")
