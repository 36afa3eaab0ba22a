"""A file as a table. A workbook is read as the text that it shows, by the rules of a CSV."""

import csv
import io
import warnings
from dataclasses import replace
from datetime import datetime, time, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from xdmd.errors import require_extra, warn
from xdmd.io.readers.tables import words
from xdmd.io.readers.tables.delimited import parse
from xdmd.io.readers.tables.lines import read_text
from xdmd.io.readers.tables.table import Table


def _shown(cell: Any) -> str:
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()
    if isinstance(cell, timedelta):
        return str(pd.Timedelta(cell))
    return "" if cell is None else " ".join(str(cell).splitlines())


def _workbook(path: Path) -> Table:
    """The sheet with the most numbers."""
    openpyxl = require_extra("openpyxl", "excel", "reading Excel")
    sheets = {}
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it does not know
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # which some programs write wrongly
            sheets[sheet.title] = list(sheet.values)
    counts = {
        name: sum(type(cell) in (int, float) for row in rows for cell in row)
        for name, rows in sheets.items()
    }
    name = max(counts, key=counts.__getitem__)
    if others := [other for other in counts if other != name and 10 * counts[other] > counts[name]]:
        warn(
            f"in {path} the sheet {name!r} is read, and {', '.join(map(repr, others))} left out; "
            "to use another, give pd.read_excel(path, sheet_name=...)"
        )
    width = max(map(len, sheets[name]), default=0)
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        [*map(_shown, row), *[""] * (width - len(row))] for row in sheets[name]
    )
    return parse(text.getvalue(), f"{path}, sheet {name!r}", "\t")


def _parquet(path: Path) -> Table:
    require_extra("pyarrow", "parquet", "reading Parquet")
    with path.open("rb") as file:
        table = Table.of_frame(pd.read_parquet(file), str(path))
    parts = []
    for name, column in table.columns.items():
        first = column.dropna().iloc[0] if column.dtype == object and column.count() else None
        if isinstance(first, Decimal):
            column = column.astype(float)
        elif isinstance(first, np.ndarray) and first.dtype.kind in "fiu":
            column = pd.DataFrame([[] if v is None else v for v in column]).add_prefix(f"{name}:")
        parts.append(column)
    # A partitioned table keeps the label of each file's series in its folder: station=north.
    for key, _, label in (folder.name.partition("=") for folder in path.parents):
        named = words.LABEL.fullmatch(key) or words.IDENTIFIER.fullmatch(key)
        if label and named and key not in table.kinds:
            parts.append(pd.Series(unquote(label), table.columns.index, name=key))
    return replace(table, columns=pd.concat(parts, axis=1), has_vectors=True)


def read_table(path: Path) -> Table:
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"PAR1" or path.suffix.lower() in (".parquet", ".pq"):
        return _parquet(path)
    if start == b"PK\x03\x04":
        return _workbook(path)
    return parse(read_text(path), str(path))
