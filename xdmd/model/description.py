"""A model in words: as text for its repr, and as HTML for a notebook.

`model` is a `Model`, whose module imports this one.
"""

import textwrap
from collections.abc import Collection
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from xdmd.data.layout import Field
from xdmd.model import sweeps
from xdmd.model.parts import Parts

_BASELINES = {"persistence": "persistence", "mean": "the training mean"}
#: What the simplest methods do. The others are told by their delays and their rank.
_SIMPLE = {
    "persistence": "repeats the last snapshot",
    "last period": "repeats the last period",
    "mean": "predicts the training mean",
    "climatology": "predicts the bias alone, whatever the state",
}
_WIDTH = 100
#: Of variables with one shape, so many are named.
_NAMED = 12
_CELL = "text-align: left; vertical-align: top; padding: .15em .6em"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def listed(words: list[str]) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def _size(error: float) -> str:
    return f"{error:.0f}" if 10 <= error < 1e5 else f"{error:#.2g}"


def verdict(ours: float, theirs: float, rival: str, units: str) -> str:
    """A root mean square error beside a baseline's."""
    if not np.isfinite(ours):
        return f"the forecast diverges, unlike {rival}"
    ratio = ours / theirs if theirs else np.inf if ours else 1
    if ratio > 3:
        comparison = f"far worse than {rival} ({theirs:.2g})"
    elif percent := round(100 * abs(1 - ratio)):
        share = "over 99%" if ratio < 0.01 else f"{percent}%"
        comparison = f"{share} {'better' if ratio < 1 else 'worse'} than {rival}"
    else:
        comparison = f"no better than {rival}"
    return f"RMS error {_size(ours)}{'' if units in ('', '1') else f' {units}'}, {comparison}"


def _shape(alike: list[Field]) -> str:
    """Variables of one shape, which is told once."""
    first, names = alike[0], [str(field.name) for field in alike]
    if len(names) > _NAMED:
        names = [*names[: _NAMED - 1], f"{len(names) - _NAMED + 1} more"]
    sizes = (f"{dim}: {size}" for dim, size in zip(first.dims, first.shape, strict=True))
    shape = f"({', '.join(sizes)})" if first.dims else ""
    return f"{listed(names)}, each {shape}" if shape and alike[1:] else ", ".join(names) + shape


def _state(parts: Parts) -> str:
    by_dims: dict[tuple, list[Field]] = {}
    for field in parts.layout.fields:
        by_dims.setdefault(field.dims, []).append(field)
    fields = "; ".join(map(_shape, by_dims.values()))
    masked = int((parts.basis.weights == 0).sum())
    return f"{fields}, {counted(masked, 'point')} masked" if masked else fields


def _title(model: Any) -> str:
    method = "" if model.method == model.variant else f" ({model.method})"
    delays = f", {model.delays} delays" if model.delays > 1 else ""
    return f"xdmd.Model {model.variant}{method}, rank {model.rank}{delays}"


def _map(model: Any, chosen: pd.DataFrame) -> str:
    past = "the last snapshot" if model.delays == 1 else f"the last {model.delays} snapshots"
    where = f"in {counted(model.rank, 'leading pattern')}" if model.rank else "point by point"
    terms = [text for text in chosen.get("terms", ()) if text]
    return "; ".join([_SIMPLE.get(model.method, f"predicts from {past}, {where}"), *terms])


def _bias(model: Any, parts: Parts) -> str:
    clock, lengths = parts.timeline.clock, []
    for period in model.periods:
        steps = period / clock.dt
        length = f"{steps:.5g} steps"
        if clock.units or clock.dt != 1:
            length = f"{clock.span(steps)} ({length})"
        lengths.append(length)
    terms = (
        [f"{'a period' if len(lengths) == 1 else 'periods'} of {listed(lengths)}"]
        if lengths
        else []
    )
    if parts.fitted.cycle.trend:
        terms.append("a trend")
    return f"varies with {', and with '.join(terms)}" if terms else ""


def _choice(model: Any, parts: Parts, table: pd.DataFrame) -> str:
    if model.variant != "auto" or not model.horizon or table.empty:
        return ""
    clock = parts.timeline.clock
    length = f" ({clock.span(model.horizon)})" if clock.units or clock.months else ""
    horizon = counted(model.horizon, "step") + length
    return f"among {counted(len(table), 'candidate')}, for a horizon of {horizon}"


def _error_units(parts: Parts) -> str:
    """Those of the state, unless its variables differ in them or were rescaled."""
    weights = parts.basis.weights[parts.basis.weights > 0]
    return (parts.layout.units or "") if np.isclose(np.mean(weights**2), 1) else ""


def _held_out(model: Any, parts: Parts, table: pd.DataFrame) -> str:
    chosen = table[table["chosen"].astype(bool)]
    rivals = table[table["method"].isin(_BASELINES) & ~table["chosen"].astype(bool)]
    if chosen.empty or rivals.empty:
        return "not measured"
    best = rivals.sort_values("error").iloc[0]
    ours, units = chosen["error"].iloc[0], _error_units(parts)
    text = verdict(ours, best["error"], _BASELINES[best["method"]], units)
    if model.horizon:
        text = f"up to {counted(model.horizon, 'step')} ahead, {text}"
    if model.method.startswith(("selected", "stabilized")):
        text += ", before its modes were changed"
    return text


def _facts(model: Any, parts: Parts) -> dict[str, str]:
    timeline, table, members = parts.timeline, model.selection, parts.timeline.members
    end = "" if timeline.end is None else f", ending at {timeline.clock.show(timeline.end)}"
    facts = {
        "state": _state(parts),
        "left out": ", ".join(parts.layout.left_out),
        "inputs": ", ".join(timeline.inputs),
        "members": "" if members is None else f"{members.size} along {members.name!r}",
        "step": timeline.clock.describe(),
        "training": f"{counted(parts.fitted.pairs, 'pair')}{end}",
        "map": _map(model, table[table["chosen"].astype(bool)]),
        "bias": _bias(model, parts),
        "chosen": _choice(model, parts, table),
        "held out": _held_out(model, parts, table),
    } | sweeps.facts(parts)
    return {label: text for label, text in facts.items() if text}


def as_text(model: Any, parts: Parts, said: Collection[str] = ()) -> str:
    """The model, with those of its doubts that have not been `said` already."""
    doubts = [("doubt", text) for text in model.diagnostics if text not in said]
    lines = [f"<{_title(model)}>"]
    for label, text in [*_facts(model, parts).items(), *doubts]:
        lines += textwrap.wrap(
            text,
            _WIDTH,
            initial_indent=f"  {label + ':':<10}",
            subsequent_indent=12 * " ",
            break_long_words=False,
            break_on_hyphens=False,  # a remedy's flags stay whole
        )
    return "\n".join(lines)


def _cell(value: Any) -> str:
    if pd.isna(value) or not value:
        return ""
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def selection_rows(table: pd.DataFrame, most: int = 8) -> list[list[str]]:
    """The best candidates, the chosen one and the baselines, as text under a row of headings.

    Only the columns in which those rows differ are shown.
    """
    table = table.sort_values("error", kind="stable").reset_index(drop=True)
    shown = table[(table.index < most) | table["chosen"] | table["method"].isin(_BASELINES)]
    columns = {"method": list(shown["method"])}
    for name in shown.columns.drop(["method", "error", "chosen"]):
        if len(set(cells := list(map(_cell, shown[name])))) > 1:
            columns[name] = cells
    columns["RMS error"] = [f"{error:.4g}" for error in shown["error"]]
    columns[""] = ["chosen" if chosen else "" for chosen in shown["chosen"]]
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def _html_row(cells: list[str], tags: list[str]) -> str:
    each = (
        f'<{tag} style="{_CELL}">{_inert(cell)}</{tag}>'
        for cell, tag in zip(cells, tags, strict=True)
    )
    return f"<tr>{''.join(each)}</tr>"


def _inert(text: str) -> str:
    """A notebook typesets what lies between two dollar signs of one element."""
    return escape(text).replace("$", "<span>$</span>")


def as_html(model: Any, parts: Parts) -> str:
    facts = [*_facts(model, parts).items(), *(("doubt", text) for text in model.diagnostics)]
    rows = "".join(_html_row(list(fact), ["th", "td"]) for fact in facts)
    page = f"<strong>{_inert(_title(model))}</strong><table>{rows}</table>"
    if len(table := model.selection):
        heads, *body = selection_rows(table)
        rows = _html_row(heads, ["th"] * len(heads))
        rows += "".join(_html_row(row, ["td"] * len(row)) for row in body)
        page += f"<details><summary>The best candidates</summary><table>{rows}</table></details>"
    return f"<div>{page}</div>"
