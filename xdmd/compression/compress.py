"""Compress exactly, or, for `auto` on data of full rank, within a bound."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from xdmd.compression import refusals
from xdmd.compression.bounded import GHOSTS, Sketcher
from xdmd.compression.census import Census
from xdmd.compression.exact import compress_exactly
from xdmd.compression.factor import TooRich
from xdmd.compression.probe import full_rank_spectrum, last_gap
from xdmd.compression.result import Compression
from xdmd.data.cycle import MOST_HARMONICS, Cycle, periods_in_steps
from xdmd.data.preparation import Prepared
from xdmd.errors import warn
from xdmd.options import Options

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
#: Multiplications that two cores need about half a minute for, in an exact compression.
_SLOW = 5e10


def compress(prepared: Prepared, options: Options, more: MoreNeeded | None = None) -> Compression:
    """Compress the matrix; within a bound only if there is a way to tell that `more` is needed."""
    short, long = sorted(prepared.matrix.shape)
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


def _whole_fields(prepared: Prepared, options: Options) -> np.ndarray:
    """The combinations of snapshots, one a row, that a model needs at every point."""
    snapshots = prepared.snapshots
    phases, continued = snapshots.phases(), snapshots.continued
    periods = periods_in_steps(options.given_periods, snapshots.clock, np.ptp(phases) + 1)
    terms = Cycle.of(periods, MOST_HARMONICS, True).with_constant(phases - phases.mean())
    count = max(options.delays or 2, LAST_SNAPSHOTS // len(continued))
    runs = (np.flatnonzero(snapshots.member == member) for member in continued)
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
    return np.dtype(
        ("F" if single else "D") if prepared.matrix.dtype.kind == "c" else "f" if single else "d"
    )


def _bounded(
    prepared: Prepared, options: Options, spectrum: np.ndarray | None, more: MoreNeeded
) -> Compression:
    times, budget = _whole_fields(prepared, options), options.budget
    count = max(_FIRST_COUNT, 0 if spectrum is None else last_gap(spectrum) + _PAST_GAP)
    steps, points = prepared.matrix.shape
    dtype = _precision(prepared, spectrum, count)
    sketcher = Sketcher(prepared.matrix, dtype, count + len(times), budget)
    censuses: list[Census] = []

    def check(census: Census) -> None:
        refusals.check(census, prepared)
        censuses.append(census)

    def needs(count: int) -> int:
        """The bytes of the coefficients, of which the fit makes a few copies."""
        return 3 * 8 * steps * (count + len(times) + GHOSTS)

    budget.require(needs(count), f"a record of {steps} steps", "fit a part of it")
    while True:
        sketch, census = sketcher.sketch(count, times, check), censuses.pop()
        mixing, coefficients, ghosts = sketch.orthonormal()
        valid, present = census.column_missing < steps, census.row_missing < points
        noise = prepared.rounding.noise(census.row_energy, census.column_energy)
        found = Compression(
            coefficients, sketch.basis(mixing), valid, present, noise, None, ghosts, count
        )
        if 2 * count > _MOST_COUNT or needs(2 * count) > budget.available or not more(found):
            return found
        count *= 2
