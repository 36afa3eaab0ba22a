"""numpy's archives: arrays without axis names, perhaps beside a vector of times."""

import math
import struct
import zipfile
from pathlib import Path

import numpy as np

from xdmd.io.formats import Opened, explaining
from xdmd.io.readers.arrays import Rows, assemble
from xdmd.options import Options


class _Member(Rows):
    """Mapped if it is stored as it is; else unpacked only as far as the rows that are wanted."""

    def __init__(self, path: Path, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> None:
        self.path, self.entry = path.absolute(), entry
        with archive.open(entry) as file:
            old = np.lib.format.read_magic(file) == (1, 0)
            read = (
                np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            )
            self.shape, fortran, self.kept = read(file)
            self.start = file.tell()
        self.dtype, self.order = self.kept.newbyteorder("="), -1 if fortran else 1

    def _read(self, key: tuple) -> np.ndarray:
        shape, key = self.shape[:: self.order], key[:: self.order]
        with explaining(self.path, ".npz"):
            if self.entry.compress_type == zipfile.ZIP_STORED:
                with self.path.open("rb") as file:
                    file.seek(self.entry.header_offset + 26)  # to the lengths of its last fields
                    start = sum(struct.unpack("<HH", file.read(4))) + file.tell() + self.start
                values = np.memmap(self.path, self.kept, "r", start, shape)[key]
            else:
                values = self._unpacked(shape, key)
        return np.array(values if self.order > 0 else values.T, self.dtype)

    def _unpacked(self, shape: tuple[int, ...], key: tuple) -> np.ndarray:
        rows = np.arange(shape[0] if shape else 1)[key[0] if shape else 0]
        size = math.prod(shape[1:]) * self.kept.itemsize
        low, high = (int(rows.min()), int(rows.max()) + 1) if rows.size else (0, 0)
        with zipfile.ZipFile(self.path) as archive, archive.open(self.entry) as file:
            file.seek(self.start + low * size)
            block = np.frombuffer(file.read((high - low) * size), self.kept)
        return block.reshape(high - low, *shape[1:])[:, *key[1:]][rows - low]


def open_npz(path: Path, options: Options) -> Opened:
    with zipfile.ZipFile(path) as archive:
        members = {
            entry.filename.removesuffix(".npy"): _Member(path, archive, entry)
            for entry in archive.infolist()
            if entry.filename.endswith(".npy")
        }
    arrays = {name: array for name, array in members.items() if array.dtype.kind in "fiucM"}
    return Opened(path, assemble(arrays, options.to_read, options.dim, path), "time")
