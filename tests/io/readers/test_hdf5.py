"""Plain HDF5: what is decoded, what is taken for a step, and what is said of a guess."""

import h5py
import numpy as np
import pytest
from solver_files import POINTS, QUADS, TIMES, U
from support import close

import xdmd
from xdmd import open_snapshots


def write(path, arrays, attrs=None):
    with h5py.File(path, "w") as file:
        file.update(arrays)
        for name, own in (attrs or {}).items():
            file[name].attrs.update(own)
    return path


@pytest.mark.parametrize("layout", ["array", "steps", "scales"])
def test_packing_and_missing_values_are_decoded(layout, tmp_path):
    raw = np.round(100 * U + 2000).astype("u2")
    raw[:, 2], raw[3, 5] = 65535, 9000
    cf = {"scale_factor": [0.01], "add_offset": -20.0, "units": np.bytes_("K")}
    cf |= {"_FillValue": np.uint16(65535), "valid_range": np.uint16([0, 8000])}
    arrays = {f"u/{n}": row for n, row in enumerate(raw)} if layout == "steps" else {"u": raw}
    attrs = dict.fromkeys(arrays, cf) | {"t": {"units": "days since 2020-01-01"}}
    path = write(tmp_path / "a.h5", arrays | {"t": TIMES}, attrs)
    if layout == "scales":
        with h5py.File(path, "a") as file:
            file["t"].make_scale("t")
            file["u"].dims[0].attach_scale(file["t"])
    field = open_snapshots(path)["u"]
    close(field, np.where(raw > 8000, np.nan, U.round(2)), 1e-6)
    assert field.attrs["units"] == "K"
    assert field["time"].values[1] == np.datetime64("2020-01-01T12")


def test_packing_in_other_words_is_named(tmp_path):
    path = write(tmp_path / "a.h5", {"u": U, "t": TIMES}, {"u": {"Slope": 2, "Intercept": 1}})
    with pytest.warns(xdmd.ModelWarning, match="without its Intercept, Slope"):
        open_snapshots(path)


def test_dates_as_text(tmp_path):
    dates = np.datetime64("2020-01-01T00:00") + 90 * np.arange(8)
    path = write(tmp_path / "a.h5", {"u": U.T, "Timestamp": dates.astype("S")})
    assert (open_snapshots(path)["time"] == dates).all()


def test_runs_are_not_taken_for_steps(tmp_path):
    arrays = {f"{n:04}/data": U + n for n in range(5)} | {f"{n:04}/grid/t": TIMES for n in range(5)}
    path = write(tmp_path / "a.h5", arrays)
    with pytest.raises(xdmd.InputError, match=r"several series.*0001_data"):
        open_snapshots(path)
    (field,) = open_snapshots(path, "0001_data").values()
    close(field, U + 1)
    close(field["time"], TIMES)


def test_fields_that_each_have_a_copy_of_the_times(tmp_path):
    path = write(tmp_path / "a.h5", {"p/u": U, "p/t": TIMES, "q/w": -U, "q/t": TIMES})
    close(open_snapshots(path)["w"], -U)


def test_numbers_that_may_not_count_steps(tmp_path):
    path = write(tmp_path / "a.h5", {f"probe{n}": U[:, n] for n in range(5)})
    with pytest.warns(xdmd.ModelWarning, match="probe0 to probe4 are taken for the steps"):
        open_snapshots(path)
    close(open_snapshots(path, "probe3")["probe3"], U[:, 3])


def test_steps_deep_in_groups_beside_their_grid(tmp_path):
    arrays = {f"data/{10 * n}/fields/u": row for n, row in enumerate(U)} | {"x": POINTS[:, 0]}
    attrs = {f"data/{10 * n}": {"time": time} for n, time in enumerate(TIMES)}
    field = open_snapshots(write(tmp_path / "a.h5", arrays, attrs))["u"]
    close(field["time"], TIMES)
    close(field["x"], POINTS[:, 0])


def test_what_is_named_like_a_mesh_is_a_field_if_it_is_asked_for(tmp_path):
    path = write(tmp_path / "a.h5", {f"step{n}/cells": row for n, row in enumerate(U)})
    close(open_snapshots(path, "cells")["cells"], U)


def test_files_without_times_whose_grid_explains_all_axes(tmp_path):
    for n, row in enumerate(U):
        arrays = {"u": row.reshape(2, 6), "x": np.arange(6.0), "y": np.arange(2.0)}
        write(tmp_path / f"flow_{n}.h5", arrays)
    close(open_snapshots(tmp_path)["u"], U.reshape(-1, 2, 6))


@pytest.mark.parametrize(
    ("arrays", "named"),
    [
        ({"Mesh/geometry": POINTS, "Mesh/topology": QUADS}, "a mesh and no field"),
        ({"df/block0_values": U, "df/axis1": TIMES}, "pandas"),
        ({"results/1/phase-1/cells/SV_P/1": U[0]}, "Fluent"),
    ],
)
def test_other_formats_are_named(arrays, named, tmp_path):
    with pytest.raises(xdmd.InputError, match=named):
        open_snapshots(write(tmp_path / "a.h5", arrays))


def test_a_guess_about_arrays_without_times_shows_what_was_taken(tmp_path):
    with pytest.raises(xdmd.InputError, match=r"u \(8, 12\), weights \(4, 5, 6\)"):
        open_snapshots(write(tmp_path / "a", {"weights": np.ones((4, 5, 6)), "u": U}), dim="0")
    with pytest.warns(xdmd.ModelWarning, match="axis 0 of 'u' is taken"):
        open_snapshots(write(tmp_path / "b", {"u": U, "cells": np.ones((50, 4), int)}))
    paths = [write(tmp_path / f"{n}.h5", {"u": U[n]}) for n in range(3)]
    with pytest.warns(xdmd.ModelWarning, match="each is taken for a stretch"):
        open_snapshots(paths)
    close(open_snapshots(paths, dim="0")["u"], U[:3].ravel())
