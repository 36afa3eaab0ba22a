"""Ensembles: a dimension whose entries are separate runs of one system."""

from collections.abc import Hashable, Sequence
from typing import Literal

import numpy as np
import xarray as xr

from xdmd.errors import InputError
from xdmd.io.conventions import cf


def member_dim(
    data: xr.Dataset, names: Sequence[Hashable], along: str, asked: str | Literal[False] | None
) -> Hashable | None:
    """The dimension of the fields `names` that `asked` names, or that is an ensemble's."""
    if asked is False:
        return None
    dims = list(dict.fromkeys(d for name in names for d in data[name].dims if d != along))
    axes = {name: axis for name, axis in data.coords.variables.items() if axis.ndim == 1}
    if asked is not None:
        dim = axes[asked].dims[0] if asked in axes else asked
        if dim not in dims:
            raise InputError(
                f"members is {asked!r}, but the state has no such dimension beside time; "
                f"name one of: {', '.join(map(str, dims)) or 'none'}"
            )
        return dim
    marked = {axis.dims[0] for name, axis in axes.items() if cf.is_member(name, axis.attrs)}
    found = [dim for dim in dims if dim in marked or cf.is_member(dim, {})]
    if len(found) > 1:
        raise InputError(
            f"each of {found} may hold an ensemble's members; name one with members, stack them "
            "into one, or give members=False to fit them as space"
        )
    return found[0] if found else None


def split(data: xr.Dataset, dim: Hashable, along: str) -> tuple[list[xr.Dataset], xr.DataArray]:
    """One lazy run a member, with nothing left that tells them apart, and their labels."""
    own = [n for n, v in data.variables.items() if dim in v.dims and along not in v.dims]
    coords = {n: data[n].variable for n in own if n in data.coords and data[n].dims == (dim,)}
    labels = coords.get(dim, xr.Variable(dim, np.arange(data.sizes[dim])))
    members = xr.DataArray(labels.to_base_variable(), data[list(coords)].coords, name=dim)
    data = data.drop_vars(own)
    return [data.isel({dim: n}) for n in range(members.size)], members.compute().drop_encoding()
