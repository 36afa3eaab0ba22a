"""File names and glob patterns. Light enough for the Snakefile to import."""

import glob
import importlib.util
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from xdmd.errors import InputError
from xdmd.io.formats import FORMATS, explaining, format_of, is_case, is_zarr

Paths = str | os.PathLike | Sequence[str | os.PathLike]


def natural(name: str) -> list:
    """step_2 sorts before step_10."""
    return [int(part) if n % 2 else part for n, part in enumerate(re.split(r"([0-9]+)", name))]


def _in_folder(folder: Path) -> list[str]:
    """The files of the first kind that `folder` holds."""
    files = [path for path in folder.iterdir() if not path.name.startswith(".")]
    for suffix in (suffix for kind in FORMATS for suffix in kind.suffixes):
        if found := [str(path) for path in files if path.suffix.lower() == suffix]:
            return found
    raise InputError(
        f"no file matches a known format's suffix in the folder {folder}; name the files, "
        "or give a glob"
    )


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
    """The files that `paths` name. A Zarr store and an OpenFOAM case count as files."""
    files: list[Path] = []
    for entry in [paths] if isinstance(paths, str | os.PathLike) else paths:
        text = _in_package(os.path.expanduser(entry))
        found = [text] if os.path.exists(text) else glob.glob(text, recursive=True)
        if os.path.isdir(text) and not is_zarr(Path(text)) and not is_case(Path(text)):
            found = _in_folder(Path(text))
        if not found:
            raise InputError(f"no file matches {text!r}; check the path, from {os.getcwd()}")
        files += map(Path, sorted(found, key=natural))
    if not files:
        raise InputError("no file was given; name at least one")
    return list(dict.fromkeys(files))


def _listed(path: Path) -> list[Path]:
    kind = format_of(path)
    with explaining(path, kind.name):
        return kind.lists(path)


def sources(paths: Paths) -> list[Path]:
    """All the files that `paths` stand on: those of `expand`, and those that they list."""
    files = expand(paths)
    seen = {path.resolve() for path in files}
    for path in files:
        # To say what is wrong with a file is the reader's job, which may have an engine for it.
        with suppress(InputError, OSError):
            for listed in _listed(path):
                if listed.exists() and listed.resolve() not in seen:
                    seen.add(listed.resolve())
                    files.append(listed)
    return [path for path in files if not is_case(path)]
