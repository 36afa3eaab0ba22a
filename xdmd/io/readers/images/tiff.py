"""TIFF: a picture, a stack of pages, or a GeoTIFF whose bands are the steps."""

import math
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from xdmd.errors import InputError, warn
from xdmd.io.conventions.times import seconds_in
from xdmd.io.formats import Opened, explaining
from xdmd.io.readers.images.geotiff import check_codec, complaints, library, open_bands, open_raster
from xdmd.io.readers.images.pictures import as_frame
from xdmd.io.steps import Frame, Step, Steps
from xdmd.options import Options

#: TIFF's numbers for how a pixel's values are to be shown.
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _YCBCR, _RAW = 0, 1, 2, 3, 6, 32803
#: The weights of red, green and blue in ITU-R 601's luma, as Pillow has them.
_LUMA = np.array([19595, 38470, 7471]) / 2**16
_AXES = {"Z": "z", "C": "channel"}


def _grey(page: Any, values: np.ndarray) -> np.ndarray:
    if "S" in page.axes:
        values = np.moveaxis(values, page.axes.index("S"), -1)
    if page.photometric == _PALETTE:
        colours = page.colormap >> 8
        # A palette that is a ramp through one hue is only a way to show grey levels.
        if (np.diff(colours.astype(int)) >= 0).all() or page.parent.is_imagej:
            return values
        return np.floor(_LUMA @ colours + 0.5)[values]
    if page.photometric in (_RGB, _YCBCR):
        grey = values[..., :3] @ _LUMA
        return np.floor(grey + 0.5).astype(values.dtype) if values.dtype.kind in "iu" else grey
    values = values[..., 0] if "S" in page.axes else values
    if page.photometric == _WHITE_IS_ZERO and values.dtype.kind in "ub":
        return 2**page.bitspersample - 1 - values
    return values


def _read(
    path: Path, places: np.ndarray, dims: list[str], packed: bool, names: Collection[str] | None
) -> Frame:
    """`places` are the offsets of a step's pages, or of their values if these are `packed`."""
    if names is not None and not names:
        return Frame({})
    tifffile, planes = library(), []
    with complaints(), tifffile.TiffFile(path) as file:
        for place in places.ravel().tolist():
            file.filehandle.seek(place)
            if packed:
                page = file.pages.first
                values = file.filehandle.read_array(file.byteorder + page.dtype.char, page.size)
            else:
                page = tifffile.TiffPage(file, index=0)
                values = page.asarray(maxworkers=1)
            planes.append(_grey(page, values.reshape(page.shape)))
    return as_frame(np.reshape(planes, (*places.shape, *planes[0].shape)), dims)


def _full_pages(file: Any) -> list[Any]:
    """Without the previews, overviews and masks."""
    pages = [page.aspage() for page in file.pages]
    return [page for page in pages if not (page.is_reduced or page.is_mask)]


def _pages(file: Any) -> tuple[np.ndarray, str, bool]:
    """The places of the pictures, the letters of their axes, and whether they are packed."""
    first, series = file.pages.first, file.series[0]
    if (len(file.series) > 1 and not file.is_ome) or series.is_multifile:
        return np.array([page.offset for page in _full_pages(file)]), "T", False
    if len(file.series) > 1:
        warn(f"{file.filename} holds {len(file.series)} series of images; the first is read")
    outer = len(series.shape) - len(first.shape)
    shape, axes = series.shape[:outer], series.axes[:outer]
    if series.dataoffset is not None:  # ImageJ lists only the first page of a large stack
        places = series.dataoffset + first.nbytes * np.arange(math.prod(shape))
        return places.reshape(shape), axes, True
    return np.reshape([page.offset for page in series], shape), axes, False


def _interval(file: Any) -> float | None:
    """The seconds between steps, which ImageJ and OME store."""
    if file.is_ome:
        pixels = ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels")
        stored = {} if pixels is None else pixels.attrib
        interval, unit = stored.get("TimeIncrement"), stored.get("TimeIncrementUnit", "s")
    else:
        stored = file.imagej_metadata or {}
        interval, unit = stored.get("finterval"), stored.get("tunit", "s")
    return float(interval or 0) * (seconds_in(unit) or 0) or None


def _open(path: Path) -> Opened | Steps:
    with library().TiffFile(path) as file:
        first = file.pages.first
        check_codec(first)
        places, axes, packed = _pages(file)
        plain = first.photometric == _BLACK_IS_ZERO and not any(first.extrasamples)
        if first.samplesperpixel > 1 and places.size == 1 and (first.is_geotiff or plain):
            return open_bands(path, first)
        if first.samplesperpixel == 1 and (first.is_geotiff or "GDAL_NODATA" in first.tags):
            return open_raster(path, _full_pages(file))
        known = (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _RAW)
        jpeg = first.photometric == _YCBCR and first.compression == 7
        if (first.photometric not in known and not jpeg) or (plain and first.samplesperpixel > 1):
            raise InputError(
                f"{path} has {first.samplesperpixel} values a pixel ({first.photometric!r}), of "
                "which xdmd makes no grey level; save it as grey or RGB"
            )
        interval = _interval(file)
    read = partial(_read, path.absolute())
    if places.size == 1:
        return Steps(
            path, [Step(path, None, partial(read, places.reshape(()), [], packed))], "TIFF"
        )
    along = max(axes.find("T"), 0)
    dims = [_AXES.get(axis, f"dim_{n}") for n, axis in enumerate(axes) if n != along]
    steps = [
        Step(f"step {n} of {path}", interval and n * interval, partial(read, place, dims, packed))
        for n, place in enumerate(map(np.asarray, np.moveaxis(places, along, 0)))
    ]
    return Steps(path, steps, "TIFF", time_attrs={"units": "s"} if interval else {})


def open_tiffs(paths: list[Path], options: Options) -> list[Opened | Steps]:
    parts = []
    for path in paths:
        with explaining(path, "TIFF", last=path == paths[-1] != paths[0]), complaints():
            parts.append(_open(path))
    undated = [p for p in parts if isinstance(p, Opened) and "time" not in p.data.coords]
    if len(undated) > 1:
        warn(
            f"the bands of {undated[0].path} and of the other files are taken for steps, one file "
            "after another; if they are quantities, such as colours, write a file for each band"
        )
    return parts
