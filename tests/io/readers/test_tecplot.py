"""The forms that Tecplot's Data Format Guide allows, beside VTK's reader where it knows them."""

import numpy as np
import pytest
import solver_files as files
from solver_files import POINTS, QUADS, TIMES, C, U, spelled
from support import close

import xdmd
from xdmd import open_snapshots
from xdmd.io.conventions import meshes

X, Y = POINTS.T[:2]


def opened(folder, text, **options):
    (folder / "flow.dat").write_text(text)
    return open_snapshots(folder, **options)


@pytest.mark.parametrize(
    "header",
    [
        'TITLE = "a, b = 1"\nVARIABLES = "X [m]", "Y [m]", "u [m/s]"\n',
        'TITLE = run 2 of 5\nVARIABLES="x""y""u"\n',
        "# by a solver\n variables=x y u\n",
        'VARIABLES = "x"\n"y"\n"u"\nDATASETAUXDATA Re="100"\nVARAUXDATA 3 note="ZONE"\n',
        '\ufeffFILETYPE=FULL\r\nVariables= CoordinateX, CoordinateY, u(m/s)\r\nTEXT X=5 T="a"\n',
    ],
)
@pytest.mark.parametrize(
    ("zone", "block"),
    [
        ('ZONE T="t = {t}", I=4, J=3, F=POINT', False),
        ("ZONE T=step at {t} I=4 J=3 ZONETYPE=ORDERED", False),
        ('ZONE I=4 J=3 ZONETYPE=ORDERED\nAUXDATA Common.Time="{t}"', True),
        ("zone i= 4 j =3 solutiontime={t}", False),
        ('ZONE T="a"\n STRANDID=1, SOLUTIONTIME={t}\n I=4, J=3, K=1, ZONETYPE=Ordered\n'
         ' DATAPACKING=BLOCK\n AUXDATA time="9"\n DT=(SINGLE SINGLE DOUBLE )', True),
    ],
)  # fmt: skip
def test_headers_of_ordered_zones(header, zone, block, tmp_path):
    for time, u in zip(TIMES, U, strict=True):
        columns = np.array([X, Y, u])
        header += f"{zone.format(t=time)}\n{spelled(columns if block else columns.T)}\n"
    data = opened(tmp_path, header)
    close(data["u"].sel(y=1), U[:, 4:8])
    close(data["time"], TIMES)


def test_fortrans_numbers(tmp_path):
    rows = "0, 1, 2, 3, 4\n# values\n2*1.5D+00 -2.5d-1 1.0-101 .5\n"
    data = opened(tmp_path, f"VARIABLES=x,u\nZONE I=5 F=BLOCK\n{rows}")
    assert data["u"].values.tolist() == [[1.5, 1.5, -0.25, 1e-101, 0.5]]


def test_a_curved_grid_with_values_in_its_cells(tmp_path):
    text = "VARIABLES=x y c w\n"
    for time, c in zip(TIMES, C, strict=True):
        text += f"ZONE I=4 J=3 SOLUTIONTIME={time} VARLOCATION=([3]=CELLCENTERED) "
        text += f"PASSIVEVARLIST=[4]\n{spelled(X + Y**2, Y, c[:6])}\n"
    data = opened(tmp_path, text)
    close(data["c"].transpose("time", "cell_j", "cell_i"), C[:, :6].reshape(-1, 2, 3))
    close(data["x"], (X + Y**2).reshape(3, 4))


def test_elements_as_vtk_reads_them(tmp_path):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOGeometry import vtkTecplotReader

    zone = "ZONE N=12, E=5, F=FEPOINT, ET=QUADRILATERAL"
    rows = spelled(np.array([X, Y, U[0]]).T, QUADS + 1)
    data = opened(tmp_path, f'VARIABLES="X", "Y", "u"\n{zone}\n{rows}\n')
    peer = vtkTecplotReader()
    peer.SetFileName(str(tmp_path / "flow.dat"))
    peer.Update()
    grid, mesh = peer.GetOutput().GetBlock(0), meshes.mesh_of(data, ["node"]).mesh
    close(data["u"][0], vtk_to_numpy(grid.GetPointData().GetArray("u")), 1e-6)
    close(mesh.points, vtk_to_numpy(grid.GetPoints().GetData()))
    close(mesh.cells.ravel(), vtk_to_numpy(grid.GetCells().GetConnectivityArray()))


def test_zones_that_share_their_mesh(tmp_path):
    data = open_snapshots(files.tecplot(tmp_path))
    close(data["c"], C[:, 2:])
    close(meshes.mesh_of(data, ["cell"]).mesh.cells, QUADS)


@pytest.mark.parametrize("timed", [True, False])
def test_blocks_of_a_step_and_a_boundary(timed, tmp_path):
    text = "VARIABLES=x y u\n"
    for time, u in zip(TIMES, U, strict=True):
        when = f"SOLUTIONTIME={time if timed else 0}"
        text += f"ZONE I=4 J=3 F=BLOCK {when}\n{spelled(X, Y, u)}\n"
        text += f"ZONE I=4 J=3 F=BLOCK {when}\n{spelled(X + 3, Y, -u)}\n"
        text += f"ZONE I=4 F=BLOCK {when}\n{spelled(X[:4], Y[:4], u[:4])}\n"
    close(opened(tmp_path, text)["u"], np.hstack([U, -U]))


def test_the_history_of_a_probe(tmp_path):
    data = opened(tmp_path, f"VARIABLES=Time, lift, x\n{spelled(np.c_[TIMES, U[:, :2]])}")
    close(data["lift"], U[:, 0])
    close(data["time"], TIMES)


def test_rejected_vectors_are_doubted_and_the_advice_works(tmp_path):
    valid = np.where(np.arange(12) == 5, -1, 1)
    header = 'TITLE="C:\\run" VARIABLES="X mm", "Y mm", "U m/s", "CHC", ZONE I=4, J=3, F=POINT'
    for n, u in enumerate(U):
        rows = spelled(np.c_[X, -Y, np.where(X + Y == 0, 9.99e9, u), valid]).replace(" ", ", ")
        (tmp_path / f"run{n}.T000.vec").write_text(f"{header}\n{rows}\n")
    with pytest.warns(xdmd.ModelWarning, match="CHC marks 8%"):
        data = open_snapshots(tmp_path)
    assert (list(data), data["U"].attrs["units"], data["x"].attrs["units"]) == (["U"], "m/s", "mm")
    data = open_snapshots(tmp_path, ["U", "CHC"])
    kept = data.where(data.CHC > 0).drop_vars("CHC")["U"].values.reshape(-1, 12)
    close(kept, np.where((valid > 0) & (X + Y > 0), U, np.nan))


def test_a_table_with_tecplots_suffix_is_a_table(tmp_path):
    data = opened(tmp_path, f"time a b\n{spelled(np.c_[TIMES, U[:, :2]])}\n")
    close(data["time"], TIMES)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("#!TDV112", "binary"),
        ("VARIABLES=x y\nZONE N=3 E=1 FACES=3 ZONETYPE=FEPOLYGON\n0 1 2", "polygon"),
        ("FILETYPE=GRID\nVARIABLES=x y\nZONE I=1\n0 1", "a mesh and no field"),
        ("ZONE I=2\n0 1\n1 2", "does not name its variables"),
        ("VARIABLES=x u\nZONE I=2\n0 1\n1 2\n2 3", "6 numbers, not 4"),
    ],
)
def test_refusals(text, named, tmp_path):
    with pytest.raises(xdmd.InputError, match=named):
        opened(tmp_path, text)
