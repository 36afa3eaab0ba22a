"""The model file: one netCDF file without pickle. docs/formats.md describes it."""

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xdmd._version import __version__
from xdmd.compression.basis import Basis
from xdmd.data.layout import Layout
from xdmd.errors import InputError, warn
from xdmd.io.assembly.chunks import follow_storage
from xdmd.io.conventions.meshes import COMPONENT
from xdmd.io.held import HeldFile, Replaced
from xdmd.io.writers.netcdf import conform
from xdmd.io.writers.store import append_group
from xdmd.model.parts import Parts
from xdmd.model.stored import from_root, supplement_from, to_root
from xdmd.model.stored_errors import patterns_group, with_stored_patterns
from xdmd.runtime.atomic import atomic
from xdmd.runtime.memory import Budget
from xdmd.runtime.progress import phase
from xdmd.runtime.seal import changed, seal
from xdmd.surrogates.stored import sweep_from

FORMAT_VERSION = 3
_STAMP = {"title": "xdmd model", "source": f"xdmd {__version__}", "format_version": FORMAT_VERSION}
_VECTOR, _MEMBERS = "xdmd_vector", "xdmd_members"
#: How often a file is opened again that is replaced while it is being opened.
_ATTEMPTS = 20
#: What a file of other content than `write_parts` gives it may raise while it is read.
_MALFORMED = (
    OSError,
    RuntimeError,
    LookupError,
    ValueError,
    TypeError,
    AttributeError,
    OverflowError,
)


def write_parts(parts: Parts, path: str | os.PathLike) -> None:
    layout, basis = parts.layout, parts.basis
    vectors = layout.unstack(basis.rows, {_VECTOR: len(basis.rows)})
    weights = layout.unstack(basis.weights[None], {})
    names = [field.name for field in layout.fields]
    weights = xr.Dataset({name: (weights[name].dims, weights[name].data) for name in names})
    vectors = conform(vectors, conventions=False)
    for name in names:  # a fill value would have the library write each variable twice
        vectors[name].encoding["_FillValue"] = None
    with atomic(path) as partial:
        append_group(conform(to_root(parts).assign_attrs(_STAMP)), partial)
        if (members := parts.timeline.members) is not None:
            numbered = members.copy(data=np.arange(members.size)).to_dataset(name=_MEMBERS)
            append_group(conform(numbered), partial, "members")
        append_group(conform(weights), partial, "weights")
        if (patterns := parts.fitted.errors.patterns) is not None:
            append_group(conform(patterns_group(patterns, layout)), partial, "patterns")
        append_group(vectors, partial, "basis")
        seal(partial)


@phase("loading the model")
def read_parts(path: str | os.PathLike, memory: str | int | None) -> Parts:
    path, budget = Path(path), Budget.of(memory)
    if not os.path.isfile(path):
        raise InputError(f"there is no model file {path}; check the path")
    for _ in range(_ATTEMPTS):
        file = HeldFile(path)
        try:
            file.check()
            root = file.group(decode_times=False)
            _check_version(root.attrs, path, file.sealed)
            if not file.sealed:
                from xdmd.model import version_1  # it loads pydantic

                version_1.check(root)
            parts = _read(root.load(), file, budget)
        except Replaced:  # by a save at this very moment
            file.close()
            continue
        except InputError:
            file.close()
            raise
        except _MALFORMED as error:
            file.close()
            raise InputError(
                f"cannot read the model {path} ({getattr(error, 'strerror', None) or error!r}): it "
                "is truncated, damaged or not a model; copy or save it again"
            ) from error
        if isinstance(parts.basis.rows, np.ndarray):
            file.close()
        _doubt_tensors(parts, int(root.attrs["format_version"]), path)
        return parts
    raise Replaced(path)


def _doubt_tensors(parts: Parts, version: int, path: Path) -> None:
    """An old file does not tell which format its data came from."""
    if version < 3 and any(f"{COMPONENT}6" in field.dims for field in parts.layout.fields):
        warn(
            f"{path} is from an earlier xdmd, which read the symmetric tensors of OpenFOAM and "
            "XDMF as xx xy xz yy yz zz, and they are now xx yy zz xy yz xz; if it was fitted to "
            "such files, fit it again"
        )


def _check_version(attrs: dict, path: Path, sealed: bool) -> None:
    if str(attrs.get("title")) != "xdmd model" or "format_version" not in attrs:
        raise InputError(f"{path} is not an xdmd model; give a file that fit or save wrote")
    version = int(attrs["format_version"])
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has the newer format version {version}, and xdmd "
            f"{__version__} reads up to {FORMAT_VERSION}; upgrade xdmd"
        )
    if version != 1 and not sealed:
        raise changed(path)


def _read(root: xr.Dataset, file: HeldFile, budget: Budget) -> Parts:
    settings = json.loads(root.attrs["settings"])
    along = settings.get("members")
    members = (
        None
        if along is None
        else file.group("members").load().drop_encoding()[_MEMBERS].rename(along)
    )
    fitted, timeline = from_root(root, settings, members)
    layout, rows = _read_basis(file, settings, budget)
    weights = layout.stack(file.group("weights"), [])[0]
    if "pattern_leads" in root:
        errors = with_stored_patterns(fitted.errors, root, file.group("patterns"), layout)
        fitted = replace(fitted, errors=errors)
    sweep = sweep_from(root, settings["sweep"]) if "sweep" in settings else None
    units, supplement = settings.get("input_units", {}), supplement_from(root, settings)
    return Parts(fitted, Basis(rows, weights, budget), layout, timeline, sweep, units, supplement)


def _read_basis(file: HeldFile, settings: dict, budget: Budget) -> tuple[Layout, Any]:
    stored = file.group("basis")
    axes = settings["time_axes"]
    if sum(stored[name].nbytes for name in axes) <= budget.kept:
        vectors = stored.load()
    else:
        vectors = stored.assign({n: follow_storage(stored[n], _VECTOR, budget) for n in axes})
    layout = Layout.of(vectors, list(axes), _VECTOR, settings["kind"])
    fields = tuple(replace(field, time_axis=axes[field.name]) for field in layout.fields)
    layout = replace(layout, fields=fields, dim=settings["dim"], named=settings["named"])
    layout = replace(layout, left_out=tuple(settings.get("left_out", ())))
    if vectors[fields[0].name].chunks is None:
        return layout, layout.stack(vectors, [_VECTOR])
    return layout, layout.stack_lazily(vectors, _VECTOR, 1, tall=True).rechunk({0: -1})
