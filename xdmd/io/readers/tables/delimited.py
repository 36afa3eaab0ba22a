"""Delimited text as people save it, as a table of numbers, dates and labels."""

import io
import re
from collections import Counter
from dataclasses import replace

import pandas as pd

from xdmd.errors import InputError, warn
from xdmd.io.formats import half_written
from xdmd.io.readers.tables import lines as text_lines
from xdmd.io.readers.tables import words
from xdmd.io.readers.tables.cells import JOINT, is_value, kind_of, plain, with_numbers
from xdmd.io.readers.tables.header import Header, find_header
from xdmd.io.readers.tables.lines import Line, split
from xdmd.io.readers.tables.table import Table

#: The commonest marks of a missing value, which pandas finds faster than `with_numbers` would.
_EMPTY = ["", "NA", "nan", "NaN", "NAN"]
_WORD = re.compile(r"[A-Za-z]{3}")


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


def _is_event(cells: list[str], measured: list[int], delimiter: str) -> bool:
    """Whether a row has words in place of its measurements.

    A word in each column is another table's header, or a faulty cell; both are to be refused.
    """
    if measured[0] < len(cells) and cells[measured[0]].lstrip(" -")[:1].isdigit():
        return False
    own = [plain(cells[n]) for n in measured if n < len(cells)]
    if not own:
        return len(cells) == 1 and kind_of(plain(cells[0])) == "text"
    said = [] if any(map(is_value, own)) else [cell for cell in own if kind_of(cell) == "text"]
    if not said or re.match(r"[-+.]?\d", said[0]):
        return False
    return len(said) < len(measured) or delimiter == " " or bool(re.fullmatch(r"\D+ \D+", said[0]))


def _without_notes(lines: list[Line], header: Header, delimiter: str, title: str) -> list[Line]:
    """The rows of values: not comments, the header again, a logger's events or a footer."""
    again = {line.text for line in lines if line.number < header.start}
    rows = [line for line in lines if line.number >= header.start and not line.is_comment]
    valued = [n for n, kind in enumerate(header.kinds) if kind in ("number", "date")]
    counters = words.TIME, words.COUNTER, words.ROW_NUMBER, words.IDENTIFIER
    measured = [
        n
        for n, (name, kind) in enumerate(zip(header.names, header.kinds, strict=False))
        if kind == "number" and not any(form.fullmatch(name) for form in counters)
    ]
    while len(rows) > 1:
        kinds = [kind_of(plain(cell)) for cell in split(rows[-1].text, delimiter)]
        if "text" not in kinds or any(
            kinds[n] in ("number", "date") for n in valued if n < len(kinds)
        ):
            break
        rows.pop()
    rows = [line for line in rows if line.text not in again]
    worded = (line for line in rows if measured and _WORD.search(line.text))
    events = [
        line for line in worded if _is_event(split(line.text, delimiter), measured, delimiter)
    ]
    if not events:
        return rows
    warn(
        f"{title}: {len(events)} line(s) with words in place of values are left out, the first "
        f"being line {events[0].number} ({events[0].text.strip()!r:.80})"
    )
    return sorted(set(rows) - set(events))


def _fitted(line: Line, delimiter: str, width: int, is_open: bool, title: str) -> str:
    """The text of a row that has no cell too many, and is not cut short: pandas would pad it.

    Only the file's last line can be open, with nothing to end it.
    """
    if is_open and line.text.count("(") > line.text.count(")"):
        raise half_written(f"line {line.number} of {title}", "a bracket is left open")
    if '"' not in line.text:
        count = len(line.text.split()) if delimiter == " " else line.text.count(delimiter) + 1
        if count == width:
            return line.text
    cells = split(line.text, delimiter)
    if len(cells) < width and is_open:
        raise half_written(f"line {line.number} of {title}", f"{len(cells)} of {width} cells")
    if any(map(str.strip, cells[width:])) or (delimiter == " " and len(cells) < width):
        raise InputError(
            f"{title}, line {line.number}, has {len(cells)} cells where the others have {width}; "
            "correct it"
        )
    return line.text.rsplit(delimiter, len(cells[width:]))[0]


def _labels(names: list[str], header: Header, sample: list[Line], delimiter: str) -> list[str]:
    """The columns to keep as they are spelled: dates, and labels such as 007."""
    rows = [split(line.text, delimiter) for line in sample]

    def is_label(n: int, name: str) -> bool:
        if header.kinds[n] == "number":
            padded = (re.match(r" *0\d", row[n]) for row in rows if n < len(row))
            return bool(words.IDENTIFIER.fullmatch(name)) and any(padded)
        named = words.IDENTIFIER.fullmatch(name) or words.LABEL.fullmatch(name)
        return bool(named) or header.kinds[n] == "date"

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


def _columns(body: str, names: list[str], texts: list[str], delimiter: str) -> pd.DataFrame:
    # Where commas may be decimal marks, a point may group thousands.
    texts = names if delimiter != "," and re.search(r"\d,\d", body) else texts
    return pd.read_csv(
        io.StringIO(body),
        sep=r"\s+" if delimiter == " " else delimiter,
        names=names,
        index_col=False,
        skipinitialspace=True,
        low_memory=False,
        dtype=dict.fromkeys(texts, object) or None,
        # In a column of text NA may be a country.
        keep_default_na=False,
        na_values=dict.fromkeys(names, _EMPTY) | dict.fromkeys(texts, _EMPTY[:1]),
    )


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
    last = text.count("\n") + 1
    body = "\n".join(_fitted(row, delimiter, len(names), row.number == last, title) for row in rows)
    labels = _labels(names, header, sample, delimiter)
    texts = [name for name, kind in zip(names, header.kinds, strict=False) if kind == "text"]
    try:
        columns = _columns(body, names, [*labels, *texts], delimiter)
        columns.index = pd.Index([line.number for line in rows])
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
