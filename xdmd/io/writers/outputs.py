"""A result as the writers take it."""

from collections.abc import Hashable
from dataclasses import dataclass

import xarray as xr

from xdmd.io.writers.scene import Scene, scene


@dataclass(frozen=True)
class Result:
    data: xr.Dataset
    #: The variables that are results; the others describe the grid.
    names: list[Hashable]
    #: The dimension that becomes a viewer's steps or a table's rows, and its coordinate.
    #: Fields without steps, such as a source, have None for both.
    along: Hashable = None
    time: Hashable = None

    def scene(self) -> Scene:
        return scene(self.data, self.names, self.along, self.time)
