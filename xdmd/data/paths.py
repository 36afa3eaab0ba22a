"""File names and glob patterns. Light enough for the Snakefile to import."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path

from xdmd.errors import InputError

Paths = str | os.PathLike | Sequence[str | os.PathLike]


def _natural(name: str) -> list:
    """step_2 sorts before step_10."""
    return [int(part) if n % 2 else part for n, part in enumerate(re.split(r"([0-9]+)", name))]


def _is_zarr(folder: Path) -> bool:
    return any((folder / name).exists() for name in ("zarr.json", ".zgroup", ".zarray"))


def expand(paths: Paths) -> list[Path]:
    """The files that `paths` name. A folder that is not a Zarr store stands for its *.nc."""
    files: list[Path] = []
    for entry in [paths] if isinstance(paths, str | os.PathLike) else paths:
        text = os.path.expanduser(entry)
        if os.path.isdir(text) and not _is_zarr(Path(text)):
            text = os.path.join(glob.escape(text), "*.nc")
        found = [text] if os.path.exists(text) else glob.glob(text, recursive=True)
        if not found:
            raise InputError(f"no file matches {text!r}; check the path, from {os.getcwd()}")
        files += map(Path, sorted(found, key=_natural))
    if not files:
        raise InputError("no file was given; name at least one")
    return list(dict.fromkeys(files))
