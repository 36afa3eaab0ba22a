"""A model in words, for its repr."""

import numpy as np

from xdmd.data.layout import Field
from xdmd.io.times import show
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
    end = "" if timeline.end is None else f", ending at {show(timeline.end)}"
    lines = [
        f"<xdmd.Model {parts.fitted.variant}{chosen}, rank {parts.operator.rank}{delays}>",
        f"  state:    {fields}{masked}",
        f"  step:     {timeline.clock.describe()}",
        f"  training: {parts.fitted.pairs} pairs{end}",
    ]
    return "\n".join(lines + [f"  inputs:   {', '.join(timeline.inputs)}"] * bool(timeline.inputs))


def leading_modes(parts: Parts, count: int) -> np.ndarray:
    """The modes that carry most of the training data, one of each conjugate pair."""
    values, pairs = parts.spectrum.eigenvalues, parts.fitted.pairs
    steps = np.linspace(0, pairs, 32)[:, None]
    weight = abs(parts.spectrum.amplitudes(parts.fitted.first)) * (
        np.minimum(abs(values), 1) ** steps
    ).mean(axis=0)
    real = not np.iscomplexobj(parts.operator.lift)
    ranked = np.argsort(-weight, kind="stable")
    return ranked[(values[ranked].imag >= 0) | (not real)][:count]
