"""Tidy tables, with a row for each series and time, as fields along time and series."""

import difflib
import re
from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xdmd.errors import InputError, warn
from xdmd.io.conventions import cf, meshes
from xdmd.io.conventions.names import ORIGINAL_NAME, named, storable_names
from xdmd.io.conventions.times import show, without_zones
from xdmd.io.readers.tables import words
from xdmd.io.readers.tables.table import COMPONENT, Table, Times
from xdmd.io.readers.tables.times import bookkeeping

#: The dimension of the series, as of the points of a mesh.
SERIES = "node"
#: Marks the coordinates that tell the series apart. It holds the name of their column.
KEY = "xdmd_key"
#: The least share of all pairs of a series and a time that must have a row.
_SPARSEST = 0.05
#: Up to this share of repeated rows is a restart or a slip, though a flag may tell them apart.
_FEW_REPEATS = 0.1
#: So many of the shortest series may be slips of the pen, if this share of a label is another's.
_RAREST, _ALIKE = 10, 0.6
_RESULTS = ("time", "mode", "input", "sample")


def places(table: Table, names: Collection[str]) -> dict[str, str]:
    """Of the columns `names`, the one that is named as each axis. ParaView's own come last."""
    numeric = [name for name in names if table.kinds[name] in "fiu"]
    return {a: n for a, form in words.PLACES.items() for n in numeric if form.fullmatch(n)}


def is_label(table: Table, name: str) -> bool:
    """Whether the name or the place of a column says that it labels series."""
    if name in table.levels and len(table.levels) > 1:
        return True
    if table.is_numeric(name):
        return bool(words.IDENTIFIER.fullmatch(name)) and table.is_whole(name)
    return bool(words.IDENTIFIER.fullmatch(name) or words.LABEL.fullmatch(name))


def _numbered(table: Table, keys: Sequence[str], sort: bool = False) -> np.ndarray:
    """For each row, the number of its series."""
    groups = table.columns.groupby(list(keys), sort=sort, dropna=False, observed=True)
    return groups.ngroup().to_numpy()


def _repeats(step: np.ndarray, series: np.ndarray) -> np.ndarray:
    return pd.Index(step * (series.max() + 1) + series).duplicated()


def _is_filled(step: np.ndarray, series: np.ndarray) -> bool:
    """Whether these are series at all: flags or counts may also happen to tell rows apart."""
    spans = pd.Series(step).groupby(series).agg(["min", "max", "size"])
    filled = 2 * len(step) > (spans["max"] - spans["min"] + 1).sum()
    return bool(filled and spans["size"].quantile(0.5, "lower") > min(1, step.max()))


def _refuse_joining(table: Table, labels: list[str], times: Times | None) -> None:
    """Rows that never share a time would pass for one series."""
    for name in labels:
        found = table.columns[name].dropna().unique()
        if 1 < len(found) <= len(table.columns) / 2:
            what = f"the column {name!r} of {table.title} has several series, such as "
            what += f"{str(found[0])!r} and {str(found[1])!r}"
            if times is None:
                raise InputError(f"{what}, but no column is known as their time; name it with dim")
            raise InputError(
                f"{what}, which share no time; round their times to common steps, give their "
                "values as a list of runs, or remove that column if they are one series"
            )


def _doubt_joining(table: Table, names: list[str]) -> None:
    """Text under any name may label series, if the values leap just where it changes."""
    numeric = [name for name in names if table.is_numeric(name)]
    for name in (name for name in names if numeric and table.kinds[name] == "O"):
        codes = pd.factorize(table.columns[name].astype(str))[0]
        changes = np.diff(codes) != 0
        if 0 < changes.sum() == codes.max() <= len(codes) / 5:
            values = table.values(numeric)
            leaps = np.nan_to_num(abs(np.diff(np.where(np.isinf(values), np.nan, values), axis=0)))
            if (leaps[changes].max(axis=0) > 2 * leaps[~changes].max(axis=0)).any():
                warn(
                    f"the rows of {table.title} are taken as one series, but their values leap "
                    f"where {name!r} changes; if it labels several, give those as a list of runs"
                )


def _doubt_spelling(table: Table, keys: list[str], step: np.ndarray, series: np.ndarray) -> None:
    """A mistyped label makes a series of its own, whose rows another of a like name lacks."""
    if all(map(table.is_numeric, keys)):
        return
    present = np.zeros((step.max() + 1, series.max() + 1), bool)
    present[step, series] = True
    firsts = table.columns[keys].groupby(series).first()
    labels = joined_labels([labels_of(firsts[key]) for key in keys]).tolist()
    counts, starts = present.sum(axis=0), present.argmax(axis=0)
    for rare in np.argsort(counts)[:_RAREST]:
        for other in np.flatnonzero(~present[present[:, rare]].any(axis=0)):
            one, two = (labels[n].strip().casefold() for n in (rare, other))
            within = starts[other] < starts[rare] and present[starts[rare] :, other].any()
            few = counts[rare] <= _FEW_REPEATS * counts[other]
            alike = difflib.SequenceMatcher(None, one, two).ratio() >= _ALIKE
            if one == two or (alike and (within or few)):
                warn(
                    f"{labels[rare]!r} and {labels[other]!r} of {table.title} are taken as two "
                    "series, but never share a time; if they are one, spell them alike"
                )
                return


def _candidates(table: Table, names: list[str], most: float) -> list[str]:
    """The columns that could be keys, with at `most` so many values; the likeliest first."""
    located = [*places(table, names).values(), *filter(words.LABEL.fullmatch, names)]

    def doubt(name: str) -> tuple:
        unnamed = not is_label(table, name), not words.SERIES_ID.fullmatch(name)
        if not table.is_numeric(name):
            return *unnamed, False
        return *unnamed, True, name not in located, not table.is_whole(name)

    def could_be(name: str) -> bool:
        return table.kinds[name] not in "Mmc" and table.columns[name].nunique() <= most

    return sorted((name for name in names if is_label(table, name) or could_be(name)), key=doubt)


def series_keys(table: Table, times: Times | None, keep: Collection[str] = ()) -> list[str]:
    """The fewest columns that tell apart the rows of one time; none for a row a step."""
    columns, used = table.columns, {*keep, *(times.columns if times else ())}
    names = [name for name in table.kinds if name not in used]
    labels = [name for name in names if is_label(table, name)]
    if times is None or not times.values.has_duplicates:
        _refuse_joining(table, labels, times)
        _doubt_joining(table, names)
        alone = [n for n in labels if words.SERIES_ID.fullmatch(n) or n in table.levels]
        return [name for name in alone if times and columns[name].nunique() == 1]
    step = pd.factorize(times.values, sort=True)[0]

    def repeated(keys: list[str]) -> float:
        return _repeats(step, _numbered(table, keys) if keys else 0 * step).mean()

    levels = [name for name in labels if name in table.levels]
    keys, left = levels, repeated(levels)
    for name in _candidates(table, names, len(step) / 2 if step.any() else len(step)):
        if left > (0 if name in labels else _FEW_REPEATS) and name not in keys:
            keys = [*keys, name]
            left = repeated(keys)
    for name in keys[::-1]:
        fewer = [key for key in keys if key != name]
        if name not in levels and repeated(fewer) == left:
            keys = fewer
    if set(keys) <= set(labels) or (
        left <= _FEW_REPEATS and _is_filled(step, _numbered(table, keys))
    ):
        return keys
    # These leave rows repeated, which `spread` then names.
    return [name for name in keys if name in labels]


def fields(table: Table, names: Sequence[str], dims: tuple[str, ...], at: tuple) -> dict:
    """The columns `names` along `dims`, where `at` has each row's indices."""
    groups = defaultdict(list)
    for name in names:
        groups[re.sub(COMPONENT, "", name) if table.has_vectors else name].append(name)
    variables = {}
    for name, group in groups.items():
        values = table.values(sorted(group, key=lambda column: (len(column), column)))
        shape = (*(index.max() + 1 for index in at), len(group))
        spread = np.full(shape, np.nan, values.dtype)
        spread[at] = values
        variables[name] = meshes.field(dims, spread)
        variables[name].attrs = table.attrs(group[0])
    return variables


def measured(table: Table, names: Collection[str]) -> list[str]:
    """Those of the columns `names` that hold measurements."""
    unmeasured = words.IDENTIFIER, words.BOOKKEEPING
    numeric = [name for name in names if table.is_numeric(name)]
    return [name for name in numeric if not any(form.fullmatch(name) for form in unmeasured)]


def labels_of(column: pd.Series) -> np.ndarray:
    """As numbers or as text, which netCDF can hold."""
    values = pd.Series(column.astype(object).to_numpy()).infer_objects().to_numpy()
    return values if values.dtype.kind in "fiub" else np.array([str(value) for value in values])


def joined_labels(keys: list[np.ndarray]) -> np.ndarray:
    """One text for each series. A whole number is the same label in any type."""

    def text(label: Any) -> str:
        return str(label).removesuffix(".0") if isinstance(label, np.floating) else str(label)

    return np.array([", ".join(map(text, labels)) for labels in zip(*keys, strict=True)])


def _series_coords(table: Table, keys: list[str], static: list[str], series: np.ndarray) -> dict:
    rows = table.columns[[*keys, *static]].groupby(series).first()
    axes = {name: axis for axis, name in places(table, [*keys, *static]).items()}
    # Under such a name a coordinate would pass for a dimension of results, or of an ensemble.
    taken = {SERIES, *_RESULTS, *(name for name in (*keys, *static) if cf.is_member(name, {}))}
    names = storable_names([axes.get(name, name) for name in (*keys, *static)], taken)
    coords = {}
    for name in (*keys, *static):
        attrs = table.attrs(name) | ({KEY: name} if name in keys else {})
        coords[names[axes.get(name, name)]] = xr.Variable(SERIES, labels_of(rows[name]), attrs)
    if not set(keys) <= set(axes):
        labels = joined_labels([labels_of(rows[name]) for name in keys])
        coords[SERIES] = xr.Variable(SERIES, labels)
    return coords


def _is_static(table: Table, name: str, series: np.ndarray) -> bool:
    if table.has_vectors and re.search(COMPONENT, name) and not places(table, [name]):
        return False  # a vector stays whole, also in a plane flow
    counts = table.columns[name].groupby(series).nunique()
    return bool(counts.max() == 1 and table.kinds[name] not in "Mm")


def spread(
    table: Table,
    times: Times,
    keys: list[str],
    wanted: Collection[str] = (),
    members: str | None = None,
    along: str = "time",
) -> xr.Dataset:
    """The numeric columns along `along` and the series, with NaN where the table has no row.

    What never changes within a series is a coordinate, unless it is `wanted`. The key `members`,
    or one that is named as an ensemble's, has a dimension of its own.
    """
    columns = table.columns
    for key in keys:
        if columns[key].hasnans:
            raise InputError(
                f"{table.where(columns[key].isna().idxmax())} has no {key}; give it one"
            )
    step, every = pd.factorize(times.values, sort=True)
    series = _numbered(table, keys)
    if (repeated := _repeats(step, series)).any():
        row = columns[keys][repeated].iloc[0]
        raise InputError(
            f"{table.where(row.name)}: the time {show(times.values[repeated].to_numpy()[0])} of "
            f"{', '.join(map(str, row))} is duplicated; keep one row for each series and time"
        )
    if len(step) < _SPARSEST * len(every) * (series.max() + 1):
        raise InputError(
            f"the {series.max() + 1} series of {table.title} share few of its {len(every)} times; "
            "round their times to common steps"
        )
    _doubt_spelling(table, keys, step, series)
    # Series keep the order in which they come, unless the rows are in none.
    shuffled = bool((np.diff(series) < 0).any() and (np.diff(step) < 0).any())
    used = {*keys, *bookkeeping(table, times)}
    rest = [name for name in columns if name in wanted or name not in used]
    values = [n for n in rest if n in wanted or (n in measured(table, [n]) and columns[n].count())]
    static = [n for n in rest if n not in wanted and _is_static(table, n, series)]
    if set(values) <= set(static):
        static = [n for n in static if n not in values or n in places(table, static).values()]
    dims, at, coords = [along], [step], {}
    member = next((key for key in keys if key == members or cf.is_member(key, {})), None)
    if member:
        dims.append(member)
        at.append(_numbered(table, [member], shuffled))
        labels = labels_of(columns[member].groupby(at[-1]).first())
        coords[member] = xr.Variable(member, labels, {KEY: member})
    if others := [key for key in keys if key != member]:
        dims.append(SERIES)
        at.append(_numbered(table, others, shuffled))
        shared = [name for name in static if not member or _is_static(table, name, at[-1])]
        coords |= _series_coords(table, others, shared, at[-1])
    found = fields(table, [name for name in values if name not in static], tuple(dims), tuple(at))
    if not found:
        raise InputError(f"{table.title} has no column of numbers beside its times and labels")
    grid = xr.Dataset(coords=coords | {along: every.rename(along)})
    grid[along].attrs = times.attrs
    return without_zones(named(found, grid))


def column_of(name: Hashable, attrs: dict) -> str:
    """The column that a variable came from."""
    return str(attrs.get(KEY, attrs.get(ORIGINAL_NAME, name)))


def variable_of(data: xr.Dataset, column: str) -> Hashable:
    """The variable that came from a column."""
    made = [n for n, variable in data.variables.items() if column_of(n, variable.attrs) == column]
    return min(made, key=lambda name: name == SERIES)
