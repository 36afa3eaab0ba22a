"""A model in words, for its repr."""

import textwrap

from xdmd.data.layout import Field
from xdmd.io.conventions.times import show
from xdmd.model.parts import Parts


def _shape(field: Field) -> str:
    sizes = (f"{dim}: {size}" for dim, size in zip(field.dims, field.shape, strict=True))
    return f"{field.name}({', '.join(sizes)})"


def summary(parts: Parts) -> str:
    timeline, weights = parts.timeline, parts.basis.weights
    chosen = f" ({parts.fitted.method})" if parts.is_auto else ""
    delays = f", {parts.operator.delays} delays" if parts.operator.delays > 1 else ""
    fields = ", ".join(map(_shape, parts.layout.fields))
    masked = f", {(weights == 0).sum()} points masked" if not weights.all() else ""
    left_out = ", ".join(parts.layout.left_out)
    end = "" if timeline.end is None else f", ending at {show(timeline.end)}"
    lines = [
        f"<xdmd.Model {parts.fitted.variant}{chosen}, rank {parts.operator.rank}{delays}>",
        f"  state:    {fields}{masked}",
        *textwrap.wrap(left_out, 100, initial_indent="  left out: ", subsequent_indent=12 * " "),
        f"  step:     {timeline.clock.describe()}",
        f"  training: {parts.fitted.pairs} pairs{end}",
    ]
    fitted = parts.fitted
    periods = [f"{steps * timeline.clock.dt:.6g}" for steps in fitted.cycle.periods]
    terms = [f"periods of {', '.join(periods)} {timeline.clock.units}".strip()] * bool(periods)
    if terms := terms + ["a trend"] * fitted.cycle.trend:
        lines.append(f"  bias:     varies with {' and '.join(terms)}")
    if parts.is_auto and fitted.horizon and fitted.table["method"]:
        lines.append(
            f"  chosen:   for a horizon of {fitted.horizon} step{'s' * (fitted.horizon > 1)}"
        )
    if timeline.members is not None:
        lines.append(f"  members:  {timeline.members.size} along {timeline.members.name!r}")
    return "\n".join(lines + [f"  inputs:   {', '.join(timeline.inputs)}"] * bool(timeline.inputs))
