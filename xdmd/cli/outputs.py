"""The one table of what the command writes: a file holds what its suffix names, or is refused.

A writer's module is imported when it writes, so that `--help` and a refusal are quick.
"""

import argparse
import os
import shlex
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from xdmd.errors import InputError, require_extra
from xdmd.io import formats
from xdmd.io.paths import sources
from xdmd.runtime.atomic import require_writable
from xdmd.runtime.memory import Budget

if TYPE_CHECKING:
    from xdmd.io.writers.outputs import Result

#: Suffixes that name a format, beside those that xdmd reads or writes.
_OTHER_FORMATS = (
    *(".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp", ".svg", ".pdf", ".eps", ".ps"),
    *(".mp4", ".avi", ".mov", ".mkv", ".webm", ".zip", ".tar", ".gz", ".bz2", ".xz"),
    *(".txt", ".md", ".tex", ".docx", ".json", ".geojson", ".yaml", ".yml", ".toml", ".xml"),
    *(".xls", ".xlsx", ".ods", ".parquet", ".feather", ".arrow", ".sqlite", ".shp", ".gpkg"),
    *(".zarr", ".pkl", ".pickle", ".joblib", ".pt", ".onnx", ".rds", ".ipynb", ".py"),
    *(".stl", ".ply", ".msh", ".cgns", ".plt", ".fits"),
)


def _netcdf(result: "Result", path: Path, history: str, budget: Budget) -> None:
    from xdmd.io.writers.netcdf import write

    write(result.data, path, history)


def _table(result: "Result", path: Path, history: str, budget: Budget) -> None:
    from xdmd.io.writers.table import write_table

    write_table(result, path, budget)


def _pvd(result: "Result", path: Path, history: str, budget: Budget) -> None:
    from xdmd.io.writers.pvd import write_pvd

    write_pvd(result.scene(), path, budget)


def _xdmf(result: "Result", path: Path, history: str, budget: Budget) -> None:
    from xdmd.io.writers.xdmf import write_xdmf

    write_xdmf(result.scene(), path, budget)


def _gif(result: "Result", path: Path, history: str, budget: Budget) -> None:
    from xdmd.report.snapshot_figures import write_gif
    from xdmd.report.snapshots import tracks_of

    write_gif(
        tracks_of(result.data, result.names, result.along, result.time), result.data, path, budget
    )


@dataclass(frozen=True)
class Writer:
    #: Help and messages show the first.
    suffixes: tuple[str, ...]
    #: None for a page, which is no form of a `Result`.
    write: Callable[["Result", Path, str, Budget], None] | None
    #: The optional module that it needs, and the extra that brings it.
    needs: tuple[str, str] | None = None


NETCDF = Writer((*formats.NETCDF.suffixes, ".h5", ".hdf5"), _netcdf)  # netCDF-4 is HDF5
TABLE = Writer((".csv", ".tsv", ".tab"), _table)
PVD = Writer((".pvd",), _pvd)
XDMF = Writer((".xdmf", ".xmf"), _xdmf, ("h5py", "xdmf"))
GIF = Writer((".gif",), _gif)
HTML = Writer((".html", ".htm"), None)

#: What each kind of result can be written as. The first serves a suffix that names no format.
Writers = tuple[Writer, ...]
MODEL: Writers = (NETCDF,)
SCORES: Writers = (NETCDF, TABLE)
FIELDS: Writers = (NETCDF, TABLE, PVD, XDMF)
SNAPSHOTS: Writers = (*FIELDS, GIF)
PAGE: Writers = (HTML,)


def _listed(writers: Writers) -> str:
    *others, last = (writer.suffixes[0] for writer in writers)
    return f"{', '.join(others)} or {last}" if others else last


def add_flag(
    parser: argparse.ArgumentParser, what: str, writers: Writers, required: bool = True
) -> None:
    """Add --output, whose help says that it writes `what`."""
    parser.add_argument(
        "--output",
        "-o",
        required=required,
        metavar="MODEL" if writers is MODEL else "FILE",
        help=f"write {what} to this file: {_listed(writers)}",
    )


def writer_for(output: str | Path, writers: Writers) -> Writer:
    suffix = Path(output).suffix.lower()
    for writer in writers:
        if suffix in writer.suffixes:
            return writer
    is_read = any(suffix in kind.suffixes for kind in formats.FORMATS)
    is_written = any(suffix in writer.suffixes for writer in (*SNAPSHOTS, *PAGE))
    if is_read or is_written or suffix in _OTHER_FORMATS:
        raise InputError(
            f"cannot write {output}: this result is not written as {suffix}; "
            f"end the name in {_listed(writers)}"
        )
    return writers[0]


def protect(output: str | Path, inputs: Iterable[str | Path]) -> None:
    """Refuse an output that cannot be written, or that would replace an input."""
    target = require_writable(output)
    named = [path for path in map(Path, inputs) if path.exists()]
    for path in sources(named) if named else ():
        same = os.path.exists(target) and target.samefile(path)
        if same or path.resolve() in target.resolve().parents:
            raise InputError(
                f"the output {output} would overwrite the input {path}; choose another name"
            )


def check(output: str | None, writers: Writers, inputs: Iterable[str | Path]) -> None:
    """Refuse a bad output before the work starts; None stands for a flag that was not given."""
    if output is None:
        return
    protect(output, inputs)
    if needs := writer_for(output, writers).needs:
        require_extra(*needs, f"writing {output}")


def write(result: "Result", arguments: argparse.Namespace, budget: Budget) -> None:
    """Write `result` to the --output that `check` has passed."""
    writer = writer_for(arguments.output, SNAPSHOTS)
    assert writer.write is not None
    writer.write(result, Path(arguments.output), shlex.join(arguments.words), budget)


def announce(arguments: argparse.Namespace, *written: str | None) -> None:
    """Say which files were written. Call it after `working`, which owns the last line till then."""
    if any(written) and not arguments.quiet:
        print(f"Wrote {' and '.join(filter(None, written))}")
