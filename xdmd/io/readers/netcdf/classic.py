"""Where a classic netCDF file (CDF-1, 2 or 5) has its values, and so how long it must be.

The netCDF library reads past the end of such a file without complaint, as zeros.
"""

import math
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

#: The bytes of each type, by its number in the format.
_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))
_LONGEST_NAME = 256


def _padded(size: int) -> int:
    return size + -size % 4


class _Header:
    def __init__(self, file: BinaryIO) -> None:
        self.file, version = file, file.read(4)[3]
        self.count_size, self.offset_size = 8 if version == 5 else 4, 4 if version == 1 else 8

    def number(self, size: int | None = None) -> int:
        size = size or self.count_size
        if len(raw := self.file.read(size)) < size:
            raise EOFError("it ends within its header")
        return int.from_bytes(raw)

    def named_items(self) -> Iterator[bytes]:
        """Stops after the name of each item of a list."""
        self.number(4)
        for _ in range(self.number()):
            length = self.number()
            name = self.file.read(min(length, _LONGEST_NAME))
            self.file.seek(_padded(length) - len(name), 1)
            yield name

    def skip_attributes(self) -> None:
        for _ in self.named_items():
            self.file.seek(_padded(_SIZES[self.number(4)] * self.number()), 1)


class Extent(NamedTuple):
    """The values of a variable: `records` runs of `size` bytes, which start `stride` apart."""

    start: int
    size: int
    records: int = 1
    stride: int = 0


def extents(file: BinaryIO) -> dict[bytes, Extent]:
    header = _Header(file)
    records = header.number()
    if records == 256**header.count_size - 1:  # a stream, whose length itself gives the count
        records = 0
    lengths = [header.number() for _ in header.named_items()]
    header.skip_attributes()
    fixed: dict[bytes, Extent] = {}
    recorded: dict[bytes, Extent] = {}
    for name in header.named_items():
        shape = [lengths[header.number()] for _ in range(header.number())]
        header.skip_attributes()
        size = _SIZES[header.number(4)] * math.prod(filter(None, shape))
        header.number()  # the stated size, which overflows for large variables
        (recorded if 0 in shape else fixed)[name] = Extent(header.number(header.offset_size), size)
    sizes = [extent.size for extent in recorded.values()]
    stride = sizes[0] if len(sizes) == 1 else sum(map(_padded, sizes))
    return fixed | {n: Extent(e.start, e.size, records, stride) for n, e in recorded.items()}


def needed_length(file: BinaryIO) -> int:
    """Where the last value ends."""
    filled = [extent for extent in extents(file).values() if extent.records]
    return max((e.start + (e.records - 1) * e.stride + e.size for e in filled), default=0)
