"""Whether a legacy VTK file has all that it announces. VTK's reader crashes on one that has not."""

import io
import re
from pathlib import Path

_BYTES = {"char": 1, "short": 2, "int": 4, "idtype": 4, "long": 8, "float": 4, "double": 8}
_PER_POINT = {"vectors": 3, "normals": 3, "tensors": 9, "tensors6": 6, "global_ids": 1}
_CELL_LISTS = ("cells", "vertices", "lines", "polygons", "triangle_strips")
_NO_VALUES = ("dataset", "dimensions", "extent", "origin", "spacing", "aspect_ratio")
#: Rare, and of lengths that only their content tells, so the check ends at them.
_UNCHECKED = (
    *("color_scalars", "lookup_table", "texture_coordinates", "pedigree_ids", "edge_flags"),
    *("string", "utf8_string", "variant", "bit", "null_array"),
)


class _Walk:
    def __init__(self, path: Path) -> None:
        self.raw = path.read_bytes()
        self.file = io.BytesIO(self.raw)
        self.offsets = bool(re.search(rb"Version\s+[5-9]", self.file.readline()))
        self.file.readline()
        self.binary = self.words()[0] == "binary"

    def words(self, needed: bool = True) -> list[str]:
        """Of the next line that has any, past any notes on the last array."""
        for line in self.file:
            if line.strip().lower() == b"metadata":
                while self.file.readline().strip():
                    pass
            elif line.strip():
                return line.decode("latin-1").lower().split()
        if needed:
            raise ValueError("it ends early")
        return []

    def skip(self, count: int, kind: str) -> None:
        size = re.fullmatch(r"(?:vtk|unsigned_|signed_|type|u)*(?:[a-z]+?(\d+)|([a-z]+))", kind)
        if count < 0 or not size or not (size[1] or size[2] in _BYTES):
            raise ValueError(f"it has an array of {count} values of the type {kind!r}")
        start = self.file.tell()
        if self.binary:
            end = start + count * (int(size[1]) // 8 if size[1] else _BYTES[size[2]])
        else:
            values = self.raw[start:].split(None, count)
            end = len(self.raw) - len(b"".join(values[count:])) + (len(values) < count)
            if re.search(rb"[^-+.\d\se]", re.sub(rb"nan|inf", b"", self.raw[start:end].lower())):
                raise ValueError("an array has words among its numbers")
        if end > len(self.raw):
            raise ValueError("it ends early")
        self.file.seek(end)


def check_legacy(path: Path) -> None:
    walk, count, arrays = _Walk(path), 0, 0
    while words := walk.words(needed=arrays > 0):
        key = words[0]
        if (words[-1] if arrays else key) in _UNCHECKED:
            return
        if arrays:
            arrays -= 1
            walk.skip(int(words[1]) * int(words[2]), words[3])
        elif key == "field":
            arrays = int(words[2])
        elif key in ("point_data", "cell_data"):
            count = int(words[1])
        elif key == "points" or key.endswith("_coordinates"):
            walk.skip(int(words[1]) * (3 if key == "points" else 1), words[2])
        elif key in _CELL_LISTS and walk.offsets:
            for size in words[1:3] if int(words[1]) else ():
                walk.skip(int(size), walk.words()[1])
        elif key in (*_CELL_LISTS, "cell_types"):
            walk.skip(int(words[-1]), "int")
        elif key == "scalars" and words[2] != "bit":
            walk.words()  # the name of its colours
            walk.skip(count * int(words[3] if len(words) > 3 else 1), words[2])
        elif key == "scalars":
            return
        elif key in _PER_POINT:
            walk.skip(count * _PER_POINT[key], words[2])
        elif key not in _NO_VALUES:
            raise ValueError(f"it has the unknown keyword {key[:20]!r}")
