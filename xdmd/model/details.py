"""A model at length, for `xdmd info`."""

import textwrap

import numpy as np

from xdmd.model.description import leading_modes
from xdmd.model.model import Model, parts_of


def details(model: Model, rows: int = 8) -> str:
    """The summary, then the leading modes, the selection table and the diagnostics."""
    unit = f" (time in {model.time_units})" if model.time_units else ""
    lines = [repr(model), "", f"Leading modes, of {len(model.eigenvalues)}{unit}:"]
    heads = ("|eigenvalue|", "frequency", "period", "growth rate", "|amplitude|", "residual")
    lines.append("  mode" + "".join(f"{head:>14}" for head in heads))
    with np.errstate(divide="ignore"):
        columns = (
            *(abs(model.eigenvalues), model.frequencies, 1 / abs(model.frequencies)),
            *(model.growth_rates, abs(model.amplitudes), model.residuals),
        )
    for mode in leading_modes(parts_of(model), rows):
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
