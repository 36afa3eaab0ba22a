"""Compress exactly, or, for `auto` on data of full rank, within a bound."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from xdmd.compression import refusals
from xdmd.compression.bounded import PROJECTIONS, Sketcher
from xdmd.compression.exact import PAST_RANK, compress_exactly, stops_early
from xdmd.compression.factor import TooRich
from xdmd.compression.moments import moments_of
from xdmd.compression.probe import full_rank_spectrum, last_gap, sampled_spectrum
from xdmd.compression.result import Compression
from xdmd.compression.totals import Totals
from xdmd.data.cycle import MOST_HARMONICS, Cycle, periods_in_steps
from xdmd.data.preparation import Prepared
from xdmd.errors import warn
from xdmd.options import Options
from xdmd.runtime.slabs import needs_a_copy, require_small_chunks

#: Whether a bounded compression should be redone with more leading directions.
MoreNeeded = Callable[[Compression], bool]

#: With an axis this short, keeping everything costs little more than a bounded basis.
_SHORT = 512
#: The rank at which an exact compression is given up, if the sample has misled.
_MOST_EXACT = 768
#: Leading directions of a bounded basis: twice what `auto` first fits on, and the most.
_FIRST_COUNT, _MOST_COUNT = 64, 256
#: Directions searched for past a gap in the spectrum, so that those before it are accurate.
_PAST_GAP = 24
#: Runs shorter than this on average are an ensemble of transients, which no memory describes.
_LONG_RUN = 32
#: The last snapshots that a bounded basis holds: a day of hours, or two years of months, and two.
LAST_SNAPSHOTS = 26
#: The search squares the singular values. Single precision shows those above this share of the
#: largest, and its range suits values between `1 / _SINGLE_RANGE` and that.
_SINGLE_SHOWS, _SINGLE_RANGE = 2e-3, 1e7
#: With a given rank: squaring leaves ten digits to a singular value of this share of the largest.
_STRONG = 1e-3
#: Unless the values past the rank fall to this share, so many times the rank are searched for.
_CLEAR_GAP, _OVERSAMPLING = 0.1, 3
#: Multiplications that two cores need about half a minute for, in an exact compression.
_SLOW = 5e10


def compress(prepared: Prepared, options: Options, more: MoreNeeded | None = None) -> Compression:
    """Compress the matrix; within a bound only if there is a way to tell that `more` is needed."""
    short, long = sorted(prepared.matrix.shape)
    require_small_chunks(prepared.matrix, options.budget)
    large = prepared.matrix.nbytes > options.budget.kept
    copied = (
        large and len(prepared.matrix) == short and needs_a_copy(prepared.matrix, options.budget)
    )
    if options.count and copied and stops_early(short, long, options.count):
        return _to_a_rank(prepared, options, options.count)
    member = prepared.snapshots.member
    transients = len(member) < _LONG_RUN * (member.max() + 1)
    slow = short**2 * long > _SLOW
    if short <= _SHORT or options.limits_rank or transients or not (more or slow):
        return compress_exactly(prepared, options)
    spectrum = full_rank_spectrum(prepared.matrix, prepared.rounding, options.budget)
    if more is None:
        if spectrum is not None:
            warn(
                f"the data look of full rank, and a named variant keeps all {short} directions, "
                "which will be slow and fit the noise; give a rank, or use only the variant 'auto'"
            )
        return compress_exactly(prepared, options)
    if spectrum is None:
        with suppress(TooRich):
            return compress_exactly(prepared, options, _MOST_EXACT)
    return _bounded(prepared, options, spectrum, more)


def _whole_fields(prepared: Prepared, options: Options, present: np.ndarray) -> np.ndarray:
    """The combinations of snapshots, one a row, that a model needs at every point."""
    snapshots = prepared.snapshots
    phases, continued = snapshots.phases(), snapshots.continued
    periods = periods_in_steps(options.given_periods, snapshots.clock, np.ptp(phases) + 1)
    terms = Cycle.of(periods, MOST_HARMONICS, True).with_constant(phases - phases.mean())
    count = max(options.delays or 2, LAST_SNAPSHOTS // len(continued))
    runs = (np.flatnonzero((snapshots.member == member) & present) for member in continued)
    last = np.concatenate([rows[np.argsort(snapshots.step[rows])[-count:]] for rows in runs])
    picks = np.zeros((len(last), len(phases)))
    picks[np.arange(len(last)), last] = 1
    return np.vstack([terms / np.linalg.norm(terms, axis=1, keepdims=True).clip(1), picks])


def _precision(prepared: Prepared, spectrum: np.ndarray | None, count: int) -> np.dtype:
    single = (
        spectrum is not None
        and spectrum[:count][-1] > _SINGLE_SHOWS * spectrum[0]
        and 1 / _SINGLE_RANGE < spectrum[0] < _SINGLE_RANGE
    )
    real = np.dtype(np.float32 if single else np.float64)
    return np.result_type(real, np.complex64) if prepared.matrix.dtype.kind == "c" else real


def _sketched(prepared: Prepared, sketcher: Sketcher, count: int, times: np.ndarray) -> Compression:
    (steps, points), gathered = prepared.matrix.shape, []

    def check(totals: Totals) -> None:
        refusals.check(totals, prepared)
        gathered.append(totals)

    sketch, (totals,) = sketcher.sketch(count, times, check), gathered
    mixing, coefficients, projections = sketch.orthonormal()
    valid, present = totals.column_missing < steps, totals.row_missing < points
    noise = prepared.rounding.noise(totals.row_energy, totals.column_energy)
    moments = moments_of(sketch.sums, int(present.sum()), sketch.starts)
    return Compression(
        coefficients, sketch.basis(mixing), valid, present, noise, None, projections, count, moments
    )


def _coefficients_need(prepared: Prepared, rows: int) -> int:
    """The bytes of the coefficients, of which the fit makes a few copies."""
    return 3 * 8 * len(prepared.matrix) * (rows + PROJECTIONS)


def _to_a_rank(prepared: Prepared, options: Options, rank: int) -> Compression:
    """A sketch needs no copy of wide snapshots, but squares the spectrum: it suits strong modes."""
    count, budget = rank + PAST_RANK, options.budget
    budget.require(_coefficients_need(prepared, count), f"rank {rank}", "give a smaller rank")
    sampled = sampled_spectrum(
        prepared.matrix, 2 * count, prepared.rounding, budget, scattered=True
    )
    values = np.empty(0) if sampled is None else sampled[0]
    # The mean is one of the rank's directions, but none of the sample's.
    if len(values) < count or values[max(0, rank - 2)] < _STRONG * values[0]:
        return compress_exactly(prepared, options)
    if values[count - 1] > _CLEAR_GAP * values[max(0, rank - 2)]:
        count = _OVERSAMPLING * rank + 2 * PAST_RANK
    budget.require(_coefficients_need(prepared, count), f"rank {rank}", "give a smaller rank")
    sketcher = Sketcher(prepared.matrix, _precision(prepared, values, count), count + 2, budget)
    mean = np.full((1, len(prepared.matrix)), 1 / len(prepared.matrix))
    return replace(_sketched(prepared, sketcher, count, mean), projections=None, leading=None)


def _bounded(
    prepared: Prepared, options: Options, spectrum: np.ndarray | None, more: MoreNeeded
) -> Compression:
    present, budget = np.ones(len(prepared.matrix), bool), options.budget
    times = _whole_fields(prepared, options, present)
    count = max(_FIRST_COUNT, 0 if spectrum is None else last_gap(spectrum) + _PAST_GAP)
    need = _coefficients_need(prepared, count + len(times))
    budget.require(need, f"a record of {len(prepared.matrix)} steps", "fit a part of it")
    while True:
        dtype = _precision(prepared, spectrum, count)
        found = _sketched(
            prepared, Sketcher(prepared.matrix, dtype, count + len(times), budget), count, times
        )
        wanted = _whole_fields(prepared, options, found.present)
        if not np.array_equal(wanted[-1], times[-1]):  # the last snapshots have proved missing
            times = wanted
            continue
        count *= 2
        affordable = _coefficients_need(prepared, count + len(times)) <= budget.available
        if count > _MOST_COUNT or not affordable or not more(found):
            return found
        del found
