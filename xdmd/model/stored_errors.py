"""A model's held-out errors as variables of its file."""

from dataclasses import replace

import numpy as np
import xarray as xr

from xdmd.data.layout import Layout
from xdmd.selection.errors import Errors, Patterns

_PATTERN = "xdmd_pattern"


def errors_variables(errors: Errors) -> dict:
    """Those of the root group. The settings hold `freedom`."""
    table = {
        "leads": (["xdmd_lead"], errors.leads, "steps ahead"),
        "errors": (["xdmd_lead"], errors.sizes, "root mean square norm of the held-out errors"),
        "spread": (
            ["xdmd_coordinate", "xdmd_spread"],
            errors.spread,
            "columns with the covariance of the held-out errors",
        ),
        "pattern_leads": (
            ["xdmd_pattern_lead"],
            None if errors.patterns is None else errors.patterns.leads,
            "steps ahead of the fields in the group patterns",
        ),
    }
    return {
        name: (dims, values, {"long_name": text})
        for name, (dims, values, text) in table.items()
        if values is not None
    }


def errors_from(root: xr.Dataset, settings: dict) -> Errors:
    """Without their patterns, which need the grid."""
    leads, sizes = root["leads"].values, root["errors"].values
    spread = root["spread"].values if "spread" in root else None
    return Errors(leads, sizes, tuple(settings.get("freedom", ())), spread=spread)


def patterns_group(patterns: Patterns, layout: Layout) -> xr.Dataset:
    """The shares at each lead, and then the part outside the basis, as fields."""
    rows = np.vstack([patterns.shares, patterns.outside])
    fields = layout.unstack(rows, {_PATTERN: len(rows)})
    return xr.Dataset({f.name: (fields[f.name].dims, fields[f.name].data) for f in layout.fields})


def with_stored_patterns(
    errors: Errors, root: xr.Dataset, group: xr.Dataset, layout: Layout
) -> Errors:
    rows = layout.stack(group, [_PATTERN]).astype(np.float32)
    return replace(errors, patterns=Patterns(root["pattern_leads"].values, rows[:-1], rows[-1]))
