"""The public fits: read, compress once, fit on the compression, make the basis."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xdmd.core.basis import realise
from xdmd.core.compress import Compression, cut
from xdmd.core.projection import Source
from xdmd.core.rank import Rank, RankRule
from xdmd.core.record import Record
from xdmd.data import snapshots as source
from xdmd.data.formats import unreadable
from xdmd.data.inputs import named_inputs, require_complete, training_inputs
from xdmd.data.preparation import Missing, compress_checked, point_weights, prepare
from xdmd.data.snapshots import Snapshots
from xdmd.errors import InputError, warn
from xdmd.fitted import Fitted, fit_record, working_memory
from xdmd.memory import Budget
from xdmd.model import Model
from xdmd.timeline import Timeline

VARIANTS = ("dmd", "gdmd", "rdmd", "xdmd", "auto")


@dataclass(frozen=True)
class Options:
    """The user's choices, checked before any data are read."""

    variants: tuple[str, ...]
    rule: RankRule
    budget: Budget
    delays: int | None = None
    weights: Any = None
    scale: bool = False
    missing: Missing = "refuse"
    inputs: Any = None

    def __post_init__(self) -> None:
        for variant in self.variants or (None,):
            if variant not in VARIANTS:
                raise InputError(
                    f"there is no variant {variant!r}; choose from {', '.join(VARIANTS)}"
                )
        delays = self.delays
        if delays is not None and (not isinstance(delays, Integral) or int(delays) < 1):
            raise InputError(
                f"delays is {delays!r}; give how many snapshots make a state, 1 or more"
            )


@contextmanager
def reading() -> Iterator[None]:
    """Bound the open files, each of which holds a chunk cache, and explain read errors."""
    try:
        with xr.set_options(file_cache_maxsize=8):
            yield
    except (RuntimeError, OSError) as error:
        if "NetCDF:" not in str(error):
            raise
        raise unreadable(getattr(error, "filename", None) or "the data", error) from error


class Study:
    """One compression of some snapshots, from which any variant and subset of pairs is fitted."""

    def __init__(
        self, snapshots: Snapshots, options: Options, compression: Compression | None = None
    ) -> None:
        self.snapshots, self.options, self._given = snapshots, options, compression
        self.input_names, self._inputs = training_inputs(options.inputs, snapshots)
        self._weights = point_weights(options.weights, snapshots)

    @cached_property
    def _prepared(self) -> tuple[da.Array, np.ndarray]:
        options = self.options
        return prepare(
            self.snapshots, self._weights, options.missing, options.scale, options.budget
        )

    @cached_property
    def compression(self) -> Compression:
        if self._given is not None:
            return self._given
        rank, budget = self.options.rule.count, self.options.budget
        return compress_checked(self.snapshots, *self._prepared, rank, budget)

    @cached_property
    def record(self) -> Record:
        snapshots, compression = self.snapshots, self.compression
        columns = np.lexsort((snapshots.step, snapshots.member))
        record = Record(
            coefficients=compression.coefficients,
            inputs=np.nan_to_num(self._inputs),
            member=snapshots.member,
            step=snapshots.step,
            columns=columns[compression.present[columns]],
            points=int(compression.valid.sum()),
            noise=compression.noise,
        )
        starts = record.starts()
        require_complete(
            self._inputs[:, starts].T, self.input_names, lambda row: snapshots.when(starts[row])
        )
        return record

    def _gaps(self) -> str | None:
        snapshots, record = self.snapshots, self.record
        ends = np.zeros(snapshots.member.max() + 1, int)
        np.maximum.at(ends, snapshots.member, snapshots.step)
        absent = int((ends + 1).sum()) - len(record.columns)
        if not absent:
            return None
        columns = record.columns
        before = columns[
            (record.later(columns, 1) < 0) & (record.step < ends[record.member])[columns]
        ]
        where = f"after {snapshots.when(before[0])}" if len(before) else "at the start"
        return (
            f"{absent} snapshot(s) are missing, the first gap {where}; the "
            f"{ends.sum() - len(record.starts())} pair(s) that span a gap are left out, and a "
            "forecast starts from the last snapshot that is there"
        )

    def fit(self, subsets: Sequence[np.ndarray | None] = (None,)) -> list[dict[str, Model]]:
        """For each subset of the pairs (indices; None for all), a model of each variant."""
        options, snapshots, record = self.options, self.snapshots, self.record
        last = None if snapshots.paired else int(record.columns[-1])
        results: list[dict[str, Fitted]] = []
        for subset in subsets:
            part = record if subset is None else record.subset(record.starts()[subset])
            end = last if last in part.columns else None
            options.budget.require(
                working_memory(part, options.delays), "the least squares", "give a smaller rank"
            )
            choices = list(options.variants), options.rule, options.delays, self.input_names
            results.append(fit_record(part, *choices, end))

        compression, (matrix, weights) = self.compression, self._prepared
        if compression.basis is None and compression.source is None:
            complete = bool(compression.valid.all() and compression.present.all())
            compression = replace(compression, source=Source(cut(matrix, options.budget), complete))
        every = [fitted for result in results for fitted in result.values()]
        needed = (columns for fitted in every for columns in fitted.needed())
        basis, *maps = realise(compression, needed, np.nan_to_num(weights), options.budget)
        timeline = Timeline(
            clock=snapshots.clock,
            dim=snapshots.layout.dim,
            end=None if last is None else snapshots.times[last],
            inputs=tuple(self.input_names),
            last_inputs=self._inputs[:, last or 0],
        )
        gaps = {"gaps": text} if (text := self._gaps()) else {}
        del every
        return [
            {
                variant: Model(
                    replace(fitted.rebased(*maps), doubts=gaps | fitted.doubts),
                    *(basis, snapshots.layout, timeline),
                )
                for variant in list(result)
                for fitted in [result.pop(variant)]
            }
            for result in results
        ]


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
