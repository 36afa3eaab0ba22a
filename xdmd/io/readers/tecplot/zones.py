"""The records of a Tecplot ASCII file, and the numbers of its zones."""

import math
import mmap
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from xdmd.errors import InputError
from xdmd.io.conventions import meshes

_RECORDS = "zone|title|variables|filetype|text|geometry|customlabels|datasetauxdata|varauxdata"
_NEXT_RECORD = re.compile(rf"(?i)\n[ \t]*(?:{_RECORDS})\b".encode())
_GAP = rb"(?:[\s,]|#[^\n]*+)*+"
_TOKEN = re.compile(_GAP + rb"""("(?:\\"|[^"\n])*"|"[^"]*"|'[^'\n]*'|\([^)]*\)|=|[^\s,=]+)""")
_NUMBER = re.compile(r"(?i)[-+]?(\d+\*)?[-+]?((\d+\.?\d*|\.\d+)([ed]?[-+]?\d+)?|nan|inf)")
#: By the name of a zone's elements: VTK's type, and the nodes of one.
_ELEMENTS = {
    "lineseg": (meshes.LINE, 2),
    "triangle": (meshes.TRIANGLE, 3),
    "quadrilateral": (meshes.QUAD, 4),
    "tetrahedron": (meshes.TETRA, 4),
    "brick": (meshes.HEXAHEDRON, 8),
}
_SYNONYMS = {"nodes": "n", "elements": "e", "datapacking": "f"}


@dataclass(frozen=True)
class Zone:
    path: Path
    #: Where its numbers lie in the file.
    span: tuple[int, int]
    title: str
    time: float | None
    #: K, J and I of an ordered zone, or the number of nodes of one of elements.
    shape: tuple[int, ...]
    element: str
    elements: int
    in_blocks: bool
    #: The variables that it stores itself, by their numbers, and those that are in its cells.
    own: tuple[int, ...]
    centred: frozenset[int]
    #: The zones that store its other variables; and its elements, under the key None.
    shared: dict[int | None, "Zone"]
    #: Whether a list of its faces' neighbours follows its elements.
    trailing: bool

    @property
    def dimension(self) -> int:
        if self.element:
            return {"lineseg": 1, "triangle": 2, "quadrilateral": 2}.get(self.element, 3)
        return sum(size > 1 for size in self.shape)

    @property
    def cell_shape(self) -> tuple[int, ...]:
        return (self.elements,) if self.element else tuple(max(n - 1, 1) for n in self.shape)

    def read(self) -> dict[int | None, np.ndarray]:
        """Its variables by their numbers, and its elements under None."""
        found = _stored(self)
        sources = {id(zone): zone for zone in self.shared.values()}
        for zone in sources.values():
            theirs = _stored(zone)
            found |= {key: theirs[key] for key, source in self.shared.items() if source is zone}
        return found

    def mesh(self, points: np.ndarray, cells: np.ndarray | None) -> meshes.Mesh:
        if not self.element:
            return meshes.lattice(points, self.shape)
        blocks = [] if cells is None else [(_ELEMENTS[self.element][0], cells)]
        return meshes.Mesh.of(points, blocks)


def _stored(zone: Zone) -> dict[int | None, np.ndarray]:
    sizes = [math.prod(zone.cell_shape if n in zone.centred else zone.shape) for n in zone.own]
    corners = _ELEMENTS[zone.element][1] if zone.element and None not in zone.shared else 0
    count = sum(sizes)
    needed = count + corners * zone.elements
    numbers = _numbers(zone.path, zone.span, needed)
    if len(numbers) == count:  # the file of a solution leaves the elements to that of the grid
        corners = 0
    elif len(numbers) < needed or (len(numbers) > needed and not zone.trailing):
        raise ValueError(f"its zone {zone.title!r} has {len(numbers)} numbers, not {needed}")
    if zone.in_blocks:
        columns = np.split(numbers[:count], np.cumsum(sizes)[:-1]) if sizes else []
    else:
        columns = list(numbers[:count].reshape(math.prod(zone.shape), -1).T)
    found: dict[int | None, np.ndarray] = dict(zip(zone.own, columns, strict=True))
    if corners:
        cells = numbers[count:needed].reshape(-1, corners)
        if not ((cells >= 1) & (cells <= zone.shape[0]) & (cells == cells.round())).all():
            raise ValueError(f"the elements of its zone {zone.title!r} name no nodes")
        found[None] = cells.astype(np.int64) - 1
    return found


def _numbers(path: Path, span: tuple[int, int], most: int = 0) -> np.ndarray:
    with path.open("rb") as file:
        file.seek(span[0])
        text = file.read(span[1] - span[0])
    if b"#" in text:
        text = re.sub(rb"#[^\n]*", b"", text)
    text = text.replace(b",", b" ")
    try:
        return np.array(text.split(), float)
    except ValueError:
        # Fortran writes 1.5D-03 and 1.5-103, and 3*1.5 for a value that comes three times.
        text = re.sub(rb"(?<=[\d.])(?:[dD]|(?=[-+]\d{3}\b))", b"e", text)
        words = [word.rpartition(b"*") for word in text.split()]
        counts = [int(count or 1) for count, _, _ in words]
        if sum(counts) > max(most, len(counts)):
            raise ValueError("a zone repeats more values than it has") from None
        return np.repeat(np.array([value for _, _, value in words], float), counts)


class _Tokens:
    """The words, strings and lists of the records, which need not keep to lines."""

    def __init__(self, raw: mmap.mmap) -> None:
        self.raw, self.at = raw, 3 if raw[:3] == b"\xef\xbb\xbf" else 0

    def peek(self, ahead: int = 0) -> str:
        at = self.at
        words = [self.take() for _ in range(ahead + 1)]
        self.at = at
        return words[-1]

    def take(self) -> str:
        match = _TOKEN.match(self.raw, self.at)
        if not match:
            return ""
        self.at = match.end()
        try:
            return match[1].decode()
        except UnicodeDecodeError:
            return match[1].decode("latin-1")

    def value(self) -> str:
        if self.take() != "=":
            raise ValueError(f"a sign = is missing near byte {self.at}")
        return _unquoted(self.take())

    def title(self) -> str:
        """A value that may be several words without quotes, up to the next setting or line."""
        words = [self.value()]
        while self._on_this_line() and self.peek(1) != "=" and not _is_record(self.peek()):
            words.append(self.take())
        return " ".join(words)

    def _on_this_line(self) -> bool:
        match = _TOKEN.match(self.raw, self.at)
        return bool(match and b"\n" not in self.raw[self.at : match.start(1)])

    def at_data(self) -> bool:
        """Whether numbers, a record or the end of the file come next."""
        word = self.peek()
        return not word or bool(_NUMBER.fullmatch(word) or _is_record(word))

    def names(self) -> list[str]:
        names = [self.value()]
        while not self.at_data() and self.peek(1) != "=":
            word = self.take()
            if word[0] in "([":  # the units of a name without quotes
                names[-1] += f" {word}"
            else:
                names.append(_unquoted(word))
        return names

    def settings(self) -> dict[str, str]:
        settings = {}
        while not self.at_data():
            key = self.take().lower()
            key = f"aux {self.take().lower()}" if key == "auxdata" else key
            plain = key == "t" and self.peek(1)[:1] not in "\"'"
            settings[_SYNONYMS.get(key, key)] = self.title() if plain else self.value()
        return settings

    def skip(self) -> tuple[int, int]:
        """Go to the next record, and say what lay before it."""
        start, record = self.at, _NEXT_RECORD.search(self.raw, self.at)
        self.at = record.start() if record else len(self.raw)
        return start, self.at


def _is_record(word: str) -> bool:
    return bool(re.fullmatch(_RECORDS, word.lower()))


def _unquoted(word: str) -> str:
    return word[1:-1].strip() if word[:1] in "\"'" else word


def _groups(text: str, count: int) -> list[tuple[list[int], str]]:
    """A setting such as ([1-3,5]=2, [6]): the variables in each bracket from 0, and its value."""
    groups = []
    for members, value in re.findall(r"\[([^\]]*)\]\s*(?:=\s*(\w+))?", text):
        ranges = re.findall(r"(\d+)(?:\s*-\s*(\d+))?", members)
        numbers = [n for a, b in ranges for n in range(int(a) - 1, min(int(b or a), count))]
        groups.append((numbers, value.lower()))
    return groups


def _shared(settings: dict[str, str], count: int, before: list[Zone]) -> dict[int | None, Zone]:
    numbers: dict[int | None, int] = {}
    for variables, zone in _groups(settings.get("varsharelist", ""), count):
        numbers |= dict.fromkeys(variables, int(zone or len(before)))
    for word in re.findall(r"\w+", settings.get("d", "")):
        numbers[int(word) - 1 if word.isdigit() else None] = len(before)
    if source := int(settings.get("connectivitysharezone", 0)):
        numbers[None] = source
    if not all(1 <= zone <= len(before) for zone in numbers.values()):
        raise ValueError("a zone shares values with one that does not come before it")
    return {key: before[n - 1].shared.get(key, before[n - 1]) for key, n in numbers.items()}


def _zone(path: Path, settings: dict[str, str], span: tuple, count: int, before: list) -> Zone:
    packing = settings.get("f", "").lower()
    element = settings.get("zonetype", settings.get("et", "")).lower().removeprefix("fe")
    element = "" if element == "ordered" else element
    if not element and packing.startswith("fe"):
        element = "quadrilateral"
    if element and element not in _ELEMENTS:
        raise InputError(
            f"{path} has a zone of the type {element}, which xdmd does not read; export the data "
            "as EnSight Gold, or save them from ParaView as .pvd"
        )
    located = settings.get("varlocation", "").lower()
    places = _groups(located, count) or [([n], w) for n, w in enumerate(located.split(","))]
    centred = frozenset(n for numbers, word in places if "cell" in word for n in numbers)
    shared = _shared(settings, count, before)
    passive = re.findall(r"[-\d,\s]+", settings.get("passivevarlist", ""))
    absent = {*shared, *_groups(f"[{','.join(passive)}]", count)[0][0]}
    own = tuple(n for n in range(count) if n not in absent)
    # In the oldest form I and J count the nodes and the elements.
    sizes = [settings.get("n", settings.get("i"))] if element else map(settings.get, "kji")
    shape = tuple(int(size or 1) for size in sizes)
    if not settings.keys() & {"n", "i", "j", "k"}:
        shape = (*shape[:-1], len(_numbers(path, span)) // max(len(own), 1))
    elements = int(settings.get("e", settings.get("j", 0))) if element else 0
    if min(shape) < 1 or elements < 0 or (centred and "point" in packing):
        raise ValueError(f"the header of zone {len(before) + 1} makes no sense")
    if not packing and "zonetype" in settings:
        # Blocks are the default of this newer form, though many writers of points leave it unsaid.
        with path.open("rb") as file:
            file.seek(span[0])
            line = file.read(2**16).strip().partition(b"\n")[0]
        packing = "point" if len(line.replace(b",", b" ").split()) == len(own) else "block"
    time = settings.get("solutiontime", settings.get("aux common.time"))
    return Zone(
        path=path,
        span=span,
        title=settings.get("t", ""),
        time=None if time is None else float(time.lower().replace("d", "e")),
        shape=shape,
        element=element,
        elements=elements,
        in_blocks="block" in packing or bool(centred),
        own=own,
        centred=centred | {n for n, zone in shared.items() if n in zone.centred},
        shared=shared,
        trailing="faceneighborconnections" in settings,
    )


def read_index(path: Path) -> tuple[list[str], list[Zone]]:
    """The names of the variables, and the zones, whose numbers stay in the file."""
    names: list[str] = []
    zones: list[Zone] = []
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as raw:
        tokens = _Tokens(raw)
        while word := tokens.peek().lower():
            if not _NUMBER.fullmatch(word):
                tokens.take()
            if word == "variables":
                given = tokens.names()
                if zones and given != names:
                    raise InputError(f"{path} changes its variables; split it where it does")
                names = given
            elif word == "zone" or _NUMBER.fullmatch(word):  # the first zone needs no header
                if not names:
                    raise InputError(f"{path} does not name its variables; add a line VARIABLES=")
                settings = tokens.settings()
                zones.append(_zone(path.absolute(), settings, tokens.skip(), len(names), zones))
            elif word in ("title", "filetype"):
                if tokens.title().lower() == "grid" and word == "filetype":
                    raise InputError(
                        f"{path} holds a mesh and no field; give the files with the results"
                    )
            elif word in ("datasetauxdata", "varauxdata"):
                for _ in range(2 if word == "varauxdata" else 1):
                    tokens.take()
                tokens.value()
            elif word in ("text", "geometry", "customlabels"):
                tokens.skip()
            else:
                raise ValueError(f"it has the unknown record {word[:20]!r}")
    if not zones:
        raise ValueError("it has no zone")
    return names, zones
