"""MODFLOW, MATLAB, GRIB and Exodus, where their specifications allow more than is usual."""

import struct

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import solver_files as files
from solver_files import TIMES, U
from support import close

import xdmd
from xdmd import open_snapshots


@pytest.mark.parametrize("real", "fd")
@pytest.mark.parametrize("text", ["HEAD", "CONCENTRATION"])
def test_modflow_with_fortrans_record_marks(real, text, tmp_path):
    with scipy.io.FortranFile(tmp_path / "a.bin", "w") as file:
        for time, values in zip(TIMES, 10 + U, strict=True):
            start = f"<3i{real}" if text != "HEAD" else f"<2i2{real}"
            header = struct.pack(f"{start}16s3i", 1, 1, 1, time, text.ljust(16).encode(), 4, 3, 1)
            file.write_record(np.frombuffer(header, "u1"))
            file.write_record(values.astype(real))
    close(open_snapshots(tmp_path / "a.bin")[text.lower()].values.reshape(-1, 12), 10 + U, 1e-6)


@pytest.mark.parametrize(("kind", "count"), [("DISV", "NCPL"), ("DISU", "NODES")])
def test_modflows_cells_have_their_own_centres(kind, count, tmp_path):
    arrays = {count: [2], "XORIGIN": [100.0], "YORIGIN": [0.0], "ANGROT": [90.0]}
    arrays |= {"VERTICES": [0.0, 0, 0, 1, 1, 1, 1, 0], "CELLX": [0.2, 0.9], "CELLY": [0.7, 0.4]}
    arrays |= {"IAVERT": [1, 5, 9], "JAVERT": [1, 2, 3, 1, 1, 3, 4, 1]}
    text = "".join(w.ljust(50) for w in (f"GRID {kind}", "VERSION 1", "NTXT 9", "LENTXT 100"))
    raw = b""
    for name, values in arrays.items():
        word, code = ("DOUBLE", "d") if isinstance(values[0], float) else ("INTEGER", "i")
        text += f"{name} {word} NDIM 1 {len(values)}".ljust(100)
        raw += struct.pack(f"<{len(values)}{code}", *values)
    (tmp_path / f"flow.{kind.lower()}.grb").write_bytes(text.encode() + raw)
    files.modflow(tmp_path, U[:, :2].reshape(-1, 1, 1, 2))
    data = open_snapshots(tmp_path)
    close(data["cell_x"], [99.3, 99.6])
    close(data["cell_y"], [0.2, 0.9])


def test_matlab_structs_and_what_is_no_array(tmp_path):
    others = {"notes": np.array(["a", 1], object), "mass": scipy.sparse.eye(20).tocsc()}
    run = {"u": U.T * 1j, "t": TIMES, "wet": np.arange(12) > 2}
    scipy.io.savemat(tmp_path / "a.mat", {"run": run} | others)
    data = open_snapshots(tmp_path / "a.mat")
    close(data["u"].transpose("time", ...), U * 1j)
    close(data["time"], TIMES)
    assert data["wet"].dtype == bool
    for name, kind in ("notes", "cell"), ("mass", "sparse"):
        with pytest.raises(xdmd.InputError, match=f"class {kind}"):
            open_snapshots(tmp_path / "a.mat", name)


def test_a_struct_beside_a_matrix_holds_settings(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"u": U, "t": TIMES, "setup": {"B": np.ones((8, 50))}})
    assert list(open_snapshots(tmp_path / "a.mat")) == ["u"]
    assert open_snapshots(tmp_path / "a.mat", "B")["B"].shape == (8, 50)


def test_the_objects_of_matlab_7_3_are_not_numbers(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w") as file:
        file["run/u"], file["t"], file["#refs#/a"] = U, np.ones((1, 6), "u4"), np.ones((40, 40))
        file["t"].attrs["MATLAB_class"] = np.bytes_("datetime")
    with pytest.warns(xdmd.ModelWarning, match="'t' in.*class datetime"):
        close(open_snapshots(tmp_path / "a.mat", dim="1")["u"].T, U)


@pytest.mark.parametrize("suffix", [".grb", ".grb1", ".gb2"])
def test_a_folder_of_grib_with_a_control_forecast(suffix, tmp_path):
    for n, member in np.ndindex(3, 3):
        keys = {"productDefinitionTemplateNumber": 1, "number": member, "step": 6 * n}
        with (tmp_path / f"f{n}{suffix}").open("ab") as file:
            files.grib_message(file, U[n] + member, typeOfProcessedData=4 if member else 3, **keys)
    field = open_snapshots(tmp_path)["t"].transpose("number", "time", ...)
    close(field.values.reshape(3, 3, 12), [U[:3] + member for member in range(3)], 1e-6)


@pytest.mark.parametrize(("solid", "kinds"), [(True, {5, 9}), (False, {3})])
def test_an_exodus_shell_has_one_dimension_less_than_the_mesh(solid, kinds, tmp_path):
    with netCDF4.Dataset(path := files.exodus(tmp_path), "a") as file:
        file["connect1"].elem_type, file["connect2"].elem_type = "SHELL3", "shell"
        if solid:
            file.createVariable("coordz", "f8", ["num_nodes"])[:] = 1
    assert set(open_snapshots(path)["mesh_types"].values) == kinds
