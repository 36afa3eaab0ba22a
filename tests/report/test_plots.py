import io

import cftime
import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import close, field, undoubted, waves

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
