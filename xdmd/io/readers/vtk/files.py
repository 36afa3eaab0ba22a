"""VTK's XML and legacy files, one a step, and the indexes that give their times."""

import re
import statistics
from collections import defaultdict
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Any

from xdmd.io import indexes
from xdmd.io.formats import half_written
from xdmd.io.readers.vtk.datasets import adaptive, as_frame, leaves
from xdmd.io.readers.vtk.legacy import check_legacy
from xdmd.io.readers.vtk.library import arrays_of, raising, vtk
from xdmd.io.steps import Frame, Step, Steps
from xdmd.options import Options

_TIMES = ("timevalue", "time")


def _load(path: Path) -> list[tuple[Any, float | None]]:
    """The datasets in a file, each with its stored time."""
    if path.suffix.lower() in indexes.BLOCKS:
        return [part for piece in indexes.pieces(path) for part in _load(piece)]
    for file in path, *indexes.pieces(path):
        with file.open("rb") as stream:
            start = stream.read(2048)
            stream.seek(max(0, file.stat().st_size - 256))
            if not start.startswith(b"# vtk") and b"</VTKFile>" not in stream.read():
                raise ValueError(f"{file.name} ends early")
        if file is path:
            head = start
    if head.startswith(b"# vtk"):
        check_legacy(path)
        reader = vtk("vtkIOLegacy").vtkDataSetReader()
        for kind in "Scalars", "Vectors", "Tensors", "Normals", "Fields":
            getattr(reader, f"ReadAll{kind}On")()
    else:
        declared = re.search(rb"<VTKFile[^>]*?\stype=.(\w+)", head)
        name = declared[1].decode() if declared else ""
        if re.search("AMR|Hierarchical|HyperTree", name):
            raise adaptive(name)
        reader = getattr(vtk("vtkIOXML"), f"vtkXML{name}Reader")()
    reader.SetFileName(str(path))
    with raising():
        reader.Update()
    data = reader.GetOutput()
    if data is None:
        raise ValueError("it holds no dataset")
    stored = arrays_of(data.GetFieldData())
    times = [
        v.item() for key in _TIMES for n, v in stored.items() if n.lower() == key and v.size == 1
    ]
    if not times and head.startswith(b"# vtk"):
        title = head.splitlines()[1].decode("latin-1")
        times = re.findall(rf"(?i)\b(?:time|t)\s*[=:]\s*(-?{indexes.NUMBER})", title)
    return [(part, float(times[0]) if times else None) for part in leaves(data)]


def _read(paths: list[Path], names: Collection[str] | None) -> Frame:
    loaded = [part for path in paths for part in _load(path)]
    time = next((time for _, time in loaded if time is not None), None)
    return as_frame([data for data, _ in loaded], time, paths[0].suffix.lower() in indexes.BLOCKS)


def open_index(path: Path, options: Options) -> Steps:
    files: dict[float, list[Path]] = defaultdict(list)
    for time, file in dict.fromkeys(indexes.collection(path)):
        files[time].append(file.absolute())
    # A step's files are its pieces, unless there are more than usual: then a restart repeats it.
    count = max(statistics.multimode(map(len, files.values())), default=0)
    if count and len(pieces := files[max(files)]) < count:
        raise half_written(pieces[-1], f"{len(pieces)} of {count} pieces")
    steps = [
        Step(files[time][-1], time, partial(_read, files[time][-count:])) for time in sorted(files)
    ]
    return Steps(path, steps, "VTK")


def open_file(path: Path, options: Options) -> Steps:
    return Steps(path, [Step(path, None, partial(_read, [path.absolute()]))], "VTK")
