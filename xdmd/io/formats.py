"""The one table of formats. Light: a format's module is imported when a file of it is opened."""

import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from xdmd.errors import InputError
from xdmd.io import indexes

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Opened:
    """A stretch of a series: one file, or all the files of a format that has one a step."""

    path: Path
    data: "xr.Dataset"
    #: The time dimension or coordinate, if the user or the format names it.
    dim: str | None


@dataclass(frozen=True)
class Format:
    name: str
    #: module.function in `readers`; it takes a path and the options, and returns an Opened.
    opener: str
    #: In the order in which a folder is searched for them.
    suffixes: tuple[str, ...] = ()
    #: How a file starts.
    signature: bytes | None = None
    #: Whether the opener takes a list of paths and returns a list, since a file may be one step.
    joins: bool = False
    #: Whether tables have its suffixes too, so that only the signature tells.
    borrows: bool = False
    #: The other files that one of this format stands on.
    lists: Callable[[Path], list[Path]] = lambda path: []


GZIP = b"\x1f\x8b"
_HDF5 = rb"(.{512}|.{1024})?\x89HDF\r\n"
#: The header of a record: counts and times, then a right-aligned name in capitals.
_MODFLOW = rb"(.{4})?.{2}\0\0.{2}\0\0.{8}(.{8})?(?=[ -`]{16}.{3}\0) *(HEAD|DRAWDOWN|CONC|TEMP)"
NETCDF = Format("netCDF", "openers.netcdf", (".nc", ".nc4", ".cdf"), rb"CDF[\1\2\5]|" + _HDF5)
ZARR = Format("Zarr", "openers.zarr")
OPENFOAM = Format(
    "OpenFOAM", "openfoam.case.open_case", (".foam", ".openfoam"), lists=indexes.case_files
)
_TABLES = "tables.opener.open_tables"
TEXT = Format("CSV", _TABLES, (".csv", ".tsv", ".tab"), joins=True)
_VTK = (*indexes.BLOCKS, *(f".{p}vt{kind}" for p in ("p", "") for kind in "upirs"), ".vtk")
_ENSIGHT = rb"(?i)(\s*#[^\n]*+)*+\s*FORMAT\s+type:\s*ensight"
_TECPLOT = (
    rb"(?i)(?=.*\b(VARIABLES\s*=|ZONE\b))(\xef\xbb\xbf)?(\s*#[^\n]*+)*+\s*"
    rb"((TITLE|VARIABLES|FILETYPE)\s*=|(DATASETAUXDATA|ZONE)\s[^\n]*=)"
)
_PICTURES = (".png", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm", ".pnm", ".webp", ".jp2", ".gif")
_PICTURE = rb"\x89PNG\r\n|\xff\xd8\xff|GIF8[79]a|RIFF.{4}WEBP"
_VIDEO = rb".{4}ftyp|RIFF.{4}AVI |\x1aE\xdf\xa3"
_VIDEOS = (".mp4", ".avi", ".mov", ".mkv", ".webm", ".m4v", ".mpg", ".mpeg", ".mts", ".wmv", ".ogv")
_GRIB = (".grib", ".grib2", ".grib1", ".grb2", ".grb1", ".grb", ".gb2", ".gb")
#: An index comes before the files that it lists, since a folder stands for its first kind.
FORMATS = (
    NETCDF,
    ZARR,
    OPENFOAM,
    Format(
        "PVD",
        "vtk.files.open_index",
        (".pvd", ".series"),
        rb".*<VTKFile[^>]*type=.Collection",
        lists=lambda path: [file for _, file in indexes.collection(path)],
    ),
    Format(
        "XDMF",
        "xdmf.grids.open_xdmf",
        (".xdmf", ".xmf", ".xdmf2", ".xdmf3"),
        rb".*<Xdmf",
        lists=indexes.heavy_files,
    ),
    Format(
        "EnSight",
        "vtk.transient.open_ensight",
        (".case", ".encas"),
        _ENSIGHT,
        lists=lambda path: [*chain(*indexes.ensight_files(path).values())],
    ),
    Format("VTK", "vtk.files.open_file", _VTK, rb"# vtk DataFile|.*<VTKFile", lists=indexes.pieces),
    Format("VTKHDF", "vtk.transient.open_vtkhdf", (".vtkhdf",)),
    Format("CGNS", "vtk.transient.open_cgns", (".cgns",), rb".{4}ADF Database"),
    Format("Exodus II", "openers.netcdf", (".e", ".exo", ".ex2", ".exii")),
    Format("HDF5", "openers.hdf5_files", (".h5", ".hdf5", ".hdf", ".he5"), _HDF5, True),
    Format(
        "MODFLOW",
        "modflow.open_modflow",
        (".hds", ".hed", ".bhd", ".ucn", ".ddn"),
        _MODFLOW,
        lists=lambda path: [*filter(None, [indexes.grid_file(path)])],
    ),
    Format("GRIB", "grib.open_grib", _GRIB, rb".{0,256}GRIB...[\1\2]"),
    Format(".npy", "openers.npy", (".npy",), rb"\x93NUMPY"),
    Format(".npz", "npz.open_npz", (".npz",), rb"PK\x03\x04.{26}[^\0]*\.npy"),
    Format(".mat", "openers.matlab", (".mat",), rb"MATLAB \d"),
    TEXT,
    Format("Excel", _TABLES, (".xlsx", ".xlsm"), rb"PK\x03\x04.*(\[Content_Types]|xl/)", True),
    Format("Parquet", _TABLES, (".parquet", ".pq"), rb"PAR1", True),
    Format(
        "Tecplot",
        "tecplot.opener.open_tecplot",
        (".tec", ".tp", ".vec", ".v3d", ".plt", ".dat"),
        _TECPLOT,
        joins=True,
        borrows=True,
    ),
    Format(
        "TIFF", "images.tiff.open_tiffs", (".tif", ".tiff", ".btf"), rb"II[*+]\0|MM\0[*+]", True
    ),
    Format("pictures", "images.pictures.open_picture", _PICTURES, _PICTURE),
    Format("video", "images.video.open_video", (*_VIDEOS, ".cine"), _VIDEO),
)
#: Formats that are not read, by how they start, and what to do about each.
_REFUSED = {
    rb"#!(TDV|SZPLT)": "Tecplot's binary format; write it as ASCII",
    rb"GRID DIS": "MODFLOW 6's grid; give the heads or concentrations beside it",
    rb"\x0e\x03\x13\x01": "HDF4; convert it with h4toh5",
    rb"SIMPLE  =": "FITS; save its arrays with numpy",
}
#: Lines of text with numbers in them, or text in UTF-16; no markup.
_TABLE = rb"\xff\xfe|\xfe\xff|(?!\s*(<|{|%PDF))(?=[^\0-\x08]*\Z)[^\n]*\n.*\d"
#: What libraries raise on bytes that they do not expect.
_FAILURES = (
    *(OSError, ValueError, EOFError, LookupError, RuntimeError, TypeError, AttributeError),
    *(ArithmeticError, SyntaxError, struct.error, zlib.error, zipfile.BadZipFile),
)


def is_zarr(folder: Path) -> bool:
    return any((folder / name).exists() for name in ("zarr.json", ".zgroup", ".zarray"))


def format_of(path: Path) -> Format:
    """By suffix, unless the file starts as only another format does."""
    if path.is_dir():
        return ZARR if is_zarr(path) or not is_case(path) else OPENFOAM
    with path.open("rb") as file:
        start = file.read(2048)
    for signature, advice in _REFUSED.items():
        if re.match(signature, start):
            raise InputError(f"xdmd does not read {path}, which is {advice}")
    if start.startswith(GZIP):
        if Path(path.stem).suffix.lower() in (*TEXT.suffixes, ".txt"):
            return TEXT
        raise InputError(f"{path} is compressed, which only a CSV may be; unpack it with gunzip")
    suffix = path.suffix.lower()
    named = next((kind for kind in FORMATS if suffix in kind.suffixes and not kind.borrows), None)
    signed = [k for k in FORMATS if k.signature and re.match(k.signature, start, re.S)]
    if named and (named in signed or not signed or not named.signature or NETCDF in signed):
        return named
    if signed:
        return signed[-1] if start.startswith(b"MATLAB") else signed[0]
    if re.match(_TABLE, start, re.S):
        return TEXT
    raise InputError(
        f"{path} is {'in no format that xdmd reads' if start else 'empty'}; convert it to one of "
        f"{', '.join(kind.name for kind in FORMATS)}, or name an xarray backend with engine"
    )


def is_case(folder: Path) -> bool:
    """Whether `folder` is an OpenFOAM case."""
    marks = ("system/controlDict", "constant/polyMesh", "processor0/constant")
    return any((folder / mark).exists() for mark in marks)


@contextmanager
def explaining(path: object, name: str, last: bool = False) -> Iterator[None]:
    """Turn a library's failure on `path`, which may be the `last` step, into an InputError."""
    try:
        yield
    except InputError:
        raise
    except _FAILURES as error:
        cause = getattr(error, "strerror", None) or str(error).strip().partition("\n")[0][:200]
        if last:
            raise half_written(path, cause) from error
        raise InputError(
            f"cannot read {path} as {name} ({cause}): it is truncated, damaged or of another "
            "format; copy or write it again"
        ) from error


def half_written(step: object, cause: str) -> InputError:
    return InputError(
        f"the last step, {step}, is incomplete ({cause}): a running solver may have half written "
        "it; wait for the solver, or leave that step out"
    )
