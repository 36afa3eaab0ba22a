"""From snapshots to models: compress once, fit on the compression, make the basis."""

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
from xdmd.core.rank import RankRule
from xdmd.core.record import Record
from xdmd.data.formats import unreadable
from xdmd.data.inputs import require_complete, training_inputs
from xdmd.data.preparation import Missing, compress_checked, point_weights, prepare
from xdmd.data.snapshots import Snapshots
from xdmd.errors import InputError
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
