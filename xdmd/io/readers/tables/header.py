"""Where the values of a table of text begin, and what the lines above them say of its columns."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice, zip_longest

from xdmd.errors import InputError
from xdmd.io.conventions.names import FORMULA
from xdmd.io.readers.tables.cells import JOINT, Kind, is_value, kind_of, plain
from xdmd.io.readers.tables.lines import COMMENT, Line, split
from xdmd.io.readers.tables.words import tells_time

_UNIT = re.compile(
    r"[\[(].*[\])]|[^ ]*[/°%^²³].{0,12}|[-1]?|(?i:units?|text|utc|ts|rn|deg.*|[ymd]{2,}[-./].*"
    r"|hh:mm.*|eur|usd|volts?|(kilo|milli)?(met(er|re)|second)s?|celsius|kelvin|percent|knots)"
    r"|[kMGhcmµun]?(m|s|g|K|Pa|W|Wh|V|A|N|J|Hz|bar|l|L|C|F|mol)(-?\d)?( .*)?"
    r"|h|d|yr|mo|dy|hr|mn|min|sec|ppm|ppb|rpm|ft|psi|nmi"
)
#: A rule under the names, the widths of USGS, a database's types, a logger's way of sampling.
_TYPE = re.compile(
    r"(?i)|:?[-=_+]{2,}:?|\d+[sdn]|(u?int|float|double|real|num|str|char|bool|date|time)\w*"
    r"|text|object|continuous|discrete|smp|avg|tot|min|max|std|wvc"
)
_PROSE = re.compile(r"(?i)[:=](\s|$)|\b(the|of|by|from|with|for|is|are|and)\s")
#: A row of names is looked for this far below lines that could be values, such as a date.
_TITLE_LINES = 30


@dataclass(frozen=True)
class Header:
    #: The number of the first line of values.
    start: int
    #: One for each cell of a row; empty for a column without a name.
    names: list[str]
    #: What most cells of each column hold.
    kinds: list[Kind]
    units: list[str] = field(default_factory=list)
    #: Set if the lines above the values could be read in another way.
    doubt: str = ""


@dataclass(frozen=True)
class _Row:
    line: Line
    cells: list[str]

    def __str__(self) -> str:
        return f"line {self.line.number} ({self.line.text.strip()!r:.80})"

    @property
    def has_values(self) -> bool:
        return any(is_value(cell) and cell != "1" for cell in self.cells)

    @property
    def is_types(self) -> bool:
        return all(map(_TYPE.fullmatch, self.cells))

    @property
    def is_units(self) -> bool:
        units = sum(bool(_UNIT.fullmatch(cell)) for cell in self.cells)
        return 2 * units > len(self.cells) and not self.has_values

    @property
    def tells_time(self) -> bool:
        return any(map(tells_time, self.cells[:100]))


def _kinds(rows: list[list[str]]) -> list[Kind]:
    """What each column holds, by the rows of the commonest width among those with values."""
    rows = [row for row in rows if any(map(is_value, row))]
    widths = Counter(map(len, rows))
    width = max(widths, key=lambda width: (widths[width], width), default=0)
    kinds: list[Kind] = []
    for column in zip(*(row for row in rows if len(row) == width), strict=True):
        counts = Counter(kind_of(cell) for cell in column if kind_of(cell) != "missing")
        ranked: list[Kind] = ["number", "date", "text"]
        kinds.append(max(ranked, key=counts.__getitem__) if counts else "missing")
    return kinds


def _counts_columns(cells: list[str]) -> bool:
    """Whether a row numbers the columns from 0, as pandas does, or names them by their years."""
    numbers = [cell for cell in cells if is_value(cell)]
    if len(numbers) < 3 or not re.fullmatch(r"0|(18|19|20)\d\d", numbers[0]):
        return False
    return numbers == [str(int(numbers[0]) + n) for n in range(len(numbers))]


def _is_data(row: _Row, kinds: list[Kind], above: _Row | None) -> bool:
    cells, valued = row.cells, [n for n, kind in enumerate(kinds) if kind in ("number", "date")]
    if len(cells) <= valued[-1] // 2:
        return False
    # pandas leaves the corner of its header empty.
    repeats = above and not above.cells[0] and len(set(above.cells)) < len(above.cells)
    if (above is None or repeats) and not cells[0] and len(cells) > 1 and all(cells[1:]):
        return False
    if above is None and _counts_columns(cells):
        return False
    found = [(kinds[n], kind_of(cells[n])) for n in valued if n < len(cells)]
    agree = [ours == theirs for ours, theirs in found if theirs != "missing"]
    # A first row with a faulty cell is no header: it must be refused by its line, as others are.
    faulty = above is not None and agree[:1] == [True] and 2 * sum(agree) >= len(agree)
    return bool(agree) and (all(agree) or (faulty and len(cells) == len(kinds)))


def _one_name(match: re.Match) -> str:
    """(total_x total_y total_z) as the name of one vector."""
    stems = dict.fromkeys(re.sub(r"_?[xyz]+$", "", word) or word for word in match[1].split())
    return f" {'_'.join(stems)} "


def _splits(text: str, delimiter: str, vectors: bool) -> Iterator[list[str]]:
    """The ways to cut a line into names, the likeliest first."""
    text = re.sub(r'^\((".*")\)$', r"\1", COMMENT.sub("", text, 1).strip(" "))
    if vectors:
        # OpenFOAM's forces(pressure viscous) names two vectors.
        text = re.sub(
            r"(\w+)\((\w+(?:,? \w+)+)\)",
            lambda match: " ".join(f"{match[1]}_{word}" for word in re.findall(r"\w+", match[2])),
            text,
        )
        text = re.sub(r"\((\w+(?: \w+)+)\)", _one_name, text)
    yield split(text, delimiter)
    yield re.findall(r"\S+(?: [\[(][^\])]*[\])])?", text)
    for other in r"\s*\t\s*|\s{2,}", r"\s*[,;]\s*":
        yield re.split(other, text.strip())


def _aligned(line: Line, kinds: list[Kind], delimiter: str, vectors: bool) -> _Row | None:
    """`line` with a cell for each column, if it can be cut so."""
    filled = [n for n, kind in enumerate(kinds) if kind != "missing"]
    ways = [[plain(c) for c in cells] for cells in _splits(line.text, delimiter, vectors)]
    own = ways[0]
    if delimiter != " " and len(own) > filled[-1] and (len(kinds) > 1 or len(own) == 1):
        return _Row(line, own + [""] * (len(kinds) - len(own)))
    if delimiter != " " and not line.is_comment:
        ways = [own]
    for cells in ways:
        if len(cells) == len(kinds):
            return _Row(line, cells)
    # R leaves out the name of its rows, and a space may part a date from its time of day.
    if len(own) == len(kinds) - 1 > 0 and (not line.is_comment or kinds[:2] == ["date"] * 2):
        return _Row(line, ["", *own])
    return None


def _joined(rows: list[_Row]) -> list[str]:
    """The names that several rows make together. A merged cell above names those to its right."""
    levels = [list(row.cells) for row in rows]
    for level in levels[:-1]:
        for n in range(1, min(len(level), len(levels[-1]))):
            if not level[n] and levels[-1][n]:
                level[n] = level[n - 1]
    return [
        next(filter(tells_time, cells), "_".join(dict.fromkeys(filter(None, cells))))
        for cells in zip_longest(*levels, fillvalue="")
    ]


def _read_names(rows: list[_Row], kinds: list[Kind]) -> tuple[list[str], list[str], str] | None:
    """The names, the units and any doubt, from the `rows` that line up with the columns."""
    filled = [n for n, kind in enumerate(kinds) if kind != "missing"]
    needed = max(1, len(filled) - 1)

    def is_full(row: _Row) -> bool:
        named = sum(bool(row.cells[n]) for n in filled)
        return named >= needed and (len(filled) == 1 or any(row.cells[1:]))

    # What stands above a title, or above a mark such as "End of header", is of the whole file.
    marks = [n for n, row in enumerate(rows[:-1]) if not any(row.cells[1:]) and len(filled) > 1]
    rows = rows[max((n for n in marks if is_full(rows[n + 1])), default=0) :]
    full = [row for row in rows if is_full(row)]
    full = [row for row in full if row is full[0] or not row.is_types]
    if not full:
        return None
    timed = [row for row in full if row.tells_time]
    worded = [row for row in full if not row.is_units]
    if timed:
        chosen = next((row for row in timed[::-1] if not row.is_units), timed[0])
    else:
        chosen = next((row for row in worded if not row.has_values), (worded or full)[0])
    names, below = chosen.cells, rows[rows.index(chosen) + 1 :]
    # Under its several rows of names, pandas gives the name of the index a row of its own.
    corner = below[-1].cells[0] if below and not any(below[-1].cells[1:]) else ""
    others = [row for row in (below if timed else worded) if row is not chosen and not corner]
    levels = [r for r in rows if r is chosen or (any(r.cells[1:]) and not r.is_types)]
    levels = [r for r in levels if r is chosen or r in worded or r not in below]
    given = [names[n] for n in filled]
    if len(set(given)) < len(given) and len(levels) > 1:
        names, others = _joined(levels), []
    if corner and len(worded) > 1:
        names = [corner, *names[1:]]
    units = next((row.cells for row in below if row.is_units and not row.is_types), [])
    unclear = [row for row in others if not timed or row.has_values]
    doubt = f"{chosen} is taken for the header, and {unclear[0]} is left out" if unclear else ""
    return names, [unit.strip("[]()") for unit in units], doubt


def _above_the_values(
    lines: Iterable[Line], kinds: list[Kind], delimiter: str
) -> tuple[list[Line], Line | None]:
    """The lines above the first row of values, and that row."""
    rows = (_Row(line, [plain(cell) for cell in split(line.text, delimiter)]) for line in lines)
    head = list(islice(rows, _TITLE_LINES))
    named = [(n, row) for n, row in enumerate(head) if len(row.cells) >= len(kinds)]
    named = [(n, row) for n, row in named if not row.line.is_comment]
    names = next((n for n, row in named if not row.has_values and row.tells_time), 0)
    # Names that come after two rows of values are the header again, or another table's.
    if sum(not r.line.is_comment and _is_data(r, kinds, head[names]) for r in head[:names]) > 1:
        names = 0
    passed: list[Line] = []
    above = None
    for row in chain(head, rows):
        if not row.line.is_comment:
            if len(passed) >= names and _is_data(row, kinds, above):
                return passed, row.line
            above = row
        passed.append(row.line)
    return passed, None


def find_header(lines: list[Line], sample: list[Line], delimiter: str, title: str) -> Header:
    """`sample` has some of the later `lines`, from which the columns are known."""
    kinds = _kinds([[plain(cell) for cell in split(line.text, delimiter)] for line in sample])
    above, first = _above_the_values(lines, kinds, delimiter) if kinds else ([], None)
    if first is None:
        shown = f"; its last line is {lines[-1].text.strip()!r:.80}" if lines else ""
        raise InputError(
            f"{title} has no row of numbers{shown}; give a table with a row for each step"
        )
    vectors = JOINT in first.text
    for comments in False, True:
        rows: list[_Row] = []
        for line in above[::-1]:
            if line.is_comment != comments:
                continue
            row = _aligned(line, kinds, delimiter, vectors)
            if row and (not comments or row.tells_time or not _PROSE.search(line.text)):
                rows.insert(0, row)
            elif rows:
                break
        if found := _read_names(rows, kinds):
            names, units, doubt = found
            # Our own CSV keeps a spreadsheet from running a name with an apostrophe.
            names = [n[1:] if n[:1] == "'" and n[1:].startswith(FORMULA) else n for n in names]
            return Header(first.number, names, kinds, units, doubt)
    unread = [_Row(line, re.findall(r"\w+", line.text)) for line in above]
    unread = [row for row in unread if not row.line.is_comment or row.tells_time]
    doubt = (
        f"{unread[-1]} does not name its {len(kinds)} columns, so none has a name" if unread else ""
    )
    return Header(first.number, [""] * len(kinds), kinds, [], doubt)
