"""What a reader hands over when its format is stored a step at a time.

A reader lists the steps that it finds, in any order, and says how to read one. To date, order,
compare and join them is the assembly's job.
"""

import hashlib
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xdmd.io.formats import explaining


@dataclass(frozen=True)
class Frame:
    """The content of one step."""

    fields: dict[str, xr.Variable]
    #: Makes the coordinates and the mesh, which is done for few steps.
    grid: Callable[[], xr.Dataset] = xr.Dataset
    #: The arrays that `grid` is made from. Where they differ between steps, the grids are compared.
    geometry: Sequence[np.ndarray] = ()
    time: Any = None

    def digest(self) -> bytes:
        return hashlib.sha256(b"".join(map(_as_bytes, self.geometry))).digest()


def _as_bytes(array: np.ndarray) -> bytes:
    if array.dtype.kind == "f":
        # Single precision, since a restart may write the same mesh with other digits.
        return (array.astype("f4") + 0).tobytes()
    return array.astype("i8" if array.dtype.kind in "iub" else str).tobytes()


@dataclass(frozen=True)
class Step:
    #: The Path of a file of one step, whose name may date it; otherwise words for messages.
    name: Any
    #: None if it takes the Frame to know it, or if the step has none.
    time: Any
    #: Reads at least the fields that it is given, or with None all. It is sent to workers.
    read: Callable[[Collection[str] | None], Frame] = field(repr=False)

    def frame(self, names: Collection[str] | None, kind: str, last: bool = False) -> Frame:
        with explaining(self.name, kind, last):
            return self.read(names)


@dataclass(frozen=True)
class Steps:
    """The steps of a file, an index or a case."""

    path: Path
    steps: Sequence[Step]
    #: The name of the format, for messages.
    kind: str
    #: The grid, if the format gives all steps the same one. Otherwise each Frame has its own.
    grid: xr.Dataset | None = None
    #: Whether one field can be read without the others. If not, a step is parsed once for all.
    apart: bool = False
    #: Such as the units of the times.
    time_attrs: dict = field(default_factory=dict)
