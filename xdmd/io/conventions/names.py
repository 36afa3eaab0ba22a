"""Names of variables that netCDF can hold, and the times that the names of files stand for."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import xarray as xr

from xdmd.io.conventions import meshes
from xdmd.io.indexes import NUMBER

#: The attribute that keeps a name which netCDF cannot hold, for the formats that can.
ORIGINAL_NAME = "original_name"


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


def is_even(times: np.ndarray) -> bool:
    gaps = np.diff(np.sort(times)).astype(float)
    return bool(np.ptp(gaps) <= 1e-3 * gaps.max())


def numbers_in(names: list[str]) -> np.ndarray | None:
    """A distinct time from each name: of the ways to read one, the likeliest that is even."""
    date = (
        r"(?<!\d)((?:19|20)\d\d)-?(0[1-9]|1[0-2])-?([0-3]\d)(?:[T_ -]?([0-2]\d)[:-]?(\d\d)?)?(?!\d)"
    )
    dates = [re.search(date, name) for name in names]
    if all(dates):
        stamps = ["{}-{}-{}T{}:{}".format(*match.groups("00")) for match in dates if match]
        if len(set(stamps)) == len(names):
            return np.array(stamps, "datetime64[s]")
    readings = []
    # ParaView's flow0.20 is step 20 of block 0, but flow_t0.20 is at the time 0.2.
    for pattern in rf"(?i)(?<![a-z])t(?:ime)?[_=]?({NUMBER})", r"\d+", NUMBER:
        found = [re.findall(pattern, name) for name in names]
        if len({len(numbers) for numbers in found}) == 1:
            readings += list(np.array(found, float).T[::-1])
    readings = [times for times in readings if len(set(times)) == len(names)]
    return next(filter(is_even, readings), readings[0] if readings else None)
