"""A checksum of a whole file, in a last line that netCDF readers pass over.

HDF5 leaves its indexes and heaps without checksums, and may crash or loop on a damaged one. So
the bytes are checked before the library sees them.
"""

import os
import re
import zlib
from pathlib import Path
from typing import BinaryIO

from xdmd.errors import InputError

_LINE = b"\nxdmd crc32 %08x\n"
_PATTERN, _LENGTH = re.compile(rb"\nxdmd crc32 ([0-9a-f]{8})\n"), len(_LINE % 0)
_BLOCK = 2**20
_sound: set[tuple[int, ...]] = set()


def _crc(file: BinaryIO, size: int) -> int:
    file.seek(0)
    crc = 0
    for start in range(0, size, _BLOCK):
        crc = zlib.crc32(file.read(min(_BLOCK, size - start)), crc)
    return crc


def _stated(file: BinaryIO) -> tuple[int, int | None]:
    """The length of the content, and the checksum that follows it, if one does."""
    size = file.seek(0, os.SEEK_END)
    file.seek(max(0, size - _LENGTH))
    match = _PATTERN.fullmatch(file.read())
    return (size - _LENGTH, int(match[1], 16)) if match else (size, None)


def seal(path: Path) -> None:
    with path.open("r+b") as file:
        size, stated = _stated(file)
        if stated is None:
            file.write(_LINE % _crc(file, size))


def changed(path: str | os.PathLike) -> InputError:
    return InputError(
        f"{path} fails its checksum: it was damaged or edited after xdmd wrote it; "
        "copy the original again, or make it anew"
    )


def verify(file: BinaryIO) -> tuple[int, bool]:
    """The file's checksum, and whether it is sealed. A broken seal is refused."""
    size, stated = _stated(file)
    found = _crc(file, size)
    if stated not in (None, found):
        raise changed(file.name)
    return found, stated is not None


def stamp(status: os.stat_result) -> tuple[int, ...]:
    """What changes whenever a file's content does: no program can set the last of these."""
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def check_seal(path: Path) -> None:
    """Verify `path` if it has a seal, once for as long as nothing touches it."""
    with path.open("rb") as file:
        if _stated(file)[1] is not None and (state := stamp(os.fstat(file.fileno()))) not in _sound:
            verify(file)
            _sound.add(state)
