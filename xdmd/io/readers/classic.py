"""How long a classic netCDF file (CDF-1, 2 or 5) must be, by its header.

The netCDF library reads past the end of such a file without complaint, as zeros.
"""

import math
from collections.abc import Iterator
from typing import BinaryIO

#: The bytes of each type, by its number in the format.
_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))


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

    def named_items(self) -> Iterator[None]:
        """Stops after the name of each item of a list."""
        self.number(4)
        for _ in range(self.number()):
            self.file.seek(_padded(self.number()), 1)
            yield

    def skip_attributes(self) -> None:
        for _ in self.named_items():
            self.file.seek(_padded(_SIZES[self.number(4)] * self.number()), 1)


def needed_length(file: BinaryIO) -> int:
    """Where the last value ends."""
    header = _Header(file)
    records = header.number()
    lengths = [header.number() for _ in header.named_items()]
    header.skip_attributes()
    fixed: list[tuple[int, int]] = []
    recorded: list[tuple[int, int]] = []
    for _ in header.named_items():
        shape = [lengths[header.number()] for _ in range(header.number())]
        header.skip_attributes()
        size = _SIZES[header.number(4)] * math.prod(filter(None, shape))
        header.number()  # the stated size, which overflows for large variables
        (recorded if 0 in shape else fixed).append((header.number(header.offset_size), size))
    ends = [start + size for start, size in fixed]
    streaming = records == 256**header.count_size - 1  # the length itself gives the count
    if recorded and records and not streaming:
        sizes = [size for _, size in recorded]
        record = sizes[0] if len(sizes) == 1 else sum(map(_padded, sizes))
        ends += [start + (records - 1) * record + size for start, size in recorded]
    return max(ends, default=0)
