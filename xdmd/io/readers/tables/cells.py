"""What a cell of text holds: a number, a date, a vector, a mark for a missing value, or words."""

import re
from dataclasses import replace
from functools import lru_cache
from typing import Literal

import numpy as np
import pandas as pd

from xdmd.errors import InputError
from xdmd.io.readers.tables.table import Table

Kind = Literal["number", "date", "missing", "text"]

#: As spreadsheets, databases, weather buoys (MM) and stream gauges (Ice, Eqp) write it.
MISSING = (
    r"(?i)(|[-+]?nan(\(ind\))?|#?n[./]?a\.?|n\.?d\.?|null|none|nil|missing|<na>|nat"
    r"|[-–—?.*]+|\\n|#\w+[/0]*[!?]|(?-i:MM?|Ice|Eqp|Ssn|Bkw|Dis|Mnt|Rat))"
)
_DIGITS = r"\d{1,3}([' ]\d{3})+([.,]\d*)?|\d+([.,]\d*)?|\d{1,3}([.,]\d{3})+([.,]\d*)?|[.,]\d+"
NUMBER = rf"(?i)[-+−]?(inf(inity)?|({_DIGITS})([ed][-+−]?\d+)?)"
MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
TIME_OF_DAY = r"\d+:\d\d(:\d\d([.,]\d+)?)?( ?[AaPp][Mm])?"
DURATION = r"-?\d+ days?,?( \+?\d+:\d\d:[\d.]+)?"
#: Dates and times of day, loosely: enough to tell them from names and numbers.
DATE = (
    r"(\w+day, |\w{3},? )?(\d+[-/.]\d\d?[-/.]\d|\d+:\d\d|\d{4}(-?[QWM]| Q)\d|\d{8}[T _]\d\d"
    rf"|\d+[- /.]* ?{MONTH}[- /,]*\d|{MONTH}[- ]\d).*|\d{{4}}[-/][01]?\d|[01]?\d[-/]\d{{4}}"
    rf"|{DURATION}"
)
#: Joins the components of a vector, so that it is one cell whatever the delimiter.
JOINT = "\ue000"
_NO_BREAK = "[\u00a0\u202f\u2007\u2009]"
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．－＋", "0123456789.-+")
#: Such as $5, (5), <5 and 5%, which are refused in a column of numbers and not taken for words.
_DRESSED = r"[-(<>]? ?[$€£]? ?-?(\d[\d,]*\.?\d*|\.\d+) ?[%$€£)]?"
_KINDS: dict[Kind, re.Pattern] = {
    "missing": re.compile(MISSING),
    "number": re.compile(f"{NUMBER}({JOINT}.*)?|{_DRESSED}"),
    "date": re.compile(DATE),
}


def plain(text: str) -> str:
    """`text` with ordinary spaces, and without what is invisible."""
    if not text.isascii():
        text = re.sub("[\u200b-\u200f\ufeff]", "", re.sub(_NO_BREAK, " ", text))
        text = text.translate(_FULL_WIDTH)
    return text.strip()


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> Kind:
    return next((kind for kind, form in _KINDS.items() if form.fullmatch(cell)), "text")


def is_value(cell: str) -> bool:
    return kind_of(cell) in ("number", "date")


def _decimal_mark(cells: pd.Series, delimiter: str, table: Table) -> str:
    """Which of point and comma is the decimal mark; the other groups thousands."""
    digits = cells.str.replace(r"^[-+]|[eE].*", "", regex=True)
    sure = {
        mark: (
            digits.str.contains(rf"\{mark}\d*$")
            & ~digits.str.fullmatch(rf"[1-9]\d{{0,2}}(\{mark}\d{{3}})+")
        ).any()
        for mark in ".,"
    }
    floats = table.columns.select_dtypes("float").to_numpy()
    if delimiter == "," and (np.nan_to_num(floats, posinf=0, neginf=0) % 1 != 0).any():
        sure["."] = True
    if sure["."] != sure[","]:
        return "." if sure["."] else ","
    commas = cells[cells.str.contains(",")]
    if not len(commas) or (not sure["."] and digits.str.count(",").max() > 1):
        return "."
    if not sure["."] and delimiter == ";":
        return ","
    raise InputError(
        f"{table.where(commas.index[0])}: the comma in {commas.iloc[0]!r} could mark decimals or "
        "thousands; save the numbers with a decimal point and no grouping"
    )


def _spelled_numbers(cells: pd.Series, name: str, table: Table) -> pd.Series | None:
    """The cells of a column that are not missing, if most of them are numbers."""
    kinds = cells.map(kind_of)
    cells = cells[kinds != "missing"]
    if 2 * (kinds == "number").sum() < len(cells):
        return None
    sound = cells.str.fullmatch(NUMBER)
    if not sound.all():
        line = sound.idxmin()
        given = str(table.columns[name][line])
        hidden = ", and holds a no-break space" if re.search(_NO_BREAK, given) else ""
        raise InputError(
            f"{table.where(line)}: {given!r:.60} in the column {name!r} is not a "
            f"number{hidden}; correct it, or leave the cell empty"
        )
    cells = cells.str.replace("[' ]", "", regex=True).str.replace("−", "-")
    return cells.str.replace("[dD]", "e", regex=True)


def _floats(cells: pd.Series, mark: str, table: Table) -> pd.Series:
    group = "," if mark == "." else "."
    sound = cells.str.fullmatch(
        rf"[^.,]*(\{mark}[^.,]*)?|[-+]?\d{{1,3}}(\{group}\d{{3}})+(\{mark}\d*)?"
    )
    if not sound.all():
        raise InputError(
            f"{table.where(sound.idxmin())}: {cells[sound.idxmin()]!r} has another decimal mark "
            "than the rest; use one"
        )
    return cells.str.replace(group, "").str.replace(mark, ".").astype(float)


def with_numbers(table: Table, delimiter: str, labels: list[str]) -> Table:
    """`table` with those columns of text as numbers that mostly are, but for the `labels`."""
    texts = {
        name: table.columns[name].dropna().astype(str).astype(object).map(plain).astype(object)
        for name, kind in table.kinds.items()
        if kind not in "fiub"
    }
    if not texts:
        return table
    spelled = {
        n: _spelled_numbers(cells, n, table) for n, cells in texts.items() if n not in labels
    }
    if numbers := {name: cells for name, cells in spelled.items() if cells is not None}:
        mark = _decimal_mark(pd.concat(numbers.values()), delimiter, table)
        texts |= {name: _floats(cells, mark, table) for name, cells in numbers.items()}
    columns = dict(table.columns.items()) | texts
    return replace(table, columns=pd.DataFrame(columns, table.columns.index))
