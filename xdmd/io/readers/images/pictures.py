"""The pictures that Pillow reads: one a step, or the frames of an animation."""

from collections.abc import Callable, Collection, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from PIL import Image

from xdmd.errors import InputError
from xdmd.io.formats import Opened, explaining
from xdmd.io.readers.arrays import Rows, as_variable
from xdmd.io.steps import Frame, Step, Steps
from xdmd.options import Options

GREY = "grey"
GREY_ATTRS = {"long_name": "grey level"}


def pixels(height: int, width: int) -> xr.Dataset:
    """The grid of a picture. Its first row is at the top, so y falls."""
    units = {"units": "pixel"}
    y, x = np.arange(height)[::-1], np.arange(width)
    return xr.Dataset(coords={"y": ("y", y, units), "x": ("x", x, units)})


def as_frame(values: np.ndarray, outer: Collection[str] = ()) -> Frame:
    """A step of grey levels, whose last two axes are the rows and the columns."""
    values = values.astype(np.result_type(values.dtype, np.float32), copy=False)
    field = xr.Variable((*outer, "y", "x"), values, GREY_ATTRS)
    return Frame({GREY: field}, partial(pixels, *values.shape[-2:]))


def as_film(path: Path, frames: Rows, times: np.ndarray) -> Opened:
    """`frames` of grey levels, at `times` in seconds."""
    field = as_variable(frames, ("time", "y", "x"))
    field.attrs = GREY_ATTRS
    data = pixels(*frames.shape[1:]).assign_coords(time=("time", times, {"units": "s"}))
    return Opened(path, data.assign({GREY: field}), "time")


def _picture(path: Path) -> Any:
    try:
        return Image.open(path)
    except Image.DecompressionBombError as error:
        raise InputError(f"{path} is too large for a picture ({error}); save it as TIFF") from None


def _grey(picture: Any) -> np.ndarray:
    """Levels of more than 8 bits are kept, which Pillow's conversion would cut off."""
    if picture.mode == "P":
        picture = picture.convert("RGBA")
    return np.asarray(picture if picture.mode[0] in "IF" else picture.convert("L"))


def _read(path: Path, names: Collection[str] | None) -> Frame:
    if names is not None and not names:
        return Frame({})
    with _picture(path) as picture:
        return as_frame(_grey(picture))


class _Animation(Rows):
    """A frame is drawn over those before it, so a run of frames is read in one go."""

    def __init__(self, path: Path, shape: tuple[int, int, int]) -> None:
        self.path, self.shape, self.order = path.absolute(), shape, 1
        self.dtype = np.dtype(np.float32)

    def _read(self, key: tuple) -> np.ndarray:
        with explaining(self.path, "an animation"), _picture(self.path) as picture:
            return gathered(key, self.shape, partial(_frames, picture))


def _frames(picture: Any, numbers: np.ndarray) -> Iterator[np.ndarray]:
    for number in numbers:
        picture.seek(int(number))
        yield _grey(picture)


def gathered(key: tuple, shape: tuple[int, ...], frames: Callable) -> np.ndarray:
    """The part `key` of a film, given what yields the `frames` of some rising numbers."""
    numbers = np.arange(shape[0])[key[0]]
    block = np.empty(np.broadcast_to(0, (numbers.size, *shape[1:]))[:, *key[1:]].shape, np.float32)
    if numbers.size:
        for row, frame in zip(range(len(block)), frames(numbers.ravel()), strict=True):
            block[row] = frame[key[1:]]
    return block if numbers.ndim else block[0]


def open_picture(path: Path, options: Options) -> Opened | Steps:
    with _picture(path) as picture:
        # The further pictures in a camera's JPEG are previews.
        count = 1 if picture.format == "MPO" else getattr(picture, "n_frames", 1)
        if count == 1:
            return Steps(path, [Step(path, None, partial(_read, path.absolute()))], "a picture")
        durations = []
        for number in range(count):
            picture.seek(number)
            picture.load()
            durations.append(picture.info.get("duration", 0))
        frames = _Animation(path, (count, picture.height, picture.width))
    opened = as_film(path, frames, np.cumsum([0, *durations[:-1]]) / 1000)
    return opened if all(durations[:-1]) else Opened(path, opened.data.drop_vars("time"), "time")
