"""Delimited text as people save it: its encoding, its delimiter, its header and its numbers."""

import codecs
import csv
import io
import re
import warnings
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from xdmd.errors import InputError
from xdmd.io.formats import half_written

_MISSING = (
    r"(?i)(|[-+]?nan|#?n[./]?a\.?|n\.?d\.?|null|none|nil|missing|<na>|nat"
    r"|[-–—?.*]+|\\n|#\w+[/0]*[!?])"
)
_NUMBER = r"(?i)[-+−]?(inf(inity)?|(\d[\d.,' ]*|[.,]\d+)([ed][-+−]?\d+)?)"
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
#: Dates and times of day, loosely: enough to tell them from a header.
DATE = (
    r"(\w+day, |\w{3},? )?"
    rf"(\d+[-/.:]\d+|\d{{4}}-?[QWM]\d|\d+[- ]?{_MONTH}[- ]?\d|{_MONTH}[- ]\d).*"
)
#: A spreadsheet would run a cell that starts with one of these.
FORMULA = ("=", "+", "-", "@", "\t", "\r")
#: Lines that are looked at for the layout; a preamble is rarely a tenth as long.
_SAMPLE = 400


@dataclass(frozen=True)
class Table:
    path: Path
    #: Columns of floats or of text, indexed by their lines in the file.
    columns: pd.DataFrame
    units: dict[str, str]
    #: The columns that the file leaves without a name.
    unnamed: list[str]


def _text(path: Path) -> str:
    raw = path.read_bytes()
    marks = {
        "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
        "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    }
    encoding = next((name for name, mark in marks.items() if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and raw[:200].count(0) > len(raw[:200]) / 3:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252" if encoding == "utf-8-sig" else encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n")
    if "\0" in text:
        raise ValueError("it is not text")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _is_value(cell: str) -> bool:
    return bool(re.fullmatch(_NUMBER, cell) or re.fullmatch(DATE, cell))


def _rows(lines: list[str], delimiter: str) -> list[tuple[int, list[str]]]:
    """The rows that hold something, each with the number of its last line."""
    lines = [re.sub(r"[ \t]+", " ", line.strip()) for line in lines] if delimiter == " " else lines
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise ValueError(error) from error
    return [(line, row) for line, row in rows if any(row)]


def _delimiter(lines: list[str]) -> str:
    """The first that splits most of the later lines, since the later ones occur within cells."""
    for delimiter in "\t;|, ":
        rows = [row for _, row in _rows(lines, delimiter)]
        body = [row for row in rows if not row[0].startswith("#")][-max(1, len(rows) // 2) :]
        if 2 * sum(len(row) > 1 for row in body) > len(body):
            # One named column of numbers with decimal commas.
            commas = all(re.fullmatch(r"-?\d+(,\d+)?", ",".join(row)) for row in rows[1:])
            return ";" if commas and len(rows[0]) == 1 else delimiter
    return ";"


def _header(rows: list[tuple[int, list[str]]]) -> tuple[int, list[str], list[str]]:
    """How many lines come before the values; the names, and the units."""
    body = [row for _, row in rows[len(rows) // 2 :] if not row[0].startswith("#") or len(row) > 1]
    if not body:
        raise ValueError("it holds no values")
    width = Counter(map(len, body)).most_common(1)[0][0]
    valued = [
        n
        for n in range(width)
        if any(len(r) > n and _is_value(r[n]) for r in body[:20] + body[-1:])
    ]

    def is_data(number: int, row: list[str]) -> bool:
        cells = [row[n] for n in valued if n < len(row) and not re.fullmatch(_MISSING, row[n])]
        counting = width > 2 and row[-width + 1 :] in (
            [str(n + k) for n in range(width - 1)] for k in (0, 1)
        )
        if (
            number == 0
            and len(row) > 1
            and ((not row[0] and all(row[1:])) or (counting and row[0] == "0"))
        ):
            return False  # as pandas heads its index, and columns without names
        return bool(cells) and all(map(_is_value, cells)) and len(row) > max(valued) // 2

    first = next((n for n, (_, row) in enumerate(rows) if is_data(n, row)), None)
    if first is None:
        raise ValueError("no row of it holds only numbers and dates")
    filled = max(n + 1 for row in body for n, cell in enumerate(row[:width]) if cell or n == 0)
    full = [
        n
        for n, (_, row) in enumerate(rows[:first])
        if len(row) >= filled - 1 and sum(map(bool, row)) >= max(filled - 1, 1)
        if filled == 1
        or any(row[1:])
        or (len(row) == 1 and n == first - 1 and not row[0].startswith("#"))
    ]
    # A damaged first row of values is no header: it must be refused with the rest.
    while (
        first > 1 and len(full) > 1 and full[-1] == first - 1 and _mostly_values(rows[first - 1][1])
    ):
        first = full.pop()
    start = rows[first - 1][0] if first else 0
    if not full:
        return start, [""] * width, []
    top = full[-1]
    if top - 1 in full and _mostly_units(rows[top][1]):
        top -= 1
    names = rows[top][1]
    if names[0] == "#" and len(names) > width:
        names = names[1:]
    names = [names[0].lstrip("#%").strip() or names[0], *names[1:]]
    if len(names) == width - 1 and filled == width:  # R leaves out the name of its row names
        names = ["", *names]
    units = rows[top + 1][1] if top + 1 < first and not rows[top + 1][1][0].startswith("#") else []
    return start, names + [""] * (width - len(names)), units


def _mostly_values(row: list[str]) -> bool:
    return 2 * sum(_is_value(cell) and cell != "1" for cell in row) >= len(row)


def _mostly_units(row: list[str]) -> bool:
    unit = (
        r"[\[(].*[\])]|.*[/°%^²³].*|[-1]?|(?i:units?|text|date|utc|ts|deg.*|[ymd]{2,}[-./].*|eur|usd)"
        r"|[kMGhcmµun]?(m|s|g|K|Pa|W|Wh|V|A|N|J|Hz|bar|l|L|C|F|mol)(-?\d)?( .*)?"
        r"|h|d|min|ppm|ppb|rpm|ft|psi"
    )
    return 2 * sum(bool(re.fullmatch(unit, cell)) for cell in row) > len(row)


def _decimal_mark(cells: pd.Series, delimiter: str, path: Path) -> str:
    """Which of point and comma is the decimal mark; the other groups thousands."""
    digits = cells.str.replace(r"^[-+]|[eE].*", "", regex=True)
    sure = {
        mark: (
            digits.str.contains(rf"\{mark}\d*$")
            & ~digits.str.fullmatch(rf"[1-9]\d{{0,2}}(\{mark}\d{{3}})+")
        )
        for mark in ".,"
    }
    if sure["."].any() != sure[","].any():
        return "." if sure["."].any() else ","
    commas = cells[cells.str.contains(",")]
    if not len(commas):
        return "."
    if not sure["."].any() and digits.str.count(",").max() > 1:
        return "."
    if not sure["."].any() and delimiter == ";":
        return ","
    raise InputError(
        f"{path}, line {commas.index[0]}: the comma in {commas.iloc[0]!r} could mark decimals or "
        "thousands; save the numbers with a decimal point and no grouping"
    )


def _numbers(columns: pd.DataFrame, delimiter: str, path: Path) -> dict[str, pd.Series]:
    """The columns that pandas left as text: as numbers, if most of their cells are."""
    done, numeric = {}, {}
    for name in (name for name in columns if columns[name].dtype.kind not in "fiu"):
        cells = columns[name].dropna().astype(str).str.normalize("NFKC").str.strip()
        cells = cells[~cells.str.fullmatch(_MISSING)]
        plain = cells.str.fullmatch(_NUMBER) & ~cells.str.fullmatch(
            r"\d\d?\.\d\d?\.\d\d(\d\d)?( .*)?|\d{4}\.\d\d?\.\d\d?"
        )
        dressed = cells.str.fullmatch(
            r"[-(<>]? ?[$€£]? ?-?[\d.,]+ ?[%$€£)]?"
        ) & ~cells.str.fullmatch(r"\d+\.\d\d?\.\d+")
        if 2 * (plain | dressed).sum() < len(cells):
            done[name] = cells
            continue
        if not plain.all():
            line = plain.idxmin()
            raise InputError(
                f"{path}, line {line}: {cells[line]!r} in the column {name!r} is not a number; "
                "correct it, or leave the cell empty"
            )
        cells = cells.str.replace("[' ]", "", regex=True).str.replace("−", "-")
        numeric[name] = cells.str.replace("[dD]", "e", regex=True)
    if numeric:
        floats = columns.select_dtypes("float").to_numpy()
        # Numbers that pandas read with a point bear witness, unless all could be 1.234.
        witness = (
            ["0.5"]
            if (np.nan_to_num(floats, posinf=0, neginf=0) % 1 != 0).any() and delimiter == ","
            else []
        )
        mark = _decimal_mark(
            pd.concat([*numeric.values(), pd.Series(witness, dtype=str)]), delimiter, path
        )
        group = "," if mark == "." else "."
        for name, cells in numeric.items():
            wrong = cells.str.contains(group, regex=False) & ~cells.str.fullmatch(
                rf"[-+]?\d{{1,3}}(\{group}\d{{3}})+(\{mark}\d*)?"
            )
            if wrong.any():
                raise InputError(
                    f"{path}, line {wrong.idxmax()}: {cells[wrong.idxmax()]!r} has another decimal "
                    "mark than the rest; use one"
                )
            done[name] = cells.str.replace(group, "").str.replace(mark, ".").astype(float)
    return done


def read_table(path: Path) -> Table:
    lines = _text(path).split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):
        lines[0] = ""
    delimiter = declared[1] if declared else _delimiter(lines[:_SAMPLE])
    start, names, units = _header(_rows(lines[:_SAMPLE], delimiter))
    blank = re.compile(rf'[\s"{re.escape(delimiter)}]*$|#(?![Nn]/[Aa]|\w+[/0]*[!?])')
    numbered = {n: line for n, line in enumerate(lines[start:], start + 1) if not blank.match(line)}
    unnamed = [f"column_{n}" for n, name in enumerate(names) if not name]
    seen: Counter = Counter()
    for n, name in enumerate(names):
        name = (
            name[1:] if name[:1] == "'" and name[1:].startswith(FORMULA) else name or f"column_{n}"
        )
        names[n] = f"{name}_{seen[name] + 1}" if seen[name] else name
        seen[name] += 1
    _check_widths(numbered, delimiter, len(names), bool(lines[-1].strip()), path)
    body = "\n".join(numbered.values())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.ParserWarning)
        columns = pd.read_csv(
            io.StringIO(body),
            sep=r"\s+" if delimiter == " " else delimiter,
            names=names,
            index_col=False,
            skipinitialspace=True,
            low_memory=False,
            # Where commas may be decimal marks, a point may group thousands.
            dtype=str if delimiter != "," and re.search(r"\d,\d", body) else None,
        )
    if len(columns) == len(numbered):  # else a cell spans lines
        columns.index = pd.Index(list(numbered))
    parsed = _numbers(columns, delimiter, path)
    columns = pd.DataFrame({name: parsed.get(name, columns[name]) for name in names}, columns.index)
    columns = columns.drop(columns=[name for name in unnamed if columns[name].isna().all()])
    units_of = {name: unit.strip("[]()") for name, unit in zip(names, units, strict=False)}
    return Table(path, columns, units_of, unnamed)


def _check_widths(
    lines: dict[int, str], delimiter: str, width: int, open_end: bool, path: Path
) -> None:
    """pandas would drop the cells that a row has too many, and pad a row that is cut short."""
    last = max(lines)
    for number, line in lines.items():
        if delimiter != " " and line.count(delimiter) == width - 1 and '"' not in line:
            continue
        if delimiter == " " and len(line.split()) == width:
            continue
        row = [cell for _, cells in _rows([line], delimiter) for cell in cells]
        if any(row[width:]) or (delimiter == " " and len(row) < width and number != last):
            raise InputError(
                f"{path}, line {number}, has {len(row)} cells where the others have {width}; "
                "correct it"
            )
        if number == last and len(row) < width and open_end:
            raise half_written(f"line {number} of {path}", f"{len(row)} of {width} cells")
