"""File names and glob patterns. Light enough for the Snakefile to import."""

import glob
import importlib.util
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


def _in_package(text: str) -> str:
    """package:NAME/FILE is a file that an installed Python package ships."""
    match = re.fullmatch(r"package:(\w+)/(.+)", text)
    if not match:
        return text
    spec = importlib.util.find_spec(match[1])
    if spec is None or not spec.submodule_search_locations:
        raise InputError(
            f"{text} needs a package that is not installed; run: pip install {match[1]}"
        )
    return os.path.join(spec.submodule_search_locations[0], match[2])


def expand(paths: Paths) -> list[Path]:
    """The files that `paths` name. A folder that is not a Zarr store stands for its *.nc."""
    files: list[Path] = []
    for entry in [paths] if isinstance(paths, str | os.PathLike) else paths:
        text = _in_package(os.path.expanduser(entry))
        if os.path.isdir(text) and not _is_zarr(Path(text)):
            text = os.path.join(glob.escape(text), "*.nc")
        found = [text] if os.path.exists(text) else glob.glob(text, recursive=True)
        if not found:
            raise InputError(f"no file matches {text!r}; check the path, from {os.getcwd()}")
        files += map(Path, sorted(found, key=_natural))
    if not files:
        raise InputError("no file was given; name at least one")
    return list(dict.fromkeys(files))
