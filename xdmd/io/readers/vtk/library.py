"""The VTK library: its modules, its arrays, and its way of reporting failures."""

import importlib.util
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from xdmd.errors import require_extra

#: VTK reports failures to one window for the whole process.
_LOCK = threading.Lock()


def vtk(part: str) -> Any:
    if not importlib.util.find_spec("vtkmodules"):  # `import vtk` would load all its graphics
        require_extra("vtk", "vtk", "reading VTK, EnSight or CGNS files")
    return importlib.import_module(f"vtkmodules.{part}")


def as_array(stored: Any) -> np.ndarray:
    return np.array(vtk("util.numpy_support").vtk_to_numpy(stored))


def arrays_of(group: Any) -> dict[str, np.ndarray]:
    """The arrays of numbers among a dataset's point, cell or field data."""
    arrays = filter(None, map(group.GetArray, range(group.GetNumberOfArrays())))
    return {
        name: as_array(array)
        for array in arrays
        if isinstance(name := array.GetName(), str) and not array.IsA("vtkBitArray")
    }


@contextmanager
def raising(warnings: bool = True) -> Iterator[None]:
    """Raise for an error, and for `warnings`. VTK prints them, and hands over what it has."""
    core = vtk("vtkCommonCore")
    with _LOCK:
        before, window = core.vtkOutputWindow.GetInstance(), core.vtkStringOutputWindow()
        core.vtkOutputWindow.SetInstance(window)
        core.vtkLogger.SetStderrVerbosity(core.vtkLogger.VERBOSITY_OFF)
        try:
            yield
        finally:
            core.vtkLogger.SetStderrVerbosity(core.vtkLogger.VERBOSITY_INFO)
            core.vtkOutputWindow.SetInstance(before)
    report = window.GetOutput()
    report = report if isinstance(report, str) else report.decode("latin-1")
    if not warnings:
        report = report.partition("ERROR")[2]
    if lines := report.strip().splitlines():
        raise ValueError(re.sub(r"^\w+ \(\w+\): ", "", lines[min(1, len(lines) - 1)]))
