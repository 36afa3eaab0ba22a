"""Write so that a file either is complete or does not exist."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from xdmd.errors import InputError


def require_writable(path: str | os.PathLike) -> Path:
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file to write")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write into the folder {path.parent}; create it or choose another")
    return path


@contextmanager
def atomic(path: str | os.PathLike) -> Iterator[Path]:
    """A hidden name to write to, which becomes `path` only if the block finishes."""
    path = require_writable(path)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        yield partial
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)
