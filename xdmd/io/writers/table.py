"""Write CSV or TSV: a row for each step, or for each step and point."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xdmd.errors import InputError
from xdmd.io.conventions import meshes
from xdmd.io.conventions.names import ORIGINAL_NAME, for_spreadsheet
from xdmd.io.conventions.places import places
from xdmd.io.conventions.times import ZONE, in_zone
from xdmd.io.readers.tables.tidy import KEY
from xdmd.io.writers.outputs import Result
from xdmd.io.writers.scene import in_blocks, titled
from xdmd.runtime.atomic import atomic
from xdmd.runtime.memory import Budget


def _stamps(times: xr.DataArray) -> np.ndarray:
    """The times as text, in their zone. pandas would give each block a precision of its own."""
    if times.dtype.kind not in "MmO":
        return times.values
    zone = times.attrs.get(ZONE)
    index = in_zone(times.values, zone) if zone else pd.Index(times.values)
    return index.astype(str).to_numpy()


def _keys(field: xr.DataArray, dims: list) -> dict:
    """The columns that say which point a row is of: a tidy table's own, positions, or numbers."""
    labels = {c.attrs[KEY]: c for c in field.coords.values() if KEY in c.attrs and c.ndim}
    located = {c.name: c for c in places(field).values() if KEY not in c.attrs}
    labelled = {dim for coord in labels.values() for dim in coord.dims}
    covered = {dim for coord in located.values() for dim in coord.dims}
    plain = [d for d in dims if d not in labelled and (d in field.coords or d not in covered)]
    return {dim: field[dim] for dim in plain} | labels | located


def write_table(result: Result, path: Path, budget: Budget) -> None:
    data, along, time = result.data, result.along, result.time
    fields = {}
    for name, field in titled(data, result.names).items():
        parts = [dim for dim in field.dims if meshes.is_component(dim)]
        for n, index in enumerate(np.ndindex(*(field.sizes[dim] for dim in parts))):
            part = field.isel(dict(zip(parts, index, strict=True)), drop=True)
            fields[f"{name}:{n}" if parts else name] = part
    widest = max(fields.values(), key=lambda field: len({along, *field.dims}))
    within = [dim for dim in widest.dims if dim != along]
    dims = within if along is None else [along, *within]
    if other := [name for name, field in fields.items() if not set(field.dims) <= set(dims)]:
        raise InputError(
            f"{other[0]} is on other points than {widest.name}, so they make no one table; "
            "write .nc or .pvd"
        )
    stamps: dict = {}
    if along is not None:
        title = data[time].attrs.get(ORIGINAL_NAME, time)
        stamps[title] = xr.Variable(along, _stamps(data[time]))
    columns = stamps | {
        name: entry.variable for name, entry in (_keys(widest, within) | fields).items()
    }
    table = xr.Dataset({f"column {n}": column for n, column in enumerate(columns.values())})
    header = [for_spreadsheet(name) for name in columns]
    # Without the mark, Excel takes UTF-8 for its own code page.
    encoding = "utf-8" if "".join(header).isascii() else "utf-8-sig"
    with atomic(path) as partial, partial.open("w", encoding=encoding, newline="") as file:
        for n, block in enumerate(in_blocks(table, along, budget)):
            rows = block.to_dataframe(dims).reset_index(drop=True)
            for key, (name, column) in zip(table, columns.items(), strict=True):
                if column.dtype.kind in "OUST" and column is not stamps.get(name):
                    rows[key] = rows[key].map(for_spreadsheet)
            separator = "," if path.suffix.lower() == ".csv" else "\t"
            rows.to_csv(file, sep=separator, header=not n and header, index=False)
