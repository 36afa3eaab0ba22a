"""The formats of which one VTK reader gives every step: VTKHDF, EnSight and CGNS."""

import subprocess
import sys
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any

from xdmd.errors import InputError
from xdmd.io import indexes
from xdmd.io.formats import half_written
from xdmd.io.readers.vtk.datasets import as_frame, leaves
from xdmd.io.readers.vtk.library import raising, vtk
from xdmd.io.steps import Frame, Step, Steps
from xdmd.options import Options

_TRIAL = """
import sys
from vtkmodules.vtkIOEnSight import vtkGenericEnSightReader

reader = vtkGenericEnSightReader()
reader.SetCaseFileName(sys.argv[1])
reader.Update()
reader.UpdateTimeStep(reader.GetMaximumTimeValue())
"""


def _vtkhdf(path: Path) -> Any:
    reader = vtk("vtkIOHDF").vtkHDFReader()
    reader.SetFileName(str(path))
    return reader


def _ensight(path: Path) -> Any:
    reader = vtk("vtkIOEnSight").vtkGenericEnSightReader()
    reader.SetCaseFileName(str(path))
    reader.ReadAllVariablesOn()
    return reader


def _cgns(path: Path) -> Any:
    reader = vtk("vtkIOCGNSReader").vtkCGNSReader()
    reader.SetFileName(str(path))
    with raising(warnings=False):
        reader.UpdateInformation()
    reader.EnableAllBases()
    reader.EnableAllCellArrays()
    reader.EnableAllPointArrays()
    return reader


def _times(reader: Any) -> tuple[float, ...]:
    with raising(warnings=False):
        reader.UpdateInformation()
    key = vtk("vtkCommonExecutionModel").vtkStreamingDemandDrivenPipeline.TIME_STEPS()
    return reader.GetOutputInformation(0).Get(key) or ()


def _read(make: Callable, path: Path, time: float | None, names: Collection[str] | None) -> Frame:
    reader = make(path)
    with raising(warnings=False):
        if time is None:
            reader.Update()
        else:
            reader.UpdateTimeStep(time)
    data = reader.GetOutputDataObject(0)
    if data is None:
        raise ValueError("it holds no dataset")
    return as_frame(list(leaves(data)), time, blocks=not data.IsA("vtkPartitionedDataSet"))


def _open(make: Callable, kind: str, path: Path) -> Steps:
    times, read = _times(make(path)), partial(_read, make, path.absolute())
    if len(times) < 2:
        return Steps(path, [Step(path, None, partial(read, times[0] if times else None))], kind)
    return Steps(path, [Step(f"time {t:g} of {path}", t, partial(read, t)) for t in times], kind)


def open_vtkhdf(path: Path, options: Options) -> Steps:
    return _open(_vtkhdf, "VTKHDF", path)


def _check_lengths(case: Path) -> None:
    """VTK's reader makes up the values that a file of text lacks."""
    entries = indexes.ensight_files(case)
    moving = len(entries.get("model", ())) > 1
    for paths in filter(None, entries.values()):
        longest = max(paths, key=lambda path: path.stat().st_size)
        # Where the mesh has a file a step, the steps may differ in size. The last may be cut.
        for path in paths[-1:] if moving else paths:
            if path.stat().st_size == longest.stat().st_size:
                continue
            raw, whole = path.read_bytes(), longest.read_bytes()
            if b"\0" not in whole and raw.count(b"\n") < whole.count(b"\n"):
                if path == paths[-1]:
                    raise half_written(path, f"it is shorter than {longest.name}")
                raise ValueError(f"{path.name} is shorter than {longest.name}")


def _try_apart(case: Path) -> None:
    """Read the first and the last step in another process, as a file that is cut may crash it."""
    vtk("vtkIOEnSight")
    words = [sys.executable, "-P", "-c", _TRIAL, str(case)]
    if subprocess.run(words, capture_output=True).returncode:
        raise ValueError("VTK's reader crashes on it, or on a file that it lists")


def open_ensight(path: Path, options: Options) -> Steps:
    _check_lengths(path)
    _try_apart(path)
    return _open(_ensight, "EnSight", path)


def open_cgns(path: Path, options: Options) -> Steps:
    found = _open(_cgns, "CGNS", path)
    if len(found.steps) > 1:
        first, last = (found.steps[n].frame(None, "CGNS").fields for n in (0, -1))
        # Where VTK's reader finds no solution for a time, it gives the first without a word.
        if first and all(name in last and first[name].equals(last[name]) for name in first):
            raise InputError(
                f"{path} gives the same solution at all its times; it needs FlowSolutionPointers "
                "that name each step's solution, or else write a file for each step"
            )
    return found
