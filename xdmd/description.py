"""A model in words, for its repr and for `xdmd info`."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from xdmd.data.clock import show
from xdmd.data.layout import Field

if TYPE_CHECKING:
    from xdmd.model import Model


def _shape(field: Field) -> str:
    sizes = (f"{dim}: {size}" for dim, size in zip(field.dims, field.shape, strict=True))
    return f"{field.name}({', '.join(sizes)})"


def summary(model: "Model") -> str:
    timeline, weights = model._timeline, model._basis.weights
    chosen = f" ({model.method})" if model.variant == "auto" else ""
    delays = f", {model.delays} delays" if model.delays > 1 else ""
    fields = ", ".join(map(_shape, model._layout.fields))
    masked = f", {(weights == 0).sum()} points masked" if not weights.all() else ""
    end = "" if timeline.end is None else f", ending at {show(timeline.end)}"
    lines = [
        f"<xdmd.Model {model.variant}{chosen}, rank {model.rank}{delays}>",
        f"  state:    {fields}{masked}",
        f"  step:     {timeline.clock.describe()}",
        f"  training: {model._fitted.pairs} pairs{end}",
    ]
    return "\n".join(lines + [f"  inputs:   {', '.join(timeline.inputs)}"] * bool(timeline.inputs))


def leading_modes(model: "Model", count: int) -> np.ndarray:
    """The modes that carry most of the training data, one of each conjugate pair."""
    values, pairs = model.eigenvalues, model._fitted.pairs
    steps = np.linspace(0, pairs, 32)[:, None]
    weight = abs(model.amplitudes) * (np.minimum(abs(values), 1) ** steps).mean(axis=0)
    real = not np.iscomplexobj(model._operator.lift)
    ranked = np.argsort(-weight, kind="stable")
    return ranked[(values[ranked].imag >= 0) | (not real)][:count]


def details(model: "Model", rows: int = 8) -> str:
    """The summary, then the leading modes, the selection table and the diagnostics."""
    unit = f" (time in {model.time_units})" if model.time_units else ""
    lines = [summary(model), "", f"Leading modes, of {len(model.eigenvalues)}{unit}:"]
    heads = ("|eigenvalue|", "frequency", "period", "growth rate", "|amplitude|", "residual")
    lines.append("  mode" + "".join(f"{head:>14}" for head in heads))
    with np.errstate(divide="ignore"):
        columns = (
            *(abs(model.eigenvalues), model.frequencies, 1 / abs(model.frequencies)),
            *(model.growth_rates, abs(model.amplitudes), model.residuals),
        )
    for mode in leading_modes(model, rows):
        lines.append(f"{mode:6d}" + "".join(f"{column[mode]:14.6g}" for column in columns))
    table = model.selection
    if len(table):
        shown = table[
            (table.index < rows) | table.chosen | table.method.isin(["persistence", "mean"])
        ]
        lines += ["", f"Held-out forecasts ({len(table) - 2} tried, and two baselines):"]
        lines.append(f"  {'method':<24}{'rank':>6}{'delays':>8}{'damping':>10}{'RMS error':>12}")
        for _, row in shown.iterrows():
            damping = f"{row['damping']:.3g}" if row["damping"] else ""
            lines.append(
                f"  {row['method']:<24}{row['rank'] or '':>6}{row['delays']:>8}{damping:>10}"
                f"{row['error']:12.4g}{'  chosen' * row['chosen']}"
            )
        if model.variant == "auto":
            lines.append("  Near ties go to a stable, simple model, whatever the units' origin.")
    lines += ["", "Diagnostics:" if model.diagnostics else "Diagnostics: nothing to report"]
    for text in model.diagnostics:
        lines.append(textwrap.fill(text, 100, initial_indent="  - ", subsequent_indent="    "))
    return "\n".join(lines)
