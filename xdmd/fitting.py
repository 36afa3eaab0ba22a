"""The public fits: read, prepare, compress, choose, and make the model."""

import textwrap
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

from xdmd.data.layout import Layout
from xdmd.data.preparation import has_several_units, prepare
from xdmd.data.snapshots import Snapshots, pairs, series
from xdmd.dynamics.variants import AUTO, PAPER_VARIANTS, require_variants
from xdmd.errors import InputError, warn
from xdmd.filling.stage import fill_and_compress
from xdmd.io.runs import read_run, read_runs, reading
from xdmd.model.making import make_models
from xdmd.model.model import Model, parts_of
from xdmd.model.sweeps import fit_sweep
from xdmd.options import OPTIONS, Missing, Names, Options, Periods, Rank
from xdmd.runtime.progress import phase
from xdmd.selection.candidates import Candidate
from xdmd.selection.choice import choose
from xdmd.selection.growth import more_needed
from xdmd.surrogates.quadratic import with_products
from xdmd.surrogates.reading import read_sweep
from xdmd.surrogates.space import Space


def _require_auto(variants: Sequence[str], options: Options) -> None:
    """The paper's variants and delays have neither parameters nor products."""
    if options.parameters is None and options.degree != 2:
        return
    asked = "degree=2" if options.parameters is None else "parameters"
    if named := [variant for variant in variants if variant != AUTO]:
        raise InputError(f"the variant {named[0]!r} does not take {asked}; use the variant 'auto'")
    if (options.delays or 1) > 1:
        raise InputError(f"a model with {asked} reads only one snapshot; leave delays out")


def _read(data: Any, options: Options, paired: bool) -> tuple[Snapshots, Space | None]:
    if options.parameters is not None:
        return read_sweep(data, options)
    if paired:
        return pairs([read_run(side, options) for side in data], options), None
    return series(read_runs(data, options), options), None


def _fit(
    data: Any,
    variants: Sequence[str],
    options: Options,
    paired: bool = False,
    like: Candidate | None = None,
) -> dict[str, Model]:
    require_variants(variants)
    _require_auto(variants, options)
    models: dict[str, Model] = {}
    further = with_products if options.degree == 2 else None
    with reading():
        with phase("reading"):
            snapshots, space = _read(data, options, paired)
        for names in _sharing_a_norm(variants, options, snapshots.layout):
            with phase("reading"):
                prepared = prepare(snapshots, options, by_units=names == [AUTO])
            more = partial(more_needed, options=options, variants=names)
            prepared, compression = fill_and_compress(prepared, options, more)
            if space is not None:
                models[AUTO] = Model(fit_sweep(prepared, compression, space, options))
                continue
            with phase("choosing the model"):
                chosen = choose(prepared, compression, names, options, like=like, further=further)
            with phase("building the basis"):
                models |= make_models(chosen, prepared, compression, options.budget, options.inputs)
    for text in dict.fromkeys(t for model in models.values() for t in parts_of(model).warnings()):
        warn(text)
    return {name: models[name] for name in variants}


def _sharing_a_norm(variants: Sequence[str], options: Options, layout: Layout) -> list[list[str]]:
    """The variants that one compression serves. Only `auto` scales variables of its own accord."""
    names = list(dict.fromkeys(variants))
    if AUTO in names and len(names) > 1 and options.scale is None and has_several_units(layout):
        return [[name for name in names if name != AUTO], [AUTO]]
    return [names]


def refit(data: Any, like: Model, variant: str = AUTO, **arguments: Any) -> Model:
    """As `fit`, but `auto` takes the candidate that `like` chose, in place of a search."""
    candidate = parts_of(like).fitted.candidate
    return _fit(data, [variant], Options(**arguments), like=candidate)[variant]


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
    scale: bool | None = None,
    missing: Missing = "estimate",
    inputs: Any = None,
    parameters: Any = None,
    degree: int = 1,
    dt: float | None = None,
    engine: str | None = None,
    members: str | Literal[False] | None = None,
    memory: str | int | None = None,
) -> dict[str, Model]:
    """Fit several variants for the price of one compression. The arguments are those of `fit`."""
    names = [variants] if isinstance(variants, str) else list(variants)
    return _fit(data, names, Options.among(locals()))


def fit(
    data: Any = None,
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
    scale: bool | None = None,
    missing: Missing = "estimate",
    inputs: Any = None,
    parameters: Any = None,
    degree: int = 1,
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
    scale: bool | None = None,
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
