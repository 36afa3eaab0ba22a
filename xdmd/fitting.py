"""The public fits: read, prepare, compress, choose, and make the model."""

import textwrap
from collections.abc import Sequence
from typing import Any, Literal

from xdmd.compression.compress import compress
from xdmd.data.preparation import prepare
from xdmd.data.snapshots import pairs, series
from xdmd.dynamics.variants import AUTO, PAPER_VARIANTS, require_variants
from xdmd.errors import warn
from xdmd.io.runs import read_run, read_runs, reading
from xdmd.model.making import make_models
from xdmd.model.model import Model, parts_of
from xdmd.options import OPTIONS, Missing, Names, Options, Periods, Rank
from xdmd.runtime.progress import phase
from xdmd.selection.choice import choose
from xdmd.selection.growth import more_needed


def _fit(
    data: Any, variants: Sequence[str], options: Options, paired: bool = False
) -> dict[str, Model]:
    require_variants(variants)
    with reading():
        with phase("reading"):
            runs = (
                [read_run(side, options) for side in data] if paired else read_runs(data, options)
            )
            prepared = prepare((pairs if paired else series)(runs, options), options)
        with phase("compressing"):
            compression = compress(prepared, options, more_needed(prepared, options, variants))
        with phase("choosing the model"):
            chosen = choose(prepared, compression, variants, options)
        with phase("building the basis"):
            models = make_models(chosen, prepared, compression, options.budget)
    for text in dict.fromkeys(t for model in models.values() for t in parts_of(model).warnings()):
        warn(text)
    return models


def fit_variants(
    data: Any,
    variants: Sequence[str] = tuple(PAPER_VARIANTS),
    rank: Rank = None,
    *,
    dim: str | None = None,
    variables: Names = None,
    rtol: float | None = None,
    energy: float | None = None,
    delays: int | None = None,
    horizon: int | None = None,
    periods: Periods = None,
    trend: bool | None = None,
    weights: Any = None,
    scale: bool = False,
    missing: Missing = "refuse",
    inputs: Any = None,
    dt: float | None = None,
    engine: str | None = None,
    members: str | Literal[False] | None = None,
    memory: str | int | None = None,
) -> dict[str, Model]:
    """Fit several variants for the price of one compression. The arguments are those of `fit`."""
    names = [variants] if isinstance(variants, str) else list(variants)
    return _fit(data, names, Options.among(locals()))


def fit(
    data: Any,
    variant: str = AUTO,
    rank: Rank = None,
    *,
    dim: str | None = None,
    variables: Names = None,
    rtol: float | None = None,
    energy: float | None = None,
    delays: int | None = None,
    horizon: int | None = None,
    periods: Periods = None,
    trend: bool | None = None,
    weights: Any = None,
    scale: bool = False,
    missing: Missing = "refuse",
    inputs: Any = None,
    dt: float | None = None,
    engine: str | None = None,
    members: str | Literal[False] | None = None,
    memory: str | int | None = None,
) -> Model:
    """Fit a linear one-step model to snapshots.

    Args:
        data: A DataArray, a Dataset, an array with time on axis 0, or a path or glob of files;
            or a list of arrays, which are separate trajectories.
        variant: "dmd", "gdmd", "rdmd" or "xdmd" as the paper defines them, or "auto".
    """
    return _fit(data, [variant], Options.among(locals()))[variant]


def fit_pairs(
    x: Any,
    y: Any,
    dim: str = "sample",
    variant: str = "xdmd",
    rank: Rank = None,
    *,
    variables: Names = None,
    rtol: float | None = None,
    energy: float | None = None,
    weights: Any = None,
    scale: bool = False,
    inputs: Any = None,
    dt: float | None = None,
    engine: str | None = None,
    memory: str | int | None = None,
) -> Model:
    """Fit to pairs along `dim`, where y[k] is x[k] a lag `dt` later. See `fit` for the rest."""
    options = Options.among(locals() | {"delays": 1, "periods": (), "trend": False})
    return _fit((x, y), [variant], options, paired=True)[variant]


fit.__doc__ = (fit.__doc__ or "").rstrip() + "".join(
    "\n"
    + textwrap.fill(
        f"{name}: {option.help}.", 96, initial_indent=8 * " ", subsequent_indent=12 * " "
    )
    for name, option in OPTIONS.items()
)
