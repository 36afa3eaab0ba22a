"""A model at length, for `xdmd info`."""

import numpy as np

from xdmd.model.analysis import leading_rows
from xdmd.model.description import counted, selection_rows
from xdmd.model.model import Model, parts_of

_SHOWN_MODES = 8
#: Growth by less than this share over the training data is shown as none.
_STEADY = 1e-6


def aligned(rows: list[list[str]]) -> list[str]:
    """A table as lines. A column of words is set left, and one of numbers right."""
    columns = []
    for column in zip(*rows, strict=True):
        words = all(not cell or cell[0].isalpha() for cell in column[1:])
        width = max(map(len, column))
        columns.append([cell.ljust(width) if words else cell.rjust(width) for cell in column])
    return [f"  {'  '.join(row)}".rstrip() for row in zip(*columns, strict=True)]


def time_unit(model: Model) -> str:
    """What a rate is per."""
    units = model.time_units
    return units if units in ("s", "ms", "us", "ns") else units.removesuffix("s") or "unit of time"


def period_of(model: Model, row: dict) -> str:
    """That of a row of `leading_rows`, to four digits; empty if the mode does not oscillate."""
    if not row["frequency"]:
        return ""
    length = parts_of(model).timeline.clock.span(row["period"] / model.dt)
    count, _, unit = length.partition(" ")
    return f"{float(count):.4g} {unit}".strip()


def growth_of(model: Model, row: dict) -> float:
    """That of a row of `leading_rows`; 0 for a mode that is steady but for rounding."""
    steady = abs(row["growth_rate"]) * model.dt * parts_of(model).fitted.pairs < _STEADY
    return 0.0 if steady else row["growth_rate"]


def _modes(model: Model) -> list[str]:
    if not len(model.eigenvalues):
        return ["The map has no modes."]
    if model.method == "persistence":
        return ["The map leaves every pattern as it is, so its modes say nothing of the data."]
    table = [["mode", "share", "period", "frequency", "growth rate", "amplitude", "residual"]]
    for row in leading_rows(parts_of(model), _SHOWN_MODES):
        share = "" if np.isnan(row["share"]) else f"{row['share']:.2%}"
        numbers = row["frequency"], growth_of(model, row), row["amplitude"], row["residual"]
        table.append([row["modes"], share, period_of(model, row), *(f"{n:.4g}" for n in numbers)])
    title = f"The leading modes of {len(model.eigenvalues)}, with rates per {time_unit(model)}:"
    lines = [title, *aligned(table)]
    if parts_of(model).fitted.training is None and parts_of(model).timeline.end is not None:
        lines.append("This file is of version 1; refit the model for the shares.")
    return lines


def _runs(model: Model) -> list[str]:
    table = model.parameters.reset_index()
    rows = [[f"{c:.4g}" if isinstance(c, float) else str(c) for c in row] for row in table.values]
    return ["The runs, each with its error when held out:", *aligned([list(table), *rows])]


def _selection(model: Model) -> list[str]:
    table = model.selection
    reach = f", up to {counted(model.horizon, 'step')} ahead" if model.horizon else ""
    lines = [f"The best of {len(table)} candidates on held-out training data{reach}:"]
    lines += aligned(selection_rows(table))
    if model.variant == "auto":
        lines.append("Near ties go to a stable, simple model.")
    return lines


def details(model: Model) -> str:
    """The summary with its doubts, then the leading modes and the selection table."""
    lines = [repr(model), "", *(_runs(model) if len(model.parameters) else _modes(model))]
    if len(model.selection):
        lines += ["", *_selection(model)]
    return "\n".join(lines)
