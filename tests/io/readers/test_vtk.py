"""VTK's flags and blocks, and the formats that come through its readers."""

import pickle

import numpy as np
import pytest
import solver_files as files
from solver_files import POINTS, TIMES, C, U, V
from support import close

import xdmd
from xdmd import open_snapshots
from xdmd.io.paths import sources


def flags(count, **at):
    values = np.zeros(count, np.uint8)
    for flag, places in at.items():
        values[places] = {"repeated": 1, "hidden_node": 2, "hidden_cell": 32}[flag]
    return values


def test_ghost_cells_are_left_out(tmp_path):
    for n in range(3):
        step = files.vtk_step(n)
        files.attach(step.GetCellData(), vtkGhostType=flags(7, repeated=[0, 1]))
        files.save_vtk(step, tmp_path / f"{n}.vtu")
    data = open_snapshots(tmp_path)
    close(data["c"], C[:3, 2:])
    close(data["u"].sortby(["y", "x"]), U[:3, 1:])


@pytest.mark.parametrize("suffix", [".vti", ".vts"])
def test_hidden_and_invalid_values_are_missing(suffix, tmp_path):
    from vtkmodules.vtkCommonDataModel import vtkImageData, vtkStructuredGrid

    for n in range(3):
        grid = vtkImageData() if suffix == ".vti" else vtkStructuredGrid()
        grid.SetDimensions(4, 3, 1)
        if suffix == ".vts":
            grid.SetPoints(files.vtk_step(0).GetPoints())
        valid = (np.arange(12) != 3).astype("i1")
        files.attach(grid.GetPointData(), v=V[n], vtkValidPointMask=valid)
        files.attach(grid.GetPointData(), vtkGhostType=flags(12, hidden_node=[0]))
        files.attach(grid.GetCellData(), c=C[n, :6], vtkGhostType=flags(6, hidden_cell=[4]))
        files.save_vtk(grid, tmp_path / f"{n}{suffix}")
    data = open_snapshots(tmp_path)
    v, c = V[:3].copy(), C[:3, :6].copy()
    v[:, [0, 3]] = c[:, 4] = np.nan
    close(data["v"].values.reshape(v.shape), v)
    close(data["c"].values.reshape(c.shape), c)


@pytest.mark.parametrize("suffix", [".vtm", ".vtpc"])
def test_a_field_of_one_block_is_missing_in_the_other(suffix, tmp_path):
    for n in range(3):
        solid = files.vtk_step(n, POINTS + 5)
        solid.GetPointData().RemoveArray("u")
        files.save_vtk(solid, tmp_path / f"solid{n}.vtu")
        files.save_vtk(files.vtk_step(n), tmp_path / f"fluid{n}.vtu")
        blocks = f'<DataSet file="solid{n}.vtu"/><DataSet file="fluid{n}.vtu"/>'
        (tmp_path / f"{n}{suffix}").write_text(f"<VTKFile>{blocks}</VTKFile>")
    close(open_snapshots(tmp_path)["u"], np.hstack([np.full((3, 12), np.nan), U[:3]]))


def test_an_adaptive_mesh_is_refused_by_name(tmp_path):
    (tmp_path / "a.vthb").write_text('<VTKFile type="vtkOverlappingAMR"></VTKFile>')
    with pytest.raises(xdmd.InputError, match="does not read VTK's vtkOverlappingAMR"):
        open_snapshots(tmp_path / "a.vthb")


@pytest.mark.parametrize("write", [files.vtkhdf, files.ensight, files.cgns])
def test_the_formats_with_many_steps(write, tmp_path):
    data = pickle.loads(pickle.dumps(open_snapshots(path := write(tmp_path))))
    assert sorted(sources(path)) == sorted(tmp_path.iterdir())
    close(data["time"], TIMES)
    close(data["v"], V, 1e-5)
    close(data["x"], POINTS[:, 0])
    if write is not files.cgns:
        close(data["c"], C, 1e-5)


def test_cgns_whose_solutions_are_not_tied_to_its_times(tmp_path):
    with pytest.raises(xdmd.InputError, match="FlowSolutionPointers"):
        open_snapshots(files.cgns(tmp_path, "Other"))


@pytest.mark.parametrize("write", [files.vtkhdf, files.cgns])
def test_they_are_not_taken_for_plain_hdf5(write, tmp_path):
    close(open_snapshots(write(tmp_path).rename(tmp_path / "flow.hdf"))["u"], U, 1e-6)


@pytest.mark.parametrize(("binary", "kept"), [(False, 0.9), (True, 0.9), (True, None)])
def test_an_ensight_step_that_is_cut_or_absent(binary, kept, tmp_path):
    path, last = files.ensight(tmp_path, binary), tmp_path / "flow.u07"
    if kept is None:
        last.unlink()
    else:
        last.write_bytes(last.read_bytes()[: int(kept * last.stat().st_size)])
    with pytest.raises(xdmd.InputError, match="last step"):
        open_snapshots(path)


def test_a_case_that_crashes_vtks_reader_is_refused(tmp_path):
    path = files.ensight(tmp_path, binary=True)
    close(open_snapshots(path)["u"], U, 1e-6)
    path.write_text(path.read_text().partition("TIME")[0])
    with pytest.raises(xdmd.InputError, match="cannot read"):
        open_snapshots(path)
