"""The lists of numbers in an OpenFOAM file, as text or binary.

foamlib reads these too, but takes exponential time over a list that is cut short.
"""

import gzip
import re
from pathlib import Path

import numpy as np

from xdmd.errors import InputError

_COMPONENTS = {"Scalar": 1, "Vector": 3, "SphericalTensor": 1, "SymmTensor": 6, "Tensor": 9}
_UNITS = ("kg", "m", "s", "K", "mol", "A", "cd")
_GAP = rb"(?:\s|//[^\n]*+|/\*.*?\*/)*+"
_BRACKETS = bytes.maketrans(b"()", b"  ")


def _bytes(path: Path, count: int = -1) -> bytes:
    with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
        return file.read(count)


def components_of(path: Path) -> int | None:
    """Of the volume field in `path`; None for any other file."""
    start = _bytes(path, 4096)
    kind = re.search(rb"\bclass\s+(\S+?)\s*;", start)
    field = kind and re.fullmatch(r"vol(\w+)Field", kind[1].decode("latin-1"))
    return _COMPONENTS.get(field[1]) if field else None


class FoamFile:
    """A file, and how far it has been read."""

    def __init__(self, path: Path) -> None:
        self.path, self.raw, self.at = path, _bytes(path), 0
        header = self._expect(rb"FoamFile\s*\{([^}]*)\}")[1]
        self.binary = bool(re.search(rb"\bformat\s+binary", header))
        self.compact = b"CompactList" in header
        order = ">" if b"MSB" in header else "<"
        self.label = np.dtype(order + ("i8" if b"label=64" in header else "i4"))
        self.scalar = np.dtype(order + ("f4" if b"scalar=32" in header else "f8"))

    def _expect(self, pattern: bytes) -> re.Match:
        match = re.compile(_GAP + pattern, re.S).match(self.raw, self.at)
        if not match:
            raise ValueError(f"{self.path.name} ends early or is garbled near byte {self.at}")
        self.at = match.end()
        return match

    def _text(self, closing: bytes) -> np.ndarray:
        """The numbers up to `closing`."""
        end = re.compile(closing).search(self.raw, self.at)
        if not end:
            raise ValueError(f"{self.path.name} ends early")
        text, self.at = self.raw[self.at : end.end()], end.end()
        return np.array(text.translate(_BRACKETS, b";}").split(), float)

    def next_list(self, dtype: np.dtype, width: int = 1) -> np.ndarray:
        """The next list, by row and component."""
        count, bracket = self._expect(rb"(?=[\d(])(\d*)\s*([({]?)").groups()
        count = int(count or -1)  # text need not say how long it is
        if not count:
            values = np.zeros(0)
        elif bracket == b"{":  # one value for all
            values = np.broadcast_to(self._text(rb"\}"), (count, width))
        elif self.binary and count > 0:
            values = np.frombuffer(self.raw, dtype, count * width, self.at)
            self.at += values.nbytes
            self._expect(rb"\)")
        else:
            values = self._text(rb"\)" if width == 1 else rb"\)\s*\)")
        kept = dtype.newbyteorder("=") if self.binary or dtype.kind == "i" else float
        return values.reshape(count, width).astype(kept)

    def labels(self) -> np.ndarray:
        return self.next_list(self.label).ravel().astype(np.int64)

    def faces(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes of all faces, and how many each has."""
        if self.compact:
            sizes = np.diff(self.labels())
            return self.labels(), sizes
        self._expect(rb"\d*\s*\(")
        faces = re.compile(rb"\(([\d\s]+)\)").findall(self.raw, self.at)
        sizes = np.array([len(face.split()) for face in faces])
        return np.array(b" ".join(faces).split(), np.int64), sizes

    def units(self) -> dict[str, str]:
        found = re.search(rb"\bdimensions\s*\[([-\d.\s]+)\]", self.raw[:8192])
        powers = zip(_UNITS, map(float, found[1].split()), strict=False) if found else ()
        units = [unit if power == 1 else f"{unit}{power:g}" for unit, power in powers if power]
        return {"units": " ".join(units) or "1"} if found else {}

    def _seek(self, key: bytes) -> bool:
        entry = re.compile(rb"^[ \t]*" + re.escape(key) + rb"\s", re.M).search(self.raw)
        self.at = entry.end() if entry else self.at
        return bool(entry)

    def internal_field(self, width: int, count: int) -> np.ndarray:
        """The values by cell and component; a uniform field has `count` rows."""
        self._seek(b"internalField")
        uniform = False
        for _ in range(3):  # through macros, as in `uniform $pressure`
            word = self._expect(rb"(nonuniform\s+(?:List<\w+>)?|uniform\s|\$\w*|#|(?=[-+.\d(]))")[1]
            uniform |= word.startswith(b"uniform")
            if word[:1] == b"#" or (word[:1] == b"$" and not self._seek(word[1:])):
                raise InputError(
                    f"the internalField of {self.path} is not plain numbers; expand it with "
                    "foamDictionary, or move that time folder away"
                )
            if not word or word.startswith(b"non"):
                break
        if uniform:
            values = np.broadcast_to(self._text(rb";").reshape(width), (count, width))
        else:
            values = self.next_list(self.scalar, width)
        if not self._seek(b"boundaryField"):
            raise ValueError(f"{self.path.name} ends early")
        return values
