"""One small series in each solver's format, written by that format's own library."""

import netCDF4
import numpy as np
import pandas as pd
from support import waves

STEPS = 8
TIMES = 0.25 * np.arange(1, STEPS + 1)
#: Twelve nodes, four to a row, under two triangles and five quadrilaterals.
POINTS = np.array([(x, y, 0.0) for y in range(3) for x in range(4)])
TRIANGLES = np.array([[0, 1, 5], [0, 5, 4]])
QUADS = np.array([[n, n + 1, n + 5, n + 4] for n in (1, 2, 4, 5, 6)])
#: A scalar and a vector at the nodes, and a scalar in the cells.
U, V, C = np.split(waves(STEPS, 12 + 36 + 7), [12, 48], axis=1)
V = V.reshape(STEPS, 12, 3)


def vtk_step(n, points=POINTS, time=None):
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkCommonDataModel import vtkUnstructuredGrid

    grid, nodes = vtkUnstructuredGrid(), vtkPoints()
    nodes.SetData(numpy_to_vtk(points, deep=True))
    grid.SetPoints(nodes)
    for cell in [*TRIANGLES, *QUADS]:
        grid.InsertNextCell({3: 5, 4: 9}[len(cell)], len(cell), cell.tolist())
    attach(grid.GetPointData(), u=U[n], v=V[n])
    attach(grid.GetCellData(), c=C[n], MaterialIDs=np.arange(7))
    attach(grid.GetFieldData(), **({} if time is None else {"TimeValue": np.array([time])}))
    return grid


def attach(group, **arrays):
    from vtkmodules.util.numpy_support import numpy_to_vtk

    for name, values in arrays.items():
        array = numpy_to_vtk(np.ascontiguousarray(values), deep=True)
        array.SetName(name)
        group.AddArray(array)


def save_vtk(data, path, **settings):
    from vtkmodules import vtkIOLegacy, vtkIOXML

    legacy = path.suffix == ".vtk"
    kind = getattr(vtkIOXML, f"vtkXML{data.GetClassName()[3:]}Writer")
    writer = vtkIOLegacy.vtkDataSetWriter() if legacy else kind()
    for name, value in settings.items():
        getattr(writer, f"Set{name}")(value)
    writer.SetFileName(str(path))
    writer.SetInputData(data)
    assert writer.Write()
    return path


def pvd(folder):
    for n in range(STEPS):
        save_vtk(vtk_step(n), folder / f"flow_{n}.vtu")
    rows = "".join(f'<DataSet timestep="{t}" file="flow_{n}.vtu"/>' for n, t in enumerate(TIMES))
    path = folder / "flow.pvd"
    path.write_text(f'<VTKFile type="Collection"><Collection>{rows}</Collection></VTKFile>')
    return path


def legacy(folder):
    for n, time in enumerate(TIMES):
        save_vtk(vtk_step(n, time=time), folder / f"flow_{n}.vtk", FileType=2)
    return folder


def vtkhdf(folder):
    """By its specification, as VTK 9.3 writes no steps."""
    import h5py

    zeros, steps = np.zeros(STEPS, int), np.arange(STEPS)
    arrays = {"NumberOfPoints": [12], "NumberOfCells": [7], "NumberOfConnectivityIds": [26]}
    arrays |= {"Points": POINTS, "Connectivity": [*TRIANGLES.flat, *QUADS.flat]}
    arrays |= {"Offsets": [0, 3, *range(6, 27, 4)], "Types": np.uint8([5, 5, 9, 9, 9, 9, 9])}
    arrays |= {"Steps/Values": TIMES, "Steps/NumberOfParts": zeros + 1}
    arrays |= {f"Steps/{kind}Offsets": zeros for kind in ("Part", "Point")}
    arrays |= {f"Steps/{kind}Offsets": zeros[:, None] for kind in ("Cell", "ConnectivityId")}
    for place, name, values in ("Point", "u", U), ("Point", "v", V), ("Cell", "c", C):
        arrays[f"{place}Data/{name}"] = np.concatenate(values)
        arrays[f"Steps/{place}DataOffsets/{name}"] = steps * values.shape[1]
    with h5py.File(folder / "flow.vtkhdf", "w") as file:
        root = file.create_group("VTKHDF")
        root.attrs.update(Version=[2, 0], Type=np.bytes_("UnstructuredGrid"))
        root.update(arrays)
        root["Steps"].attrs["NSteps"] = STEPS
    return folder / "flow.vtkhdf"


def ensight(folder, binary=False):
    """EnSight Gold by its manual, with a second part that is the mesh's lower edge."""

    def write(name, *entries):
        with (folder / name).open("wb") as file:
            for entry in entries:
                values = np.asarray(entry)
                dtype, form = ("i4", "%10d") if values.dtype.kind == "i" else ("f4", "%12.5e")
                if isinstance(entry, str):
                    file.write(entry.encode().ljust(80) if binary else f"{entry}\n".encode())
                elif binary:
                    file.write(values.astype(dtype).tobytes())
                else:
                    np.savetxt(file, np.atleast_1d(values), form, delimiter="")

    start = ["C Binary"] if binary else []
    start += ["flow", "on a plate", "node id off", "element id off"]
    plate = ["part", 1, "plate", "coordinates", 12, *POINTS.T, "tria3", 2, TRIANGLES + 1]
    edge = ["part", 2, "edge", "coordinates", 2, *POINTS[:2].T, "bar2", 1, [[1, 2]]]
    write("flow.geo", *start, *plate, "quad4", 5, QUADS + 1, *edge)
    for n in range(STEPS):
        for name, values in ("u", U[n]), ("v", V[n]):
            parts = ["part", 1, "coordinates", values.T.ravel(), "part", 2, "coordinates"]
            write(f"flow.{name}{n:02}", name, *parts, values[:2].T.ravel())
        write(f"flow.c{n:02}", "c", "part", 1, "tria3", C[n, :2], "quad4", C[n, 2:])
    (folder / "flow.case").write_text(
        "FORMAT\ntype: ensight gold\nGEOMETRY\nmodel: flow.geo\nVARIABLE\n"
        "scalar per node: 1 u flow.u**\nvector per node: 1 v flow.v**\n"
        f"scalar per element: 1 c flow.c**\nTIME\ntime set: 1\nnumber of steps: {STEPS}\n"
        f"filename start number: 0\nfilename increment: 1\ntime values: {str(TIMES)[1:-1]}\n"
    )
    return folder / "flow.case"


def cgns(folder, pointers="FlowSolutionPointers"):
    """By the standard's mapping to HDF5, in which each node is a group."""
    import h5py

    def node(parent, name, label, values=None):
        group, kind = parent.create_group(name, track_order=True), "MT"
        if values is not None:
            values = np.int8(list(values)) if isinstance(values, bytes) else np.asarray(values)
            values = values.astype("i4") if values.dtype == np.int64 else values
            kind = {"i1": "C1", "i4": "I4", "f4": "R4", "f8": "R8"}[values.dtype.str[1:]]
            group[" data"] = values
        for key, text, size in ("name", name, 33), ("label", label, 33), ("type", kind, 3):
            group.attrs.create(key, text.encode(), dtype=f"S{size}")
        return group

    with h5py.File(folder / "flow.cgns", "w", track_order=True) as file:
        node(file, "CGNSLibraryVersion", "CGNSLibraryVersion_t", np.float32([3.3]))
        base = node(file, "Base", "CGNSBase_t", [2, 3])
        steps = node(base, "Steps", "BaseIterativeData_t", [STEPS])
        node(steps, "TimeValues", "DataArray_t", TIMES)
        zone = node(base, "Zone", "Zone_t", [[12], [7], [0]])
        node(zone, "ZoneType", "ZoneType_t", b"Unstructured")
        grid = node(zone, "GridCoordinates", "GridCoordinates_t")
        for axis, values in zip("XYZ", POINTS.T, strict=True):
            node(grid, f"Coordinate{axis}", "DataArray_t", values)
        for kind, cells, span in (5, TRIANGLES, [1, 2]), (7, QUADS, [3, 7]):
            section = node(zone, f"Cells{kind}", "Elements_t", [kind, 0])
            node(section, "ElementRange", "IndexRange_t", span)
            node(section, "ElementConnectivity", "DataArray_t", cells.ravel() + 1)
        names = [f"Flow{'ABCDEFGH'[n]}" for n in range(STEPS)]
        letters = np.int8([list(name.ljust(32).encode()) for name in names])
        iterative = node(zone, "ZoneIterativeData", "ZoneIterativeData_t")
        node(iterative, pointers, "DataArray_t", letters)
        for name, u, v in zip(names, U, V, strict=True):
            solution = node(zone, name, "FlowSolution_t")
            for field, values in zip(("u", "vX", "vY", "vZ"), (u, *v.T), strict=True):
                node(solution, field, "DataArray_t", values)
    return folder / "flow.cgns"


def xdmf(folder, data_format="HDF"):
    import contextlib

    import meshio

    with contextlib.chdir(folder), meshio.xdmf.TimeSeriesWriter("flow.xdmf", data_format) as writer:
        writer.write_points_cells(POINTS, [("triangle", TRIANGLES), ("quad", QUADS)])
        for n, time in enumerate(TIMES):
            writer.write_data(time, {"u": U[n], "v": V[n]}, {"c": [C[n, :2], C[n, 2:]]})
    return folder / "flow.xdmf"


def hdf5(folder):
    import h5py

    with h5py.File(folder / "flow.h5", "w") as file:
        file["results/u"], file["results/time"], file["grid/x"] = U.T, TIMES, np.arange(12.0)
    return folder / "flow.h5"


def npz(folder):
    np.savez_compressed(folder / "flow.npz", u=U.T, t=TIMES, x=np.arange(12.0))
    return folder / "flow.npz"


def exodus(folder, old=False):
    """As the Exodus library lays it out; `old` is its form with one array for all variables."""
    with netCDF4.Dataset(folder / "flow.e", "w", format="NETCDF3_64BIT_OFFSET") as file:

        def put(name, dims, values, **attrs):
            values = np.asarray(values)
            values = values.astype("i4") if values.dtype.kind == "i" else values
            for dim, size in zip(dims.split(), values.shape, strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, None if dim == "time_step" else size)
            variable = file.createVariable(name, values.dtype, dims.split())
            variable[:] = values
            variable.setncatts(attrs)

        file.createDimension("num_elem", 7)
        put("time_whole", "time_step", TIMES)
        for kind, names in {"nod": ["u", "w\0junk"], "elem": ["c", "d"], "glo": ["g"]}.items():
            letters = np.array(names, "S33").view("S1").reshape(-1, 33)
            put(f"name_{kind}_var", f"num_{kind}_var len_name", letters)
        if old:
            put("coord", "num_dim num_nodes", POINTS.T[:2])
            put("vals_nod_var", "time_step num_nod_var num_nodes", np.stack([U, 2 * U], 1))
        for n in () if old else (0, 1):
            put(f"coord{'xy'[n]}", "num_nodes", POINTS[:, n])
            put(f"vals_nod_var{n + 1}", "time_step num_nodes", (n + 1) * U)
        for n, (cells, kind, c) in enumerate(
            [(TRIANGLES, "TRI3", C[:, :2]), (QUADS, "quad", C[:, 2:])], 1
        ):
            put(f"connect{n}", f"num_el_in_blk{n} num_nod_per_el{n}", cells + 1, elem_type=kind)
            put(f"vals_elem_var1eb{n}", f"time_step num_el_in_blk{n}", c)
        put("vals_elem_var2eb2", "time_step num_el_in_blk2", C[:, 2:])
        put("vals_glo_var", "time_step num_glo_var", TIMES[:, None] ** 2)
    return folder / "flow.e"


def foam_file(path, kind, binary=False):
    import foamlib

    path.parent.mkdir(parents=True, exist_ok=True)
    file = (foamlib.FoamFieldFile if kind.startswith("vol") else foamlib.FoamFile)(path)
    form = "binary" if binary else "ascii"
    file["FoamFile"] = {"version": 2.0, "format": form, "class": kind, "object": path.name}
    return file


def foam_mesh(root, cells):
    """Unit cubes, one at each x of `cells`; each is given a face to the next."""
    count = len(cells)
    xs = [*cells, cells[-1] + 1]
    points = np.array([(x, y, z) for x in xs for y, z in [(0, 0), (1, 0), (1, 1), (0, 1)]], float)
    rings = np.arange(4 * count + 4).reshape(-1, 4)
    faces = [*rings[1:], rings[0, ::-1]]
    owner = [*range(count), 0]
    for n in range(count):
        faces += [
            [rings[n, k - 1], rings[n, k], rings[n + 1, k], rings[n + 1, k - 1]] for k in range(4)
        ]
        owner += [n] * 4
    lists = {"points": points, "faces": list(map(np.array, faces)), "owner": np.array(owner)}
    for name, values in (lists | {"neighbour": np.arange(1, count)}).items():
        kind = {"points": "vectorField", "faces": "faceList"}.get(name, "labelList")
        foam_file(root / "constant/polyMesh" / name, kind)[None] = values


def foam_field(path, values, binary=False):
    vector = np.shape(values)[-1:] == (3,)
    with foam_file(path, "volVectorField" if vector else "volScalarField", binary) as file:
        file.dimensions, file.internal_field = [0, 1, -1, 0, 0, 0, 0], values
        file.boundary_field = {"walls": {"type": "zeroGradient"}}


def foam_text(path, entries, kind="Scalar"):
    """A field as people type it, which foamlib would put into its own words."""
    path.parent.mkdir(exist_ok=True)
    header = f"FoamFile {{ format ascii; class vol{kind}Field; object {path.name}; }}"
    boundary = "boundaryField { walls { type zeroGradient; } }"
    path.write_text(f"{header}\ndimensions [0 0 0 0 0 0 0];\n{entries}\n{boundary}\n")


def openfoam(folder, binary=False):
    foam_mesh(folder, range(12))
    for n, time in enumerate(TIMES):
        foam_field(folder / f"{time:g}/u", U[n], binary)
        foam_field(folder / f"{time:g}/v", V[n], binary)
    return folder


def modflow(folder, values=None, precision="double", name="flow.hds"):
    """By default two layers of two rows."""
    from flopy.utils import BinaryHeader, Util2d

    values = U.reshape(-1, 2, 2, 3) if values is None else values
    real, kind = {"double": "f8", "single": "f4"}[precision], "ucn" if "ucn" in name else "head"
    with (folder / name).open("wb") as file:
        for n, layer in np.ndindex(values.shape[:2]):
            header = {"kstp": n + 1, "kper": 1, "totim": TIMES[n], "ilay": layer + 1}
            header |= (
                {"ntrans": 1, "text": "CONCENTRATION"}
                if kind == "ucn"
                else {"pertim": TIMES[n], "text": "HEAD"}
            )
            rows, columns = shape = values.shape[2:]
            header = BinaryHeader.create(kind, precision, nrow=rows, ncol=columns, **header)
            Util2d.write_bin(shape, file, values[n, layer].astype(real), header_data=header)
    return folder / name


def grib_message(file, values, **keys):
    import eccodes

    message = eccodes.codes_grib_new_from_samples("regular_ll_pl_grib2")
    grid = {"Ni": 4, "Nj": 3, "iDirectionIncrementInDegrees": 1, "jDirectionIncrementInDegrees": 1}
    for place, (latitude, longitude) in {"First": (2, 0), "Last": (0, 3)}.items():
        grid[f"latitudeOf{place}GridPointInDegrees"] = latitude
        grid[f"longitudeOf{place}GridPointInDegrees"] = longitude
    start = {"dataDate": 20240101, "dataTime": 0, "packingType": "grid_ieee"}
    for key, value in (grid | start | keys).items():
        eccodes.codes_set(message, key, value)
    eccodes.codes_set_values(message, values)
    eccodes.codes_write(message, file)
    eccodes.codes_release(message)


def grib(folder):
    with (folder / "flow.grib").open("wb") as file:
        for n in range(STEPS):
            grib_message(file, U[n], shortName="u", dataTime=100 * n)
    return folder / "flow.grib"


def spelled(*arrays):
    """A line of text for each row."""
    rows = (row for array in arrays for row in np.atleast_2d(array).tolist())
    return "\n".join(" ".join(map(str, row)) for row in rows)


def tecplot(folder):
    """By the Data Format Guide: the first zone has the mesh, and the others share it."""
    text = 'TITLE="flow"\nVARIABLES="x" "y" "u" "c"\n'
    for n, time in enumerate(TIMES):
        text += f'ZONE T="plate", SOLUTIONTIME={time}, NODES=12, ELEMENTS=5, DATAPACKING=BLOCK\n'
        text += "ZONETYPE=FEQUADRILATERAL, VARLOCATION=([4]=CELLCENTERED)\n"
        if n:
            text += f"VARSHARELIST=([1-2]), CONNECTIVITYSHAREZONE=1\n{spelled(U[n], C[n, 2:])}\n"
        else:
            text += f"{spelled(POINTS.T[:2], U[n], C[n, 2:], QUADS + 1)}\n"
    (folder / "flow.dat").write_text(text)
    return folder / "flow.dat"


def geotiff_tags(descriptions=()):
    """As GDAL writes them: pixels of 0.5 by 0.25 degrees from 10 E, 50 N, and no data at -9999."""
    keys = [1, 1, 0, 2, 1024, 0, 1, 2, 1025, 0, 1, 1]
    items = "".join(
        f'<Item name="DESCRIPTION" sample="{n}" role="description">{text}</Item>'
        for n, text in enumerate(descriptions)
    )
    return [
        (33550, "d", 3, (0.5, 0.25, 0)),
        (33922, "d", 6, (0, 0, 0, 10, 50, 0)),
        (34735, "H", len(keys), keys),
        (42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>"),
        (42113, "s", 0, "-9999"),
    ]


def film(path, codec, count, size):
    """A wave that travels, at NTSC's frame rate, with frames that depend on later ones."""
    from fractions import Fraction

    import av

    y, x = np.indices(size)
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, Fraction(30000, 1001))
        stream.height, stream.width = size
        stream.pix_fmt = "yuvj420p" if codec == "mjpeg" else "yuv420p"
        stream.options = {} if codec == "mjpeg" else {"g": "12", "bf": "2"}
        for n in range(count):
            grey = (128 + 100 * np.sin(0.2 * x + 0.1 * y - 0.3 * n)).astype("u1")
            container.mux(stream.encode(av.VideoFrame.from_ndarray(grey, "gray")))
        container.mux(stream.encode())
    return path


def paraview_csv(folder):
    for n, time in enumerate(TIMES):
        columns = {"Time": time, "u": U[n]} | {f"v:{k}": V[n, :, k] for k in range(3)}
        columns |= {f"Points:{k}": POINTS[:, k] for k in range(3)}
        pd.DataFrame(columns).to_csv(folder / f"flow_{n}.csv", index=False)
    return folder


#: Each writes into a folder, and returns the path to give. All have the field `u`.
WRITERS = [pvd, legacy, xdmf, hdf5, npz, exodus, openfoam, modflow, grib, paraview_csv, tecplot]
