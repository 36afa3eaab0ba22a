"""The command and the figure."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from transport import miss, noisy, on_axes

import xdmd
from xdmd.cli.command import main


def test_the_command_prints_and_writes_what_it_finds(tmp_path, capsys):
    field, truth = on_axes(61, velocity=0.2)
    field.to_netcdf(path := tmp_path / "rod.nc")
    assert main(["source", str(path), "-o", str(tmp_path / "found.nc")]) == 0
    assert "u_diffusivity  0.02\nu_velocity     0.2\n" in capsys.readouterr().out
    assert miss(xr.load_dataset(tmp_path / "found.nc"), truth) < 0.01
    assert main(["source", str(path), "-o", str(path)]) == 1


def test_a_plate_is_written_for_paraview_and_drawn_beside_its_error(tmp_path, capsys):
    pytest.importorskip("vtk")
    field = on_axes(16, 16, start=0.45)[0]
    field.to_netcdf(path := tmp_path / "plate.nc")
    for name in "found.pvd", "found.nc":
        assert main(["source", str(path), "-o", str(tmp_path / name)]) == 0
    assert ") along (x, y)\n" in capsys.readouterr().out
    found = xr.load_dataset(tmp_path / "found.nc")
    seen = xdmd.open_snapshots(tmp_path / "found.pvd")
    np.testing.assert_allclose(seen["u_source"].values.ravel(), found["u_source"].values.ravel())
    figure = xdmd.plot.source(found)
    for axes, name in zip(figure.axes, ("u_source", "u_error"), strict=True):
        np.testing.assert_allclose(axes.collections[0].get_array(), found[name])
    plt.close(figure)


def test_a_line_is_drawn_in_its_band():
    found = xdmd.recover_source(noisy(on_axes(41)[0]))
    (axes,) = xdmd.plot.source(model=found).axes
    np.testing.assert_allclose(axes.lines[0].get_ydata(), found["u_source"])
    top = axes.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx((found["u_source"] + 2 * found["u_error"]).max())
    plt.close(axes.figure)
    with pytest.raises(xdmd.InputError, match="choose from"):
        xdmd.plot.source(found, "v")


def test_a_wide_table_is_refused_briefly_and_works_in_the_form_advised(tmp_path, capsys):
    field, truth = on_axes(61)
    field.to_pandas().to_csv(path := tmp_path / "rod.csv")
    assert main(["source", str(path)]) == 1
    message = capsys.readouterr().err
    assert "and 58 more" in message and "a row for each time and point" in message
    field.to_dataframe().to_csv(path)
    assert miss(xdmd.recover_source(path).swap_dims(node="x"), truth) < 0.01
