"""The files of a user's data: those that are simply there, and those that a user's rule makes."""

import glob
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from xdmd.errors import InputError
from xdmd.io.paths import sources
from xdmd.pipeline.fingerprint import content


def _files(paths: list[str]) -> list[str]:
    """Of a Zarr store these are all its files, since a folder's date misses changes."""
    found = sources(paths) if paths else []
    inside = (sorted(path.rglob("*")) if path.is_dir() else [path] for path in found)
    return [str(file) for files in inside for file in files if file.is_file()]


def _output(path: str, is_made: Callable[[str], bool]) -> str | None:
    """The output of a rule that is `path`, or a folder around it."""
    places = map(str, [Path(path), *Path(path).parents[:-1]])
    return next((place for place in places if not glob.has_magic(place) and is_made(place)), None)


class DataFiles:
    """Snakemake follows only what a rule makes. The rest is known by its content, since Snakemake
    goes by dates: it misses an older file, and fails on one that is dated in the future."""

    def __init__(self, paths: list[str], is_made: Callable[[str], bool]) -> None:
        self._outputs: dict[str, str | None] = {}
        for path in paths:
            matches = sorted(glob.glob(path, recursive=True))
            for entry in matches if any(map(is_made, matches)) else [path]:
                self._outputs[entry] = _output(entry, is_made)
        self.made = list(dict.fromkeys(filter(None, self._outputs.values())))

    @cached_property
    def _given(self) -> list[str]:
        return _files([path for path, output in self._outputs.items() if output is None])

    @cached_property
    def content(self) -> str:
        return content(self._given)

    @property
    def size(self) -> int:
        """The bytes that are there by now."""
        files = list(self._given)
        with suppress(InputError):
            files += _files([path for path, output in self._outputs.items() if output])
        return sum(map(os.path.getsize, files))
