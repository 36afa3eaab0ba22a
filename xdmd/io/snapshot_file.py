"""The pipeline's snapshot file: chunked netCDF that says what its state, time and inputs are."""

import json
import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from xdmd._version import __version__
from xdmd.errors import InputError
from xdmd.io.readers.netcdf import open_netcdf

FORMAT_VERSION = 1
TESTS = "tests"


def header(
    state: Iterable[Hashable], time: str, inputs: Iterable[Hashable], **provenance: object
) -> dict:
    """The global attributes of a snapshot file."""
    roles = {"state": list(map(str, state)), "time": time, "inputs": list(map(str, inputs))}
    return {
        "format_version": FORMAT_VERSION,
        "xdmd_version": __version__,
        "xdmd_roles": json.dumps(roles),
        **provenance,
    }


def chunk_sizes(sizes: dict, leading: list) -> tuple[int, ...]:
    """Chunks that are cheap to read both ways: a snapshot at a time, and a band through all."""
    count = math.prod(sizes[dim] for dim in leading)
    points = math.prod(sizes.values()) // count
    room = max(512, 2_000_000 // count) if count <= points else 65536
    chunks = {}
    for dim in reversed([dim for dim in sizes if dim not in leading]):
        chunks[dim] = min(sizes[dim], max(1, room))
        room //= sizes[dim]
    depth = max(1, 16384 // math.prod(chunks.values()))
    chunks |= {dim: 1 for dim in leading} | {leading[0]: min(sizes[leading[0]], depth)}
    return tuple(chunks[dim] for dim in sizes)


def chunked(data: xr.Dataset, names: Iterable[Hashable], leading: list) -> xr.Dataset:
    """`data` with the file's chunks set on the variables `names`, and checksums on all numbers."""
    data = data.copy()
    for name in names:
        kept = {k: v for k, v in data[name].encoding.items() if k == "grid_mapping"}
        data[name].encoding = kept | {"chunksizes": chunk_sizes(dict(data[name].sizes), leading)}
    for variable in data.variables.values():
        if variable.ndim and variable.size and variable.dtype.kind in "fiucmM":
            variable.encoding |= {"fletcher32": True, "contiguous": False}
    return data


@dataclass(frozen=True)
class SnapshotFile:
    path: Path
    data: xr.Dataset
    state: list[str]
    #: The time coordinate, and its dimension.
    time: str
    dim: str
    inputs: list[str]

    @classmethod
    def open(cls, path: Path) -> "SnapshotFile":
        data = open_netcdf(path)
        if data.attrs.get("format_version") != FORMAT_VERSION:
            raise InputError(f"{path} is of a newer format than xdmd {__version__} reads; upgrade")
        roles = json.loads(data.attrs["xdmd_roles"])
        time = roles["time"]
        return cls(path, data, roles["state"], time, str(data[time].dims[0]), roles["inputs"])

    @property
    def is_simulated(self) -> bool:
        """Whether one of xdmd's solvers made the snapshots, and not a user."""
        return "equation" in self.data.attrs

    @property
    def is_ensemble(self) -> bool:
        return "members" in self.data.attrs

    def tests(self) -> dict[str, xr.Dataset]:
        """The trajectories from the test states, by name."""
        cases = json.loads(self.data.attrs.get("cases", "[]"))
        return {case: open_netcdf(self.path, group=f"{TESTS}/{case}") for case in cases}
