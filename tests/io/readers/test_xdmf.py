"""XDMF's items and tensors, beside VTK's reader of the format."""

import numpy as np
import pytest
from solver_files import U
from support import close

import xdmd
from xdmd import open_snapshots
from xdmd.cli.command import main
from xdmd.io.conventions import meshes


def item(values, **attrs):
    values = np.asarray(values)
    attrs = {"Dimensions": " ".join(map(str, values.shape)), "Precision": 8} | attrs
    attrs["NumberType"] = "Int" if values.dtype.kind == "i" else "Float"
    spelled = " ".join(f'{key}="{value}"' for key, value in attrs.items())
    return f"<DataItem {spelled}>{' '.join(map(str, values.ravel()))}</DataItem>"


CORNERS = np.vstack([np.zeros(3), np.eye(3)])
TETRAHEDRON = f'<Topology TopologyType="Tetrahedron" NumberOfElements="1">{item([[0, 1, 2, 3]])}'


def series(path, values, kind="Scalar", topology=TETRAHEDRON):
    grids = "".join(
        f'<Grid><Time Value="{n}"/>{topology}</Topology><Geometry>{item(CORNERS)}</Geometry>'
        f'<Attribute Name="u" AttributeType="{kind}">{values(n)}</Attribute></Grid>'
        for n in range(6)
    )
    grids = f'<Grid GridType="Collection" CollectionType="Temporal">{grids}</Grid>'
    path.write_text(f'<Xdmf Version="2.0"><Domain>{grids}</Domain></Xdmf>')
    return path


def as_vtk_reads(path):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    reader = vtkXdmfReader()
    reader.SetFileName(str(path))
    reader.Update()
    return np.array(vtk_to_numpy(reader.GetOutputDataObject(0).GetPointData().GetArray("u")))


def function(text, *parts):
    start = f'<DataItem ItemType="Function" Function="{text}" Dimensions="4">'
    return f"{start}{''.join(map(item, parts))}</DataItem>"


@pytest.mark.parametrize(
    ("text", "size"),
    [("JOIN($1, $0)", 2), ("JOIN($0 ; $1)", 2), ("10 + $0 * $1", 4), ("sqrt(($0 * $0) + 2)", 4)],
)
def test_functions(text, size, tmp_path):
    path = series(tmp_path / "a.xmf", lambda n: function(text, U[n, :size], U[n, -size:]))
    close(open_snapshots(path)["u"][0], as_vtk_reads(path), 1e-6)


def test_values_picked_by_their_coordinates(tmp_path):
    def values(n):
        places = item([[n, k] for k in (5, 1, 2, 0)])
        return f'<DataItem ItemType="Coordinates" Dimensions="4">{places}{item(U)}</DataItem>'

    close(open_snapshots(series(tmp_path / "a.xmf", values))["u"], U[:6, [5, 1, 2, 0]])


@pytest.mark.parametrize(
    ("values", "named"),
    [
        (function("WHERE($0 > 1)", U[0, :4]), "WHERE"),
        (function("$0.size", U[0, :4]), "size"),
        (f'<Function Expression="A" VariableNames="A">{item(U[0, :4])}</Function>', "Function"),
        ('<DataItem Format="Binary" Compression="Zlib" Dimensions="4">a.bin</DataItem>', "zlib"),
        ('<DataItem Format="TIFF" Dimensions="4">a.tif</DataItem>', "tiff"),
    ],
)
def test_what_is_not_read_is_named(values, named, tmp_path):
    with pytest.raises(xdmd.InputError, match=f"does not read.*{named}"):
        open_snapshots(series(tmp_path / "a.xmf", lambda n: values))


def test_a_symmetric_tensor_is_read_and_written_as_vtk_understands_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tensors = np.arange(1.0, 25).reshape(4, 6)
    path = series(tmp_path / "a.xmf", lambda n: item(tensors * 0.5**n), "Tensor6")
    full = as_vtk_reads(path)
    close(open_snapshots(path)["u"][0], full[:, [0, 4, 8, 1, 5, 2]])
    xdmd.fit(path, "dmd", 1).save("model.nc")
    main(["forecast", "model.nc", "-n", "1", "-o", "next.xdmf"])
    close(as_vtk_reads(tmp_path / "next.xdmf"), full * 0.5**6, 1e-6)


def test_a_polyhedron_among_mixed_cells(tmp_path):
    faces = [4, 3, 0, 2, 1, 3, 0, 1, 3, 3, 1, 2, 3, 3, 0, 3, 2]
    topology = f'<Topology TopologyType="Mixed">{item([4, 0, 1, 2, 16, *faces])}'
    data = open_snapshots(series(tmp_path / "a.xmf", lambda n: item(U[n, :4]), topology=topology))
    mesh = meshes.mesh_of(data, ["node"]).mesh
    assert (mesh.types.tolist(), mesh.faces.tolist()) == ([5, 42], faces)


def test_files_of_one_function_each_and_points_that_move(tmp_path):
    text = series(tmp_path / "u.xmf", lambda n: item(U[n, :4])).read_text()
    (tmp_path / "p.xmf").write_text(text.replace('Name="u"', 'Name="p"'))
    data = open_snapshots(tmp_path)
    close([data["u"], data["p"]], [U[:6, :4]] * 2)
    (tmp_path / "u.xmf").write_text(text.replace(item(CORNERS), item(2 * CORNERS), 2))
    close(open_snapshots(tmp_path / "u.xmf")["u"], U[:6, :4])
    with pytest.warns(xdmd.ModelWarning) as caught:
        xdmd.fit(tmp_path / "u.xmf", "dmd")
    assert any("the grid moves" in str(warning.message) for warning in caught)
