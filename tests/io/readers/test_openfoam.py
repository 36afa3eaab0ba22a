"""OpenFOAM's dictionaries, as people write them for the first time folder."""

import shutil

import numpy as np
import pytest
import solver_files as files
from solver_files import U
from support import close

import xdmd
from xdmd import open_snapshots


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    case = tmp_path_factory.mktemp("case")
    files.foam_mesh(case, range(3))
    for n in range(1, 4):
        files.foam_text(case / f"{n}/u", f"internalField nonuniform 3({n} {n} 0);")
        files.foam_text(case / f"{n}/v", "internalField uniform (1 1 1);", "Vector")
    return case


@pytest.fixture
def case(written, tmp_path):
    case = shutil.copytree(written, tmp_path / "case")
    files.foam_text(case / "0/v", "internalField uniform (0 0 0);", "Vector")
    (case / "system").mkdir()
    (case / "system/start").write_text("level 7; inlet { level 8; }")
    return case


@pytest.mark.parametrize(
    ("entries", "expected"),
    [
        ("/*\ninternalField uniform 1;\n*/ internalField uniform 2; // internalField 3;", 2),
        ("internalField uniform 1;\ninternalField uniform 2;", 2),
        ("a 4; b $a; a 5; internalField uniform ${b};", 4),
        ("a uniform 4; other { a uniform 5; internalField uniform 6; } internalField $a;", 4),
        ('#include "../system/start"\ninternalField uniform $level;', 7),
        ('#include "<system>/start"\ninternalField uniform $:inlet.level;', 8),
        ('#include "$FOAM_CASE/system/start"\ninternalField uniform $!inlet/level;', 8),
        ('level 1;\n#includeIfPresent "absent"\ninternalField uniform $level;', 1),
        ('a #calc "1; 2";\nb #codeStream { code #{ os << 1; #}; };\ninternalField uniform 3;', 3),
        ("internalField nonuniform List<scalar> 3 (1 // (m)\n 2 /* 9 */ 3);", [1, 2, 3]),
        ("internalField nonuniform List<scalar> 3{2.5};", 2.5),
        ("referenceLevel 1e5; internalField uniform 2;", 100002),
    ],
)
def test_macros_includes_and_comments(case, entries, expected):
    files.foam_text(case / "0/u", entries)
    close(open_snapshots(case)["u"].sel(time=0), np.broadcast_to(expected, 3))


@pytest.mark.parametrize(
    ("entries", "named"),
    [
        ("internalField uniform 1 [bar];", "bar"),
        ("internalField uniform [mm] 1;", "mm"),
        ('internalField uniform #calc "1 + 2";', "#calc"),
        ("internalField uniform #eval{ 1 + 2 };", "#eval"),
        ('level 1;\n#include "absent"\ninternalField uniform $level;', "level"),
        ("internalField { type zonal; defaultValue 0; }", "dictionary"),
    ],
)
def test_what_only_openfoam_can_evaluate_is_named(case, entries, named):
    files.foam_text(case / "0/u", entries)
    assert open_snapshots(case, "v").sizes["time"] == 4
    with pytest.warns(xdmd.ModelWarning, match=f"second step.*{named}"):
        close(open_snapshots(case)["u"][:, 0], [1, 2, 3])
    shutil.move(case / "0/u", case / "2/u")
    with pytest.raises(xdmd.InputError, match=named):
        open_snapshots(case, "u").compute()


@pytest.mark.parametrize(("spelled", "units"), [("[0 2 -2 0 0]", "m2 s-2"), ("[m^2/s]", "m2/s")])
def test_units(case, spelled, units):
    for n in range(4):
        files.foam_text(case / f"{n}/u", f"dimensions {spelled}; internalField uniform {n};")
    assert open_snapshots(case)["u"].attrs["units"] == units


def test_a_symmetric_tensor_is_in_the_order_of_vtks_own_reader(tmp_path):
    from vtkmodules.vtkIOGeometry import vtkOpenFOAMReader

    files.foam_mesh(tmp_path, range(2))
    for n in 1, 2:
        rows = "".join(f"({' '.join(map(str, row))})" for row in U[n].reshape(2, 6))
        entry = f"internalField nonuniform List<symmTensor> 2({rows});"
        files.foam_text(tmp_path / f"{n}/R", entry, "SymmTensor")
    (tmp_path / "constant/polyMesh/boundary").write_text(
        "FoamFile { format ascii; class polyBoundaryMesh; object boundary; }\n"
        "1(walls { type wall; nFaces 10; startFace 1; })"
    )
    faces = tmp_path / "constant/polyMesh/faces"  # VTK wants the length before each list
    faces.write_text(faces.read_text().replace("(", "11(", 1))
    (tmp_path / "system").mkdir()
    (tmp_path / "system/controlDict").write_text("FoamFile { format ascii; class dictionary; }")
    peer = vtkOpenFOAMReader()
    peer.SetFileName(str(tmp_path / "system/controlDict"))
    peer.UpdateInformation()
    peer.UpdateTimeStep(1)
    expected = peer.GetOutput().GetBlock(0).GetCellData().GetArray("R").GetTuple(1)
    close(open_snapshots(tmp_path)["R"][0, 1], expected, 1e-6)


def test_a_mesh_whose_points_move_is_read_on_its_cells(case, tmp_path):
    files.foam_text(case / "0/u", "internalField uniform 0;")
    files.foam_mesh(tmp_path, range(5, 8))
    (case / "2/polyMesh").mkdir()
    shutil.copy(tmp_path / "constant/polyMesh/points", case / "2/polyMesh")
    data = open_snapshots(case)
    close(data["u"][:, 0], [0, 1, 2, 3])
    close(data["cell_x"], [5.5, 6.5, 7.5])
