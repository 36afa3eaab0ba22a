"""Delimited text as people save it, as a table of numbers, dates and labels."""

import io
import re
import warnings
from collections import Counter
from dataclasses import replace

import pandas as pd

from xdmd.errors import InputError, warn
from xdmd.io.formats import half_written
from xdmd.io.readers.tables import lines as text_lines
from xdmd.io.readers.tables import words
from xdmd.io.readers.tables.cells import FORMULA as FORMULA
from xdmd.io.readers.tables.cells import JOINT, is_value, kind_of, plain, with_numbers
from xdmd.io.readers.tables.header import Header, find_header
from xdmd.io.readers.tables.lines import Line, split
from xdmd.io.readers.tables.table import Table

#: The commonest marks of a missing value, which pandas finds faster than `with_numbers` would.
_EMPTY = ["", "NA", "nan", "NaN", "NAN"]


def _distinct(names: list[str]) -> list[str]:
    taken: Counter = Counter()
    distinct = {}
    for number, given in enumerate(names):
        name = given = given or f"column_{number}"
        while name in distinct:
            taken[given] += 1
            name = f"{given}_{taken[given] + 1}"
        distinct[name] = number
    return list(distinct)


def _without_notes(lines: list[Line], header: Header, delimiter: str, title: str) -> list[Line]:
    """The rows of values: not comments, the header again, a logger's events or a footer."""
    again = {line.text for line in lines if line.number < header.start and not line.is_comment}
    rows = [line for line in lines if line.number >= header.start and not line.is_comment]
    numbers = [n for n, kind in enumerate(header.kinds) if kind == "number"]
    valued = [n for n, kind in enumerate(header.kinds) if kind in ("number", "date")]
    counters = words.TIME, words.COUNTER, words.ROW_NUMBER
    measured = [n for n in numbers if not any(form.fullmatch(header.names[n]) for form in counters)]

    def holds(line: Line, columns: list[int]) -> list[str]:
        cells = split(line.text, delimiter)
        return [plain(cells[n]) for n in columns if n < len(cells)]

    def is_words(cells: list[str]) -> bool:
        return not any(map(is_value, cells)) and any(kind_of(cell) == "text" for cell in cells)

    def is_event(line: Line) -> bool:
        if any(map(is_value, cells := holds(line, measured))):
            return False
        if not cells:
            return is_words(holds(line, valued)) or len(split(line.text, delimiter)) == 1
        # A word in each column is another table's header, or a faulty cell: both are refused.
        said = [cell for cell in cells if kind_of(cell) == "text"]
        spoken = len(said) < len(measured) or delimiter == " " or " " in said[0]
        return bool(said) and spoken and not re.match(r"[-+.]?\d", said[0])

    end = len(rows)
    while end > 1 and is_words(holds(rows[end - 1], valued)):
        end -= 1
    kept, events = [], []
    for line in rows[:end]:
        if line.text in again:
            continue
        if measured and re.search(r"[^\W\d_]{3}", line.text) and is_event(line):
            events.append(line)
        else:
            kept.append(line)
    if events:
        warn(
            f"{title}: {len(events)} line(s) with words in place of values are left out, the first "
            f"being line {events[0].number} ({events[0].text.strip()!r:.80})"
        )
    return kept


def _check_widths(rows: list[Line], delimiter: str, width: int, end: int, title: str) -> None:
    """pandas would drop the cells that a row has too many, and pad a row that is cut short.

    `end` is the number of the file's last line, which nothing closes.
    """
    for line in rows:
        if delimiter != " " and '"' not in line.text and line.text.count(delimiter) == width - 1:
            continue
        if delimiter == " " and '"' not in line.text and len(line.text.split()) == width:
            continue
        cells = split(line.text, delimiter)
        if len(cells) < width and line.number == end:
            raise half_written(f"line {line.number} of {title}", f"{len(cells)} of {width} cells")
        if any(map(str.strip, cells[width:])) or (delimiter == " " and len(cells) < width):
            raise InputError(
                f"{title}, line {line.number}, has {len(cells)} cells where the others have "
                f"{width}; correct it"
            )


def _labels(names: list[str], header: Header, sample: list[Line], delimiter: str) -> list[str]:
    """The columns to keep as they are spelled: dates, and labels such as 007."""
    rows = [split(line.text, delimiter) for line in sample]

    def is_label(n: int, name: str) -> bool:
        if words.IDENTIFIER.fullmatch(name):
            padded = any(re.match(r" *0\d", row[n]) for row in rows if n < len(row))
            return padded or header.kinds[n] == "text"
        return header.kinds[n] == "date"

    return [name for n, name in enumerate(names[: len(header.kinds)]) if is_label(n, name)]


def _with_components(table: Table, names: list[str]) -> Table:
    """`table` with the vectors of the columns `names` as U:0, U:1 and so on."""
    parts = []
    for name, column in table.columns.items():
        if name in names:
            column = column.astype(object).str.split(JOINT, expand=True).add_prefix(f"{name}:")
        parts.append(column)
    columns = pd.concat(parts, axis=1)
    columns.columns = _distinct(list(columns))
    unnamed = [name for name in columns if name.partition(":")[0] in table.unnamed]
    return replace(table, columns=columns, unnamed=unnamed)


def _columns(rows: list[Line], names: list[str], texts: list[str], delimiter: str) -> pd.DataFrame:
    body = "\n".join(line.text for line in rows)
    # Where commas may be decimal marks, a point may group thousands.
    texts = names if delimiter != "," and re.search(r"\d,\d", body) else texts
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.ParserWarning)
        columns = pd.read_csv(
            io.StringIO(body),
            sep=r"\s+" if delimiter == " " else delimiter,
            names=names,
            index_col=False,
            skipinitialspace=True,
            low_memory=False,
            dtype=dict.fromkeys(texts, object),
            # In a column of text NA may be a country.
            keep_default_na=False,
            na_values=dict.fromkeys(names, _EMPTY) | dict.fromkeys(texts, _EMPTY[:1]),
        )
    columns.index = pd.Index([line.number for line in rows])
    return columns


def parse(text: str, title: str, delimiter: str | None = None) -> Table:
    text_lines.refuse_markup(text, title)
    if declared := re.match(r'"?sep=(.)"?[ \t]*(?=\n)', text):
        text, delimiter = text[declared.end() :], declared[1]
    lines = text_lines.with_vectors_joined(text_lines.lines_of(text))
    delimiter = delimiter or text_lines.delimiter_of(lines)
    if delimiter == " ":
        lines = text_lines.with_plain_spaces(lines)
    sample = text_lines.sample_of(lines)
    header = find_header(lines, sample, delimiter, title)
    names = _distinct(header.names)
    rows = _without_notes(lines, header, delimiter, title)
    _check_widths(rows, delimiter, len(names), text.count("\n") + 1, title)
    labels = _labels(names, header, sample, delimiter)
    texts = [name for name, kind in zip(names, header.kinds, strict=False) if kind == "text"]
    try:
        columns = _columns(rows, names, [*labels, *texts], delimiter)
    except ValueError as error:
        odd = next((line for line in rows if line.text.count('"') % 2), None)
        if odd is None:
            raise
        raise InputError(f"{title}, line {odd.number}, leaves a quote open; close it") from error
    table = Table(
        title,
        columns,
        dict(zip(names, header.units, strict=False)),
        {name for name, given in zip(names, header.names, strict=True) if not given},
        preamble=[line.text for line in lines if line.number < header.start],
        doubt=header.doubt,
    )
    if JOINT in rows[0].text:
        cells = zip(names, split(rows[0].text, delimiter), strict=False)
        table = _with_components(table, [name for name, cell in cells if JOINT in cell])
    table = with_numbers(table, delimiter, labels)
    unnamed = table.columns[[name for name in table.columns if name in table.unnamed]]
    return replace(table, columns=table.columns.drop(columns=unnamed.columns[unnamed.isna().all()]))
