"""What is particular to each solver's format."""

import gzip
import shutil

import h5py
import netCDF4
import numpy as np
import pytest
import solver_files as files
from solver_files import POINTS, QUADS, STEPS, TIMES, TRIANGLES, C, U, V
from support import close

import xdmd
from xdmd import open_snapshots
from xdmd.io.conventions import meshes


@pytest.mark.parametrize("write", [files.pvd, files.legacy, files.xdmf, files.exodus])
def test_mixed_cells_and_their_values(write, tmp_path):
    data = open_snapshots(write(tmp_path))
    mesh = meshes.mesh_of(data, ["cell"]).mesh
    close(mesh.points, POINTS)
    assert [list(c[c >= 0]) for c in mesh.cells] == [*TRIANGLES.tolist(), *QUADS.tolist()]
    close(data["c"], C)
    assert "MaterialIDs" not in data
    assert (data["u"].attrs["location"], data["c"].attrs["location"]) == ("node", "face")


@pytest.mark.parametrize("suffix", [".vti", ".vtk"])
def test_a_vtk_image_keeps_its_axes(suffix, tmp_path):
    from vtkmodules.vtkCommonDataModel import vtkImageData

    for n in range(3):
        image = vtkImageData()
        image.SetDimensions(4, 3, 1)
        image.SetSpacing(0.5, 2, 1)
        files.attach(image.GetPointData(), u=U[n])
        files.attach(image.GetCellData(), c=C[n, :6])
        files.save_vtk(image, tmp_path / f"{5 * n}{suffix}")
    data = open_snapshots(tmp_path)
    close(data["u"].sel(time=10, x=0.5, y=4), U[2, 9])
    close(data["c"].sel(time=5, cell_x=0.25, cell_y=3), C[1, 3])
    listed = [{"name": f"{5 * n}{suffix}", "time": n / 4} for n in range(3)]
    (tmp_path / "u.vti.series").write_text(str({"files": listed}).replace("'", '"'))
    close(open_snapshots(tmp_path)["time"], [0, 0.25, 0.5])


@pytest.mark.parametrize(("version", "binary"), [(42, False), (42, True), (51, False), (51, True)])
def test_a_legacy_file_may_be_cut_anywhere(version, binary, tmp_path):
    step = files.vtk_step(0, time=0.5)
    step.GetPointData().SetActiveScalars("u")
    step.GetPointData().GetArray("v").GetRange(-1)  # which VTK then notes in the file
    path = files.save_vtk(step, tmp_path / "a.vtk", FileVersion=version, FileType=1 + binary)
    close(open_snapshots(path)["v"], V[:1])
    whole = path.read_bytes()
    for size in range(0, len(whole), 37):
        path.write_bytes(whole[:size])
        with pytest.raises(xdmd.InputError):
            open_snapshots(path, ["u", "v", "absent"])


def test_the_pieces_of_a_step_are_joined(tmp_path):
    rows = ""
    for n, part in np.ndindex(2, 2):
        files.save_vtk(files.vtk_step(n + part, POINTS + 3 * part), tmp_path / f"{n}{part}.vtu")
        rows += f'<DataSet timestep="{n}" part="{part}" file="{n}{part}.vtu"/>'
    (tmp_path / "a.pvd").write_text(f"<VTKFile type='Collection'>{rows}</VTKFile>")
    data = open_snapshots(tmp_path)
    close(data["u"], np.hstack([U[:2], U[1:3]]))
    close(data["cell_x"][7:], data["cell_x"][:7] + 3)
    rows += '<DataSet timestep="2" file="10.vtu"/>'
    (tmp_path / "a.pvd").write_text(f"<VTKFile type='Collection'>{rows}</VTKFile>")
    with pytest.raises(xdmd.InputError, match="1 of 2 pieces"):
        open_snapshots(tmp_path)


SLABS = {
    "OpenGeoSys": '<DataItem Format="HDF" Dimensions="12">a.h5:u|{n} 0:1 1:1 12:8 12</DataItem>',
    "standard": '<DataItem ItemType="HyperSlab" Dimensions="12"><DataItem Dimensions="3 2">'
    '{n} 0 1 1 1 12</DataItem><DataItem Format="HDF">a.h5:/u</DataItem></DataItem>',
    "binary": '<DataItem Format="Binary" Dimensions="12" Precision="8" Endian="Big" '
    'Seek="{seek}">a.bin</DataItem>',
}


@pytest.mark.parametrize("form", SLABS)
def test_xdmf_slabs_includes_and_lists_of_times(form, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["u"] = U
    U.astype(">f8").tofile(tmp_path / "a.bin")
    grids = "".join(
        '<Grid><xi:include xpointer="element(/1/1/1)"/><Geometry Reference="//Domain/Geometry"/>'
        f'<Attribute Name="u">{SLABS[form].format(n=n, seek=96 * n)}</Attribute></Grid>'
        for n in range(STEPS)
    )
    (tmp_path / "a.xmf").write_text(
        '<Xdmf xmlns:xi="http://www.w3.org/2001/XInclude"><Domain>'
        '<Topology Type="2DCoRectMesh" Dimensions="3 4"/><Geometry Type="ORIGIN_DXDY">'
        "<DataItem>10 0</DataItem><DataItem>2 1</DataItem></Geometry>"
        '<Grid GridType="Collection" CollectionType="Temporal"><Time TimeType="HyperSlab">'
        f"<DataItem>0.25 0.25 8</DataItem></Time>{grids}</Grid></Domain></Xdmf>"
    )
    data = open_snapshots(tmp_path / "a.xmf")
    close(data["u"].sel(y=12), U[:, 4:8])
    close(data["time"], TIMES)


def test_a_fenics_checkpoint_is_put_on_its_nodes(tmp_path):
    def item(values):
        return f"<DataItem>{' '.join(map(str, values.ravel()))}</DataItem>"

    grids = ""
    for n in range(2):
        order = np.random.default_rng(n).permutation(12)
        dofs = item(np.argsort(order)[TRIANGLES]).replace(">", ' NumberType="UInt">', 1)
        grids += (
            f'<Grid><Topology TopologyType="Triangle">{item(TRIANGLES)}</Topology>'
            f'<Geometry>{item(POINTS)}</Geometry><Time Value="{n}"/><Attribute Name="u" '
            f'ElementFamily="CG" ElementDegree="1" Center="Other">{dofs}{item(U[n, order])}'
            "</Attribute></Grid>"
        )
    series = f'<Grid GridType="Collection" CollectionType="Temporal">{grids}</Grid>'
    (tmp_path / "a.xdmf").write_text(f"<Xdmf><Domain>{series}</Domain></Xdmf>")
    close(open_snapshots(tmp_path)["u"][:, [0, 1, 4, 5]], U[:2, [0, 1, 4, 5]])


def test_dedalus_files_with_dimension_scales(tmp_path):
    for number, steps in enumerate([slice(5), slice(5, None)], 1):
        with h5py.File(tmp_path / f"snapshots_s{number}.h5", "w") as file:
            task = file.create_dataset("tasks/u", data=U[steps].reshape(-1, 4, 3))
            scales = [(0, "iteration", 40 * TIMES[steps]), (0, "sim_time", TIMES[steps])]
            for axis, name, values in [*scales, (1, "x", np.arange(4) / 4), (2, "z", [0, 1, 3])]:
                scale = file.create_dataset(f"scales/{name}{'_hash_f0' * bool(axis)}", data=values)
                scale.make_scale(name)
                task.dims[axis].label = name if axis else "t"
                task.dims[axis].attach_scale(scale)
    data = open_snapshots(tmp_path)
    close(data["u"].sel(x=0.25, z=3), U[:, 5])
    close(data["time"], TIMES)


@pytest.mark.parametrize("apart", ["groups", "files"])
def test_hdf5_with_a_group_or_a_file_for_each_step(apart, tmp_path):
    for n, time in enumerate(TIMES):
        with h5py.File(tmp_path / f"run{n * (apart == 'files')}.h5", "a") as file:
            group = file.create_group(f"step_{5 * n}") if apart == "groups" else file
            group["u"], group["v"], group.attrs["time"] = U[n], V[n], time
    data = open_snapshots(tmp_path)
    close(data["v"], V)
    close(data["time"], TIMES)


def test_a_vector_named_space_is_the_axis(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["u"], file["time"], file["space"] = U.T, TIMES, np.arange(12) / 2
    for variables in None, "u":
        data = open_snapshots(tmp_path, variables)
        close(data["u"].swap_dims(dim_0="space").sel(space=2), U[:, 4])
        assert data["space"].attrs["axis"] == "X"


def test_an_uncompressed_npz(tmp_path):
    np.savez(tmp_path / "a.npz", v=np.asfortranarray(V), time=TIMES)
    close(open_snapshots(tmp_path / "a.npz")["v"], V)


@pytest.mark.parametrize("old", [False, True])
def test_exodus_names_blocks_and_globals(old, tmp_path):
    path = files.exodus(tmp_path, old)
    data = open_snapshots(path)
    close(data["w"], 2 * U)
    close(data["d"], np.where(np.arange(7) < 2, np.nan, C))
    assert "g" not in data
    close(open_snapshots(path, ["u", "g"])["g"], TIMES**2)


def test_exodus_files_of_an_adapted_mesh_are_refused(tmp_path):
    later = shutil.copy(files.exodus(tmp_path), tmp_path / "flow.e-s002")
    with netCDF4.Dataset(later, "a") as file:
        file["time_whole"][:] = TIMES + 2
    assert open_snapshots(tmp_path / "flow.e*").sizes["time"] == 16
    later = shutil.copy(later, tmp_path / "flow.e-s003")
    with netCDF4.Dataset(later, "a") as file:
        file["time_whole"][:], file["connect1"][0] = TIMES + 4, [1, 2, 7]
    with pytest.raises(xdmd.InputError, match=r"the mesh changes.*s003"):
        open_snapshots(tmp_path / "flow.e*")


def test_openfoam_binary_gzipped_uniform_and_derived_fields(tmp_path):
    files.openfoam(tmp_path, binary=True)
    files.foam_field(tmp_path / "0/v", np.array([1.0, 2, 3]))
    (tmp_path / "1/u.gz").write_bytes(gzip.compress((tmp_path / "1/u").read_bytes()))
    (tmp_path / "1/u").unlink()
    with pytest.warns(xdmd.ModelWarning, match="lacks u, which xdmd leaves out"):
        data = open_snapshots(tmp_path)
    close(data["v"], [np.tile([1, 2, 3], (12, 1)), *V])
    close(data["cell_x"], np.arange(12) + 0.5)
    assert data["v"].attrs["units"] == "m s-1"
    close(open_snapshots(tmp_path, "u")["u"], U)
    files.foam_mesh(tmp_path / "finer", range(13))
    shutil.copytree(tmp_path / "finer/constant/polyMesh", tmp_path / "2/polyMesh")
    with pytest.raises(xdmd.InputError, match="the mesh changes"):
        open_snapshots(tmp_path, "u")


@pytest.mark.parametrize("addressed", [True, False])
def test_a_decomposed_case(addressed, tmp_path):
    files.foam_mesh(tmp_path, range(12))
    for n, cells in enumerate([range(5, 12), range(5)]):
        root = tmp_path / f"processor{n}"
        files.foam_mesh(root, cells)
        if addressed:
            addresses = root / "constant/polyMesh/cellProcAddressing"
            files.foam_file(addresses, "labelList")[None] = np.array(cells)
        for time, values in zip(TIMES, U, strict=True):
            files.foam_field(root / f"{time:g}/u", values[cells])
    data = open_snapshots(tmp_path)
    close(data["u"] if addressed else data["u"].sortby("cell_x"), U)


def test_grib_steps_levels_and_members(tmp_path):
    with (tmp_path / "a.grib2").open("wb") as file:
        for n, level, member in np.ndindex(3, 2, 2):
            keys = {"productDefinitionTemplateNumber": 1, "number": member, "step": 6 * n}
            files.grib_message(file, U[n] + level + 10 * member, level=500 + 350 * level, **keys)
            if not level:
                files.grib_message(file, -U[n], shortName="2t", **keys)
    data = open_snapshots(tmp_path)
    close(data["t"].sel(number=1, isobaricInhPa=850), U[:3].reshape(3, 3, 4) + 11, 1e-6)
    close(data["t2m"].sel(number=0), -U[:3].reshape(3, 3, 4), 1e-6)
    assert str(data["time"].values[-1]).startswith("2024-01-01T12")


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize(("name", "mark"), [("a.hds", 1e30), ("a.hds", -999.99), ("a.ucn", -1)])
def test_dry_and_inactive_cells_are_masked(precision, name, mark, tmp_path):
    values = 10 + U.reshape(-1, 2, 2, 3)
    values[:, 0, 1, 1], values[3:, 1, 0, 0] = mark, -1e30
    (field,) = open_snapshots(files.modflow(tmp_path, values, precision, name)).values()
    close(field, np.where((values > 0) & (values < 99), values, np.nan), 1e-6)
    close(field["time"], TIMES)


def test_modflow_6_gives_its_grid_as_flopy_reads_it(tmp_path):
    from flopy.mf6.utils import MfGrdFile

    arrays = {"NCELLS": 12, "NLAY": 2, "NROW": 2, "NCOL": 3, "NJA": 12, "XORIGIN": 100.0}
    arrays |= {"YORIGIN": 50.0, "ANGROT": 30.0, "DELR": [1.0, 2, 4], "DELC": [3.0, 5]}
    arrays |= {"TOP": np.ones(6), "BOTM": np.zeros(12), "IA": np.arange(1, 14)}
    arrays |= {"JA": np.arange(1, 13), "IDOMAIN": [1] * 12, "ICELLTYPE": [0] * 12}
    text = "".join(w.ljust(50) for w in ("GRID DIS", "VERSION 1", "NTXT 16", "LENTXT 100"))
    raw = b""
    for name, values in arrays.items():
        values = np.asarray(values)
        kind, dtype = ("DOUBLE", "f8") if values.dtype.kind == "f" else ("INTEGER", "i4")
        text += f"{name} {kind} NDIM {values.ndim} {values.size if values.ndim else '#'}".ljust(100)
        raw += values.astype(dtype).tobytes()
    (tmp_path / "flow.dis.grb").write_bytes(text.encode() + raw)
    data = open_snapshots(files.modflow(tmp_path))
    grid = MfGrdFile(tmp_path / "flow.dis.grb").modelgrid
    close(data["x"], grid.xcellcenters)
    close(data["y"], grid.ycellcenters)
