"""The binary heads, drawdowns and concentrations of MODFLOW and MT3DMS: a record a layer."""

import re
from collections import defaultdict
from collections.abc import Collection
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import xarray as xr

from xdmd.errors import InputError
from xdmd.io.conventions import meshes
from xdmd.io.formats import explaining, half_written
from xdmd.io.indexes import grid_file
from xdmd.io.steps import Frame, Step, Steps
from xdmd.options import Options

#: MODFLOW 6 marks dry and inactive cells by ±1e30. The older codes let the modeller choose, and
#: these are the customary choices: they count as marks where they lie far from all other values.
_HUGE = 1e19
_MARKS = r"-?9{3,}(\.9*)?|-([1-9])\2{2,}(\.\2*)?|-10{4,}"
#: A record's offset and shape.
Record = tuple[int, tuple[int, ...]]


def _header(start: bytes) -> tuple[np.dtype, np.dtype, int]:
    """The types of a header and of a value, and the size of Fortran's record marks, if any."""
    for mark, real, transport in product((4, 0), ("<f4", "<f8"), (False, True)):
        counts = [("counts", "<i4", 3)] if transport else [("counts", "<i4", 2), ("within", real)]
        kind = np.dtype([*counts, ("time", real), ("text", "S16"), ("sizes", "<i4", 3)])
        # A record's mark is its length.
        marked = not mark or int.from_bytes(start[:4], "little") == kind.itemsize
        if marked and len(start) >= mark + kind.itemsize:
            first = np.frombuffer(start, kind, 1, mark)[0]
            plain = re.fullmatch(rb"[ -~]{16}", first["text"]) and first["text"].strip()
            plain = plain and (not mark or start[4 + kind.itemsize :][:4] == start[:4])
            if plain and first["sizes"].min() > 0 and first["sizes"].max() < 0x20202020:
                return kind, np.dtype(real), mark
    raise ValueError("it does not start with a record of heads or concentrations")


def _records(path: Path) -> tuple[dict[float, dict[str, dict[int, Record]]], np.dtype]:
    """By time, name and layer."""
    steps: dict = defaultdict(lambda: defaultdict(dict))
    size, time = path.stat().st_size, None
    with path.open("rb") as file:
        kind, real, mark = _header(file.read(64))
        at = 0
        while at < size:
            file.seek(at + mark)
            if len(raw := file.read(kind.itemsize)) < kind.itemsize:
                raise half_written(f"the one after time {time} of {path}", "it ends early")
            header = np.frombuffer(raw, kind)[0]
            # By way of text, so that single precision's 0.1 is 0.1.
            time, name = float(str(header["time"])), header["text"].decode("ascii").strip().lower()
            columns, rows, layer = map(int, header["sizes"])
            unstructured = name in ("headu", "drawdownu", "concu")  # from node to node
            shape = (rows - columns + 1,) if unstructured else (rows, columns)
            if min(*shape, layer) < 1 or not np.isfinite(time):
                raise ValueError(f"the record at byte {at} makes no sense")
            at += 3 * mark + kind.itemsize
            name = name.removesuffix("u") if unstructured else name.replace(" ", "_")
            steps[time][name][layer] = at, shape
            at += int(np.prod(shape)) * real.itemsize + mark
    if at > size:
        raise half_written(f"time {time:g} of {path}", "it ends early")
    return steps, real


def _masked(values: np.ndarray, name: str) -> np.ndarray:
    values[~(abs(values) < _HUGE)] = np.nan
    if name.startswith("conc"):  # MT3DMS's mark is often -1, and a concentration is not negative
        values[(values <= -1) & (values == values.round())] = np.nan
    levels = np.unique(values[np.isfinite(values)])
    spelled = {
        v: np.format_float_positional(np.float32(v), trim="-") for v in (*levels[:2], *levels[-2:])
    }
    marks = [value for value, text in spelled.items() if re.fullmatch(_MARKS, text)]
    rest = levels[~np.isin(levels, marks)]
    for mark in marks if len(rest) else ():
        if max(rest[0] - mark, mark - rest[-1]) > np.ptp(rest):
            values[values == mark] = np.nan
    return values


def _read(
    path: Path, real: np.dtype, step: dict, dims: tuple, names: Collection[str] | None
) -> Frame:
    fields = {}
    for name in step if names is None else set(names) & set(step):
        layers = [
            np.fromfile(path, real, int(np.prod(shape)), offset=at).reshape(shape)
            for _, (at, shape) in sorted(step[name].items())
        ]
        values = _masked(np.concatenate(layers) if layers[0].ndim == 1 else np.stack(layers), name)
        fields[name] = xr.Variable(dims, values[:, 0] if len(dims) < values.ndim else values)
    return Frame(fields)


def _grid(path: Path) -> xr.Dataset:
    """MODFLOW 6's binary grid file, which describes each of its arrays in a line of text."""
    with path.open("rb") as file:
        file.seek(100)  # past the kind of grid and the version
        count, length = (int(file.read(50).split()[1]) for _ in range(2))
        arrays = {}
        for name, kind, _, rank, *rest in [file.read(length).split() for _ in range(count)]:
            size = int(np.prod([int(n) for n in rest[: int(rank)]]))
            dtype = {b"INTEGER": "<i4", b"DOUBLE": "<f8"}.get(kind, "S1")
            arrays[name.decode()] = np.fromfile(file, dtype, size)
    turn = np.exp(1j * np.radians(arrays["ANGROT"][0]))
    origin = arrays["XORIGIN"][0] + 1j * arrays["YORIGIN"][0]
    if "DELR" in arrays:
        across, down = (arrays[name].cumsum() - arrays[name] / 2 for name in ("DELR", "DELC"))
        places = origin + turn * (across + 1j * (arrays["DELC"].sum() - down[:, None]))
        dims = ("row", "column")
        return xr.Dataset(coords={"x": (dims, places.real), "y": (dims, places.imag)})
    if "IAVERT" not in arrays:
        return xr.Dataset()
    places = origin + turn * (arrays["VERTICES"][::2] + 1j * arrays["VERTICES"][1::2])
    rings = np.split(arrays["JAVERT"] - 1, arrays["IAVERT"][1:-1] - 1)
    # A ring is clockwise, and ends with its first vertex again. A stream's reach is open.
    closed = all(len(ring) > 3 and ring[0] == ring[-1] for ring in rings)
    rings = [ring[-2::-1] for ring in rings] if closed else rings
    cells = meshes.padded(np.concatenate(rings), np.array(list(map(len, rings))))
    points = np.column_stack([places.real, places.imag])
    shape = meshes.POLYGON if closed else meshes.POLYLINE
    grid = meshes.as_grid(meshes.Mesh.of(points, [(shape, cells)]))
    centres = origin + turn * (arrays["CELLX"] + 1j * arrays["CELLY"])
    return grid.assign_coords(cell_x=("cell", centres.real), cell_y=("cell", centres.imag))


def open_modflow(path: Path, options: Options) -> Steps:
    steps, real = _records(path)
    forms = {
        time: {
            name: {n: shape for n, (_, shape) in layers.items()} for name, layers in step.items()
        }
        for time, step in steps.items()
    }
    times = sorted(steps)
    name, layers = next(iter(forms[times[0]].items()))
    for time in times:
        if (theirs := forms[time].get(name, layers)) != layers:
            if time == times[-1] and theirs.items() < layers.items():
                raise half_written(f"time {time:g} of {path}", "it lacks layers")
            raise meshes.changes(f"time {time:g} of {path}", f"time {times[0]:g}")
    shape, grid = next(iter(layers.values())), xr.Dataset()
    if stored := grid_file(path):
        with explaining(stored, "MODFLOW 6's grid"):
            grid = _grid(stored)
        if grid.coords and np.prod(shape) != grid["cell_x" if "mesh" in grid else "x"].size:
            raise InputError(f"{stored} is not the grid of {path}; run the model again")
    dims: tuple[str, ...] = ("cell",) if "mesh" in grid else ("node",)
    if len(shape) > 1:
        dims = ("layer", "cell") if "mesh" in grid else ("layer", "row", "column")
        counted = dict(zip(dims[1:], shape, strict=True)) if len(dims) > 2 else {}
        numbers = {dim: np.arange(1, size + 1) for dim, size in counted.items()}
        grid = grid.assign_coords({"layer": sorted(layers), **numbers})
    series = [
        Step(
            f"time {t:g} of {path}", t, partial(_read, path.absolute(), real, dict(steps[t]), dims)
        )
        for t in times
    ]
    return Steps(path, series, "MODFLOW", grid, apart=True)
