"""The public fits."""

from collections.abc import Sequence
from typing import Any

from xdmd.core.rank import Rank, RankRule
from xdmd.data import snapshots as source
from xdmd.data.inputs import named_inputs
from xdmd.data.preparation import Missing
from xdmd.data.snapshots import Snapshots
from xdmd.errors import warn
from xdmd.memory import Budget
from xdmd.model import Model
from xdmd.study import VARIANTS, Options, Study, reading


def _fit(snapshots: Snapshots, options: Options) -> dict[str, Model]:
    with reading():
        (models,) = Study(snapshots, options).fit()
    for text in dict.fromkeys(text for model in models.values() for text in model._warnings()):
        warn(text)
    return models


def fit_variants(
    data: Any,
    variants: Sequence[str] = VARIANTS[:4],
    rank: Rank = None,
    *,
    dim: str | None = None,
    variables: str | Sequence[str] | None = None,
    rtol: float | None = None,
    delays: int | None = None,
    weights: Any = None,
    scale: bool = False,
    missing: Missing = "refuse",
    inputs: Any = None,
    dt: float | None = None,
    memory: str | int | None = None,
) -> dict[str, Model]:
    """Fit several variants for the price of one compression. The arguments are those of `fit`."""
    names = (variants,) if isinstance(variants, str) else tuple(variants)
    rule, budget = RankRule(rank, rtol), Budget.of(memory)
    options = Options(names, rule, budget, delays, weights, scale, missing, inputs)
    return _fit(source.series(data, variables, dim, dt, budget, named_inputs(inputs)), options)


def fit(
    data: Any,
    variant: str = "auto",
    rank: Rank = None,
    *,
    dim: str | None = None,
    variables: str | Sequence[str] | None = None,
    rtol: float | None = None,
    delays: int | None = None,
    weights: Any = None,
    scale: bool = False,
    missing: Missing = "refuse",
    inputs: Any = None,
    dt: float | None = None,
    memory: str | int | None = None,
) -> Model:
    """Fit a linear one-step model to snapshots.

    Args:
        data: A DataArray, a Dataset, an array with time on axis 0, or a path or glob of files;
            or a list of arrays, which are separate trajectories.
        variant: "dmd", "gdmd", "rdmd" or "xdmd" as the paper defines them, or "auto".
        rank: An integer, "noise" (optimal hard threshold), or None: all above rounding for a
            named variant, and the best on held-out data for "auto".
        dim: The time dimension or coordinate, where the metadata do not say.
        variables: The variables of a Dataset or of files; by default all fields in time.
        rtol: In place of `rank`, drop singular values below this fraction of the largest.
        delays: How many consecutive snapshots make up the state.
        weights: Each point's weight, such as its area: an array, a DataArray, a Dataset with an
            entry for each variable, the name of a variable, or "coslat".
        scale: Let each variable count alike, whatever its units.
        missing: For values missing now and then: "refuse", "drop" those points, or
            "interpolate" in time.
        inputs: Known forcing signals on the same times, or their names in `data`. A value
            drives the step from its time.
        dt: The time step, for data without times.
        memory: A bound on the process's memory, such as "2GB".
    """
    rule, budget = RankRule(rank, rtol), Budget.of(memory)
    options = Options((variant,), rule, budget, delays, weights, scale, missing, inputs)
    return _fit(source.series(data, variables, dim, dt, budget, named_inputs(inputs)), options)[
        variant
    ]


def fit_pairs(
    x: Any,
    y: Any,
    dim: str = "sample",
    variant: str = "xdmd",
    rank: Rank = None,
    *,
    variables: str | Sequence[str] | None = None,
    rtol: float | None = None,
    weights: Any = None,
    scale: bool = False,
    inputs: Any = None,
    dt: float | None = None,
    memory: str | int | None = None,
) -> Model:
    """Fit to pairs along `dim`, where y[k] is x[k] a lag `dt` later. See `fit` for the rest."""
    rule, budget = RankRule(rank, rtol), Budget.of(memory)
    options = Options((variant,), rule, budget, 1, weights, scale, inputs=inputs)
    return _fit(source.pairs(x, y, variables, dim, dt, budget), options)[variant]
