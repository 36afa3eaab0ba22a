"""Write so that a file either is complete or does not exist."""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from xdmd.errors import InputError
from xdmd.runtime.signals import tidying

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
#: More than a disk has left after it refused a write.
_PROBE = 2**20


def require_writable(path: str | os.PathLike) -> Path:
    path = Path(path)
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder; give the name of a file to write")
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path} is a device or a pipe; give the name of a file to write")
    if not os.path.isdir(path.parent) or not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write into the folder {path.parent}; create it or choose another")
    return path


def _refusal(partial: Path, error: Exception) -> OSError | None:
    """Why the system will not have `partial` written, if that is what `error` comes from."""
    if isinstance(error, OSError) and error.errno in NO_ROOM:
        return error
    try:  # HDF5 hides the cause, and may have failed on a file that it was reading
        with partial.open("ab") as file:
            file.write(bytes(_PROBE))
    except OSError as refusal:
        return refusal
    return None


def unwritable(path: str | os.PathLike, error: OSError) -> InputError:
    remedy = "make room" if error.errno in NO_ROOM else "check the name and the permissions"
    return InputError(f"cannot write {path} ({error.strerror}); {remedy}, or write elsewhere")


@contextmanager
def atomic(path: str | os.PathLike) -> Iterator[Path]:
    """A hidden name to write to, which becomes `path` only if the block finishes."""
    path = require_writable(path)
    partial = path.with_name(f".{path.name[:40]}.{uuid.uuid4().hex[:8]}.partial")

    def remove() -> None:
        with suppress(OSError):
            os.truncate(partial, 0)  # HDF5 keeps a file open that it could not finish
            partial.unlink()

    with tidying(remove):
        try:
            yield partial
        except (OSError, RuntimeError) as error:
            if refusal := _refusal(partial, error):
                raise unwritable(path, refusal) from error
            raise
        try:
            os.replace(partial, path)
        except OSError as error:
            raise unwritable(path, error) from error
