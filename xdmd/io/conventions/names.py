"""Names of variables that netCDF can hold, and the times that the names of files stand for."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np
import xarray as xr

from xdmd.io.conventions import meshes
from xdmd.io.indexes import NUMBER

#: The attribute that keeps a name which netCDF cannot hold, for the formats that can.
ORIGINAL_NAME = "original_name"
#: A spreadsheet runs text that begins so.
FORMULA = ("=", "+", "-", "@", "\t", "\r")
_YEAR = r"(?<!\d)(?P<year>(?:1[89]|2[0-2])\d\d)"
_MONTH = rf"{_YEAR}(?P<mark>[-_./]?)(?P<month>0[1-9]|1[0-2])"
_DATE = (
    rf"{_MONTH}(?P=mark)(?P<day>[0-3]\d)"
    r"(?:[T_ .-]?(?P<hour>[0-2]\d)(?:[:_h-]?(?P<minute>\d\d)(?:[:_m-]?(?P<second>\d\d))?)?)?(?!\d)"
)
#: A month or a day of the year, with its unit. These may as well be counts, so they are read as
#: dates only where that makes them more even, as it does across a new year.
_SHORT_DATES = (
    (rf"{_MONTH}(?!\d)", "M"),
    (rf"{_YEAR}[-_.]?(?P<yday>[0-2]\d\d|3[0-6]\d)(?!\d)", "D"),
)


def storable_names(names: Sequence[str], taken: Collection = ()) -> dict[str, str]:
    """For each of `names`, one that netCDF can hold and that is not `taken`."""
    given: dict[str, str] = {}
    used = {*taken, *names}
    for name in names:
        new = re.sub(r"^(?![^\0-\x7f])\W|[/\0-\x1f\x7f]", "_", name.strip()) or "_"
        while new in taken or (new != name and new in used):
            new += "_"
        used.add(given.setdefault(name, new))
    return given


def named(variables: dict[str, xr.Variable], grid: xr.Dataset) -> xr.Dataset:
    """`grid` with `variables`, each on its mesh and under a name that can be stored."""
    names = storable_names(list(variables), {*grid.variables, *grid.dims})
    for name, variable in variables.items():
        variable.attrs |= meshes.placed(grid, variable.dims)
        variable.attrs |= {ORIGINAL_NAME: name} if names[name] != name else {}
    return grid.assign({names[name]: variable for name, variable in variables.items()})


def for_spreadsheet(cell: object) -> str:
    """`cell` as text that a spreadsheet shows and does not run, which an apostrophe ensures."""
    return f"'{cell}" if str(cell).startswith(FORMULA) else str(cell)


def _evenness(times: np.ndarray) -> float:
    """The share of the steps that are of the usual length."""
    gaps = np.sort(np.diff(np.sort(times)).astype(float))
    usual = gaps[(len(gaps) - 1) // 2] if len(gaps) else 0
    return float(np.mean(abs(gaps - usual) <= 1e-3 * usual)) if len(gaps) else 1.0


def is_even(times: np.ndarray) -> bool:
    return _evenness(times) == 1


def _dates_in(names: list[str], form: str) -> np.ndarray | None:
    """Distinct dates, from the first or the last that each name has in this form."""
    found = [list(re.finditer(form, name)) for name in names]
    for which in (0, -1) if all(found) else ():
        parts = [matches[which].groupdict() for matches in found]
        with suppress(ValueError):  # such as the 30th of February
            dates = np.array([_date(**part) for part in parts])
            if len(set(dates)) == len(names):
                return dates
    return None


def _date(
    year: str, month: str = "01", day: str = "01", yday: str = "1", **clock: str | None
) -> np.datetime64:
    time = ":".join(clock.get(unit) or "00" for unit in ("hour", "minute", "second"))
    return np.datetime64(f"{year}-{month}-{day}T{time}") + np.timedelta64(int(yday) - 1, "D")


def _readings(names: list[str], pattern: str) -> list[np.ndarray]:
    """The numbers of this pattern at one place in all names, if distinct; the last place first."""
    found = [[text.replace("p", ".") for text in re.findall(pattern, name)] for name in names]
    if len({len(numbers) for numbers in found}) > 1:
        return []
    places = np.array(found, float).T[::-1]
    return [times for times in places if len(set(times[np.isfinite(times)])) == len(names)]


def _have_decimals(names: list[str]) -> bool:
    """Whether the digits after a point cannot be a count, as in ParaView's flow0.20 for step 20."""
    if any(re.search(r"(?<![^_=/])\d+\.0\d", name) for name in names):
        return True
    digits = [["", *re.findall(r"\d\.(\d+)", name)][-1] for name in names]
    if len(set(map(len, digits))) == 1 or any(re.fullmatch(r"\d+0", text) for text in digits):
        return False
    return len(names) < 3 or not all(digits) or not is_even(np.array(digits, float))


def numbers_in(names: list[str]) -> np.ndarray | None:
    """A distinct time from each name: of the ways to read one, the most even."""
    if (dates := _dates_in(names, _DATE)) is not None:
        return dates
    decimal = rf"(?:(?<![^_=t/])-)?(?:\d+p\d+|{NUMBER})"
    stated = _readings(names, rf"(?i)(?<![a-z])t(?:ime)?[_=]?({decimal})")
    measured = _readings(names, decimal)
    signed = any((times < 0).any() for times in measured)
    counted = [] if signed or (measured and _have_decimals(names)) else _readings(names, r"\d+")
    best = max(stated + counted + measured, key=_evenness, default=None)
    for form, unit in _SHORT_DATES:
        dates = _dates_in(names, form)
        if dates is not None:
            evenness = _evenness(dates.astype(f"M8[{unit}]"))
            if best is None or evenness > _evenness(best):
                return dates
    return best
