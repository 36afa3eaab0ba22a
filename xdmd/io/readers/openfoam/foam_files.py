"""An OpenFOAM file: its entries, and its lists of numbers as text or binary.

foamlib reads these too, but takes exponential time over a list that is cut short.
"""

import gzip
import re
from pathlib import Path
from typing import Any

import numpy as np

from xdmd.errors import InputError

_COMPONENTS = {"scalar": 1, "vector": 3, "sphericalTensor": 1, "symmTensor": 6, "tensor": 9}
_UNITS = ("kg", "m", "s", "K", "mol", "A", "cd")
_COMMENT = rb"//[^\n]*+|/\*.*?\*/"
_GAP = rb"(?:\s|" + _COMMENT + rb")*+"
_STRING = rb'"(?:\\.|[^"\\])*+"'
#: A token of an entry's value: code, a string, a macro, a bracket, or a word or number.
_TOKEN = rb"(#\{.*?#\}|" + _STRING + rb'|\$\{[^}]*\}|[(){};\[\]]|(?:(?!//|/\*)[^\s(){};\[\]"])++)'
_BRACKETS = bytes.maketrans(b"()", b"  ")
#: Includes and dictionaries nest a few levels deep; this many is a circle.
_DEPTH = 20


class NotNumbers(InputError):
    """A field that only OpenFOAM can evaluate."""


def _bytes(path: Path, count: int = -1) -> bytes:
    with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
        return file.read(count)


def _uncommented(text: bytes) -> bytes:
    return re.sub(_COMMENT, b" ", text, flags=re.S) if b"/" in text else text


def components_of(path: Path) -> int | None:
    """Of the volume field in `path`; None for any other file."""
    kind = re.search(rb'\bclass\s+"?vol(\w)(\w+)Field"?\s*;', _uncommented(_bytes(path, 8192)))
    return _COMPONENTS.get((kind[1].lower() + kind[2]).decode()) if kind else None


class FoamFile:
    """A file, and how far it has been read. An included file need not have a header."""

    def __init__(self, path: Path, included: bool = False) -> None:
        self.path, self.raw, self.at = path, _bytes(path), 0
        self.entries: dict[str, Any] = {}
        pattern = rb"(FoamFile" + _GAP + rb"\{[^}]*\})" + (b"?" if included else b"")
        header = _uncommented(self._expect(pattern)[1] or b"")
        self.binary = bool(re.search(rb"\bformat\s+binary", header))
        self.compact = b"CompactList" in header
        order = ">" if b"MSB" in header else "<"
        self.label = np.dtype(order + ("i8" if b"label=64" in header else "i4"))
        self.scalar = np.dtype(order + ("f4" if b"scalar=32" in header else "f8"))

    def _accept(self, pattern: bytes) -> re.Match | None:
        match = re.compile(_GAP + pattern, re.S).match(self.raw, self.at)
        self.at = match.end() if match else self.at
        return match

    def _expect(self, pattern: bytes) -> re.Match:
        match = self._accept(pattern)
        if not match:
            raise ValueError(f"{self.path.name} ends early or is garbled near byte {self.at}")
        return match

    def _text(self, closing: bytes) -> bytes:
        """What stands before the end of `closing`, without comments."""
        end = re.compile(closing).search(self.raw, self.at)
        if end and b"/" in self.raw[self.at : end.end()]:  # a comment may hide or fake the end
            ends = re.compile(_COMMENT + b"|(" + closing + b")", re.S).finditer(self.raw, self.at)
            end = next((match for match in ends if match[1]), None)
        if not end:
            raise ValueError(f"{self.path.name} ends early")
        text, self.at = self.raw[self.at : end.end()], end.end()
        return _uncommented(text)

    def _numbers(self, closing: bytes) -> np.ndarray:
        return np.array(self._text(closing).translate(_BRACKETS, b"}").split(), float)

    def next_list(self, dtype: np.dtype, width: int = 1) -> np.ndarray:
        """The next list, by row and component."""
        count, bracket = self._expect(rb"(?=[\d(])(\d*)" + _GAP + rb"([({]?)").groups()
        count = int(count or -1)  # text need not say how long it is
        if not count:
            values = np.zeros(0)
            self._accept(rb"\)")
        elif bracket == b"{":  # one value for all
            values = np.broadcast_to(self._numbers(rb"\}"), (count, width))
        elif self.binary and count > 0:
            values = np.frombuffer(self.raw, dtype, count * width, self.at)
            self.at += values.nbytes
            self._expect(rb"\)")
        else:
            nested = self._accept(rb"(?=\()")
            values = self._numbers(rb"\)" + _GAP + rb"\)" if nested else rb"\)")
        kept = dtype.newbyteorder("=") if self.binary or dtype.kind == "i" else float
        return values.reshape(count, width).astype(kept)

    def labels(self) -> np.ndarray:
        return self.next_list(self.label).ravel().astype(np.int64)

    def faces(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes of all faces, and how many each has."""
        if self.compact:
            sizes = np.diff(self.labels())
            return self.labels(), sizes
        count = self._expect(rb"(\d*)" + _GAP + rb"\(")[1]
        if self.binary:
            faces = [self.labels().tolist() for _ in range(int(count))]
        else:
            text = _uncommented(self.raw[self.at :])
            faces = [face.split() for face in re.findall(rb"\(([\d\s]+)\)", text)]
        nodes = np.array([node for face in faces for node in face], np.int64)
        return nodes, np.array(list(map(len, faces)))

    def _value(self, entries: dict, width: int) -> list:
        """The tokens of an entry, with macros replaced and a list of values as one array."""
        tokens: list = []
        depth = 0
        while (token := self._expect(_TOKEN)[1].decode("latin-1")) != ";" or depth:
            depth += (token == "{") - (token == "}")
            if token == "nonuniform" and self._accept(rb"(?=List<|[\d(])"):
                kind = self._accept(rb"List<(\w+)>")
                size = _COMPONENTS.get(kind[1].decode(), width) if kind else width
                tokens.append(self.next_list(self.scalar, size))
            elif token.startswith("$"):
                # Its scope is spelled $:a.b, $!a/b or ${/a/b}, by OpenFOAM's version.
                tokens += entries.get(re.sub(r"[./]", "/", token.strip("${}:!./")), [token])
            else:
                tokens.append(token)
            if token == "}" and not depth:
                break
        return tokens

    def _include(self, optional: bool, entries: dict, width: int, scope: str, depth: int) -> None:
        name = self._expect(_TOKEN)[1].decode("latin-1").strip('"')
        case = str(self.path.parent.parent)
        name = re.sub(r"^(\$\{?FOAM_CASE\}?|<case>)", lambda _: case, name)
        name = re.sub(r"^<(system|constant)>", lambda match: f"{case}/{match[1]}", name)
        if (path := self.path.parent / name).is_file():
            FoamFile(path, included=True).read_entries(entries, width, scope, depth + 1)
        elif not optional:
            entries.clear()  # it may have given any of them another value

    def read_entries(self, entries: dict, width: int, scope: str = "", depth: int = 0) -> None:
        """Add the entries that stand before the boundary's. A later one replaces an earlier."""
        if depth > _DEPTH:
            raise ValueError(f"{self.path.name} includes itself")
        while not self._accept(rb"(\}|\Z|(?=boundaryField\b))"):
            key = self._expect(_TOKEN)[1].decode("latin-1")
            if key in ("#include", "#includeIfPresent", "#sinclude"):
                self._include(key != "#include", entries, width, scope, depth)
            elif key in ("#includeEtc", "#inputMode", "#remove", "#message"):
                self._expect(rb"(?:\([^)]*\)|" + _TOKEN + b")")
            elif key.startswith("#"):
                raise self._not_numbers(key)
            elif self._accept(rb"\{"):
                entries[scope + key] = ["a dictionary"]
                self.read_entries(entries, width, f"{scope}{key}/", depth + 1)
            elif key != ";":
                entries[scope + key] = self._value(entries, width)

    def _not_numbers(self, found: str) -> NotNumbers:
        return NotNumbers(
            f"the internalField of {self.path} is not plain numbers, and xdmd does not evaluate "
            f"{found[:60]!r}; let OpenFOAM write it with foamFormatConvert, or move that time "
            "folder away"
        )

    def _constant(self, tokens: list, width: int) -> np.ndarray:
        words = [str(token) for token in tokens if str(token) not in "()"]
        try:
            return np.array(words, float).reshape(width)
        except ValueError:  # such as a macro of an absent file, #calc, or units to convert
            raise self._not_numbers(" ".join(words)) from None

    def internal_field(self, width: int, count: int) -> np.ndarray:
        """The values by cell and component; a uniform field has `count` rows."""
        self.read_entries(self.entries, width)
        if not self._accept(rb"boundaryField\b") and "boundaryField" not in self.entries:
            raise ValueError(f"{self.path.name} ends early")
        tokens = self.entries.get("internalField") or ["an include that is absent"]
        if len(tokens) == 1 and isinstance(tokens[0], np.ndarray):
            values = tokens[0]
        else:
            tokens = tokens[1:] if str(tokens[0]) == "uniform" else tokens
            values = np.broadcast_to(self._constant(tokens, width), (count, width))
        if b"referenceLevel" in self.raw[self.at :]:
            late = re.search(rb"\sreferenceLevel\s([^;]*);", _uncommented(self.raw[self.at :]))
            if late:
                self.entries["referenceLevel"] = late[1].translate(_BRACKETS).decode().split()
        if "referenceLevel" in self.entries:
            values = values + self._constant(self.entries["referenceLevel"], width)
        return values

    def units(self) -> dict[str, str]:
        """Of the field that was read: powers of the seven base units, or their names."""
        words = [str(word) for word in self.entries.get("dimensions", ())]
        if words[:1] != ["["]:
            return {}
        try:
            powers = list(zip(_UNITS, map(float, words[1:-1]), strict=False))
        except ValueError:
            return {"units": " ".join(words[1:-1]).replace("^", "")}
        units = [unit if power == 1 else f"{unit}{power:g}" for unit, power in powers if power]
        return {"units": " ".join(units) or "1"}
