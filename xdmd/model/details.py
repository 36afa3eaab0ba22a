"""A model at length, for `xdmd info`."""

import textwrap

import numpy as np

from xdmd.model.analysis import leading_rows
from xdmd.model.model import Model, parts_of


def details(model: Model, rows: int = 8) -> str:
    """The summary, then the leading modes, the selection table and the diagnostics."""
    unit = f" (time in {model.time_units})" if model.time_units else ""
    lines = [repr(model), "", f"Leading modes, of {len(model.eigenvalues)}{unit}:"]
    heads = ("share", "period", "frequency", "growth rate", "amplitude", "residual")
    lines.append(f"  {'mode':<10}" + "".join(f"{head:>13}" for head in heads))
    for row in leading_rows(parts_of(model), rows):
        share = "" if np.isnan(row["share"]) else f"{row['share']:.2%}"
        numbers = "".join(f"{row[head.replace(' ', '_')]:13.5g}" for head in heads[1:])
        lines.append(f"  {row['modes']:<10}{share:>13}{numbers}")
    if parts_of(model).fitted.training is None and parts_of(model).timeline.end is not None:
        lines.append("  This file is of version 1; refit the model for the shares.")
    table = model.selection
    if len(table):
        shown = table[
            (table.index < rows) | table.chosen | table.method.isin(["persistence", "mean"])
        ]
        reach = f" up to {model.horizon} steps ahead" if model.horizon else ""
        lines += ["", f"Held-out forecasts{reach} ({len(table)} tried):"]
        lines.append(f"  {'method':<24}  rank  delays   damping   RMS error  cycle")
        for _, row in shown.iterrows():
            note = f"{row.get('cycle', '')}  {'(chosen)' * row['chosen']}".strip()
            damping = f"{row['damping']:.3g}" if row["damping"] else ""
            lines.append(
                f"  {row['method']:<24}{row['rank'] or '':>6}{row['delays']:>8}{damping:>10}"
                f"{row['error']:12.4g}  {note}".rstrip()
            )
        if model.variant == "auto":
            lines.append("  Near ties go to a stable, simple model.")
    lines += ["", "Diagnostics:" if model.diagnostics else "Diagnostics: nothing to report"]
    for text in model.diagnostics:
        lines.append(textwrap.fill(text, 100, initial_indent="  - ", subsequent_indent="    "))
    return "\n".join(lines)
