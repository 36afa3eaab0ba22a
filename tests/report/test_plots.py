import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import close, field, undoubted, waves

import xdmd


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
