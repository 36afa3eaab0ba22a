"""The formats of which one VTK reader gives every step: VTKHDF, EnSight and CGNS."""

from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any

from xdmd.io.readers.vtk.datasets import as_frame, leaves
from xdmd.io.readers.vtk.library import raising, vtk
from xdmd.io.steps import Frame, Step, Steps
from xdmd.options import Options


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


def _open(make: Callable, kind: str, path: Path, options: Options) -> Steps:
    times, read = _times(make(path)), partial(_read, make, path.absolute())
    if len(times) < 2:
        return Steps(path, [Step(path, None, partial(read, times[0] if times else None))], kind)
    return Steps(path, [Step(f"time {t:g} of {path}", t, partial(read, t)) for t in times], kind)


open_vtkhdf = partial(_open, _vtkhdf, "VTKHDF")
open_ensight = partial(_open, _ensight, "EnSight")
open_cgns = partial(_open, _cgns, "CGNS")
