"""A GeoTIFF's bands, with their values as they are stored, and their place on the map."""

import logging
import re
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import xarray as xr

from xdmd.errors import require_extra, warn
from xdmd.io.conventions.names import numbers_in
from xdmd.io.formats import Opened, explaining
from xdmd.io.readers.arrays import Rows, as_variable
from xdmd.io.readers.images.pictures import pixels
from xdmd.io.steps import Frame, Step, Steps

_NAME = "band"
#: GeoTIFF's codes for a model in degrees, for values that sit at the corners, and for the metre.
_GEOGRAPHIC, _PIXEL_IS_POINT, _METRE = 2, 2, 9001


def library() -> Any:
    return require_extra("tifffile", "images", "reading TIFF")


def check_codec(page: Any) -> None:
    """tifffile unpacks only the plainest compressions by itself."""
    if page.compression not in (1, 8, 32773, 32946) or page.predictor > 2:
        require_extra("imagecodecs", "images", "reading this compressed TIFF")


@contextmanager
def complaints() -> Iterator[None]:
    """Raise the errors that tifffile only logs, before it goes on with the pages that it has."""
    errors: list[str] = []
    thread = threading.get_ident()

    def noted(record: logging.LogRecord) -> bool:
        if record.thread != thread:
            return True
        if record.levelno >= logging.ERROR:
            errors.append(re.sub(r"^<.*?> ", "", record.getMessage()))
        return False

    logging.getLogger("tifffile").addFilter(noted)
    try:
        yield
    except library().TiffFileError as error:  # no ValueError in earlier versions
        raise ValueError(str(error)) from error
    finally:
        logging.getLogger("tifffile").removeFilter(noted)
    if errors:
        raise ValueError(errors[0])


class _Bands(Rows):
    """A page by band, row and column. Only the strips or tiles that are wanted are unpacked."""

    def __init__(self, path: Path, page: Any) -> None:
        self.path, self.offset, self.order = path.absolute(), page.offset, 1
        self.shape = (page.samplesperpixel, page.imagelength, page.imagewidth)
        self.dtype = np.result_type(page.dtype, np.float32)
        rows = page.tilelength or page.rowsperstrip
        self.stored = (page.shaped[-1], rows, page.tilewidth or page.imagewidth)
        self.nodata = float(str(page.tags.valueof("GDAL_NODATA", "nan")).replace(",", "."))

    def _read(self, key: tuple) -> np.ndarray:
        wanted = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        block = np.full([axis.size for axis in wanted], np.nan, self.dtype)
        with explaining(self.path, "TIFF"), complaints(), library().TiffFile(self.path) as file:
            file.filehandle.seek(self.offset)
            page = library().TiffPage(file, index=0)
            if np.isnan(self.nodata):
                block[:] = 0  # what GDAL gives for a tile that is not stored
            tiles = [np.ravel(axis) // size for axis, size in zip(wanted, self.stored, strict=True)]
            counts = [
                -(-whole // size) for whole, size in zip(self.shape, self.stored, strict=True)
            ]
            for place in product(*map(np.unique, tiles)):
                index = int(np.ravel_multi_index(place, counts))
                if size := page.databytecounts[index]:
                    file.filehandle.seek(page.dataoffsets[index])
                    raw = file.filehandle.read(size)
                    tile = page.decode(raw, index, jpegtables=page.jpegtables)[0][0]
                    inside = [numbers == n for numbers, n in zip(tiles, place, strict=True)]
                    parts = zip(wanted, inside, self.stored, strict=True)
                    chosen = [np.ravel(axis)[which] % size for axis, which, size in parts]
                    block[np.ix_(*inside)] = tile.transpose(2, 0, 1)[np.ix_(*chosen)]
        with np.errstate(over="ignore"):
            block[block == self.dtype.type(self.nodata)] = np.nan
        return block.reshape([axis.size for axis in wanted if axis.ndim])


def _grid(page: Any) -> xr.Dataset:
    """The positions of the pixels' centres."""
    keys, tags = page.geotiff_tags or {}, page.tags
    scale, tie = tags.valueof("ModelPixelScaleTag"), tags.valueof("ModelTiepointTag")
    if (matrix := tags.valueof("ModelTransformationTag")) is not None:
        (a, b, _, c), (d, e, _, f) = np.reshape(matrix, (4, 4))[:2]
    elif scale is not None and tie is not None:
        a, b, c = scale[0], 0, tie[3] - scale[0] * tie[0]
        d, e, f = 0, -scale[1], tie[4] + scale[1] * tie[1]
    else:
        return pixels(page.imagelength, page.imagewidth)
    half = 0 if keys.get("GTRasterTypeGeoKey") == _PIXEL_IS_POINT else 0.5
    column = xr.Variable("x", np.arange(page.imagewidth) + half)
    row = xr.Variable("y", np.arange(page.imagelength) + half)
    if b or d:  # turned against the map's axes
        places = {"easting": b * row + a * column + c, "northing": e * row + d * column + f}
    else:
        places = {"x": a * column + c, "y": e * row + f}
    east, north = places.values()
    if keys.get("GTModelTypeGeoKey") == _GEOGRAPHIC:
        east.attrs, north.attrs = {"units": "degrees_east"}, {"units": "degrees_north"}
    elif keys.get("ProjLinearUnitsGeoKey") == _METRE:
        east.attrs = north.attrs = {"units": "m"}
    return xr.Dataset(coords=places)


def _notes(path: Path, page: Any) -> dict[str, list[str]]:
    """What GDAL notes of the bands, by its role."""
    notes: dict[str, list[str]] = {}
    items = ElementTree.fromstring(page.tags.valueof("GDAL_METADATA", "<none/>"))
    for item in sorted(items, key=lambda item: int(item.get("sample", 0))):
        notes.setdefault(item.get("role", ""), []).append(item.text or "")
    if set(map(float, notes.get("scale", ()))) - {1} or any(map(float, notes.get("offset", ()))):
        warn(
            f"the GeoTIFFs in {path.parent} are read as they are stored, without their scale and "
            "offset; to have these applied, convert them with gdal_translate -unscale"
        )
    return notes


def _units(notes: dict[str, list[str]]) -> dict[str, str]:
    return {"units": notes["unittype"][0]} if "unittype" in notes else {}


def open_bands(path: Path, page: Any) -> Opened:
    """The bands as steps, at the dates in their descriptions if they have any."""
    notes, data = _notes(path, page), _grid(page)
    data[_NAME] = as_variable(_Bands(path, page), ("time", "y", "x"))
    data[_NAME].attrs = _units(notes)
    described = [re.sub(r"(?<=\d)[._](?=\d\d)", "-", text) for text in notes.get("description", ())]
    times = numbers_in(described) if len(described) == data.sizes["time"] else None
    if times is not None and times.dtype.kind == "M":
        data = data.assign_coords(time=times)
    return Opened(path, data, "time")


def _read(bands: _Bands, grid: xr.Dataset, attrs: dict, names: Collection[str] | None) -> Frame:
    fields = {}
    if names is None or names:
        fields[_NAME] = as_variable(bands, ("band", "y", "x"))[0].load()
        fields[_NAME].attrs = attrs
    return Frame(fields, grid.copy, [axis.values for axis in grid.coords.values()])


def open_raster(path: Path, pages: list[Any]) -> Steps:
    """Pages of one band, each a step."""
    grid, attrs = _grid(pages[0]), _units(_notes(path, pages[0]))
    reads = [partial(_read, _Bands(path, page), grid, attrs) for page in pages]
    names = [f"page {n} of {path}" for n in range(len(pages))] if len(pages) > 1 else [path]
    return Steps(
        path, [Step(name, None, read) for name, read in zip(names, reads, strict=True)], "TIFF"
    )
