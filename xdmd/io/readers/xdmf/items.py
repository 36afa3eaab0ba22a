"""XDMF's light data: its references resolved, and each DataItem as a recipe for an array."""

import math
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from xdmd.errors import require_extra
from xdmd.io.indexes import beside, heavy_location
from xdmd.io.readers.xdmf.functions import evaluated, not_read

#: References nest a few levels deep; this many is a circle.
_DEPTH = 20


def _integers(text: str) -> tuple[int, ...]:
    return tuple(map(int, text.split()))


def word(element: Any, *keys: str, default: str = "") -> str:
    """The first of the attributes `keys`, in lower case. XDMF 2 and 3 differ in their names."""
    return next((element.get(key).strip().lower() for key in keys if element.get(key)), default)


@dataclass(frozen=True)
class Item:
    #: xml, hdf, binary, hyperslab, coordinates or function.
    kind: str
    shape: tuple[int, ...]
    dtype: str
    #: The values, the dataset's name, or the function.
    text: str = ""
    file: Path | None = None
    seek: int = 0
    parts: tuple["Item", ...] = ()

    def read(self, key: tuple[slice, ...] = ()) -> np.ndarray:
        if self.kind == "hdf":
            name, _, slab = self.text.partition("|")
            if slab:
                key = _slices(*map(_integers, slab.split(":")[:3]))
            with require_extra("h5py", "xdmf", "reading XDMF").File(
                self.file, locking=False
            ) as file:
                values = np.asarray(file[name][key])
            # Writers are careless about Dimensions, where HDF5 knows the shape itself.
            fits = values.size == math.prod(self.shape) and self.shape
            return values.reshape(self.shape) if fits else values
        if self.kind == "binary":
            return np.array(np.memmap(str(self.file), self.dtype, "r", self.seek, self.shape)[key])
        if self.kind == "hyperslab":
            values = self.parts[1].read(_slices(*self.parts[0].read().reshape(3, -1).astype(int)))
        elif self.kind == "coordinates":
            places, whole = (part.read() for part in self.parts)
            values = whole[*places.astype(int).reshape(-1, whole.ndim).T]
        elif self.kind == "function":
            values = evaluated(self.text, [part.read().ravel() for part in self.parts])
            if values.size != math.prod(self.shape):  # JOIN's are often those of one part
                return values[key]
        else:
            values = np.array(self.text.split(), float if "f" in self.dtype else np.int64)
        return (values.reshape(self.shape) if self.shape else values)[key]


def _slices(start: Any, stride: Any, count: Any) -> tuple[slice, ...]:
    return tuple(slice(a, a + s * n, s) for a, s, n in zip(start, stride, count, strict=True))


class Document:
    """An XDMF file, with the files that it includes."""

    def __init__(self, path: Path) -> None:
        self.etree = require_extra("lxml.etree", "xdmf", "reading XDMF")
        self.path, self._parse = path.absolute(), cache(self._parse_file)
        self.root = self._parse(self.path).getroot()

    def _parse_file(self, path: Path) -> Any:
        parser = self.etree.XMLParser(huge_tree=True, remove_comments=True, remove_pis=True)
        return self.etree.fromstring(path.read_bytes(), parser).getroottree()

    def _targets(self, element: Any) -> list | None:
        """What `element` stands for; None if for itself."""
        tree = element.getroottree()
        if reference := element.get("Reference"):
            pointer = element.text if reference.upper() == "XML" else reference
        elif str(element.tag).endswith("include"):
            pointer = element.get("xpointer", "/*")
            if element.get("href"):
                tree = self._parse(beside(self.path, element.get("href")))
            if places := re.fullmatch(r"element\(([\d/]+)\)", pointer):
                pointer = re.sub(r"(\d+)", r"*[\1]", places[1])
            pointer = re.sub(r"^xpointer\((.*)\)$", r"\1", pointer, flags=re.S)
        else:
            return None
        try:
            found = tree.xpath(pointer.strip())
        except self.etree.XPathError:
            found = None
        if not found:
            raise ValueError(f"its reference {pointer.strip()} leads nowhere")
        return found

    def children(self, element: Any, *tags: str, depth: int = 0) -> list:
        """The children with one of `tags`, includes and references followed."""
        if depth > _DEPTH:
            raise ValueError("its references form a circle")
        found = []
        for child in element:
            if child.tag in tags or str(child.tag).endswith("include"):
                targets = self._targets(child)
                found += self.children(targets, *tags, depth=depth + 1) if targets else [child]
        return found

    def items(self, element: Any, depth: int = 0) -> tuple[Item, ...]:
        found = self.children(element, "DataItem", "Function", "Subset", depth=depth)
        return tuple(self._item(item, depth + 1) for item in found)

    def _item(self, element: Any, depth: int) -> Item:
        if element.tag != "DataItem":
            raise not_read(f"the element {element.tag} of {self.path}")
        shape, text = _integers(element.get("Dimensions", "")), (element.text or "").strip()
        number = word(element, "NumberType", "DataType", default="float")
        size = {"char": 1, "short": 2}.get(number.removeprefix("u"), element.get("Precision", "4"))
        order = {"big": ">", "little": "<"}.get(word(element, "Endian"), "=")
        dtype = f"{order}{number[0] if number[0] in 'fu' else 'i'}{size}"
        kind = word(element, "ItemType", "Type", default="uniform")
        if kind in ("hyperslab", "coordinates", "function"):
            function = element.get("Function", text)
            return Item(kind, shape, dtype, function, parts=self.items(element, depth))
        if kind != "uniform":
            raise not_read(f"the DataItem of the type {kind} in {self.path}")
        kind = word(element, "Format", default="xml")
        if kind == "xml":
            return Item(kind, shape, dtype, text)
        packing = word(element, "Compression", default="raw")
        if kind not in ("hdf", "binary") or (kind == "binary" and packing != "raw"):
            raise not_read(f"the DataItem of the format {kind} ({packing}) in {self.path}")
        file, name = heavy_location(text) if kind == "hdf" else (text, "")
        return Item(kind, shape, dtype, name, beside(self.path, file), int(element.get("Seek", 0)))
