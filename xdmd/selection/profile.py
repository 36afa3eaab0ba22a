"""What a record's singular values say of it: where signal ends, and what the rest is like."""

from functools import cached_property

import numpy as np

from xdmd.compression.probe import last_gap
from xdmd.compression.svd import lower_triangle
from xdmd.dynamics.rank import RankRule
from xdmd.dynamics.record import Record
from xdmd.selection.trials import spaced

#: A record of this many directions or fewer is a few sensors: all of it may be signal.
FEW = 12
#: A record with this share of the directions that it could have has noise, or weather.
_FULL = 0.9
#: The leading directions that are fitted on in such a record, unless the signal has more.
_WIDTH, _PAST_SIGNAL = 64, 16
#: Noise that is correlated less than this from one snapshot to the next is of the measurement.
_WHITE = 0.3
#: Snapshots for each direction, which show the singular values well enough.
_SAMPLED = 32


class Profile:
    def __init__(self, record: Record, rule: RankRule, is_exact: bool = False) -> None:
        self.record, self.rule = record, rule
        most = min(record.points, len(record.starts()))
        is_full = record.directions >= max(FEW + 1, _FULL * most)
        self.is_noisy = bool(record.ghosts) or (is_full and not is_exact)
        #: A noisy record is cut short, and so is first turned to the directions about its mean,
        #: which do not depend on the origin of the units.
        self.turn: np.ndarray | None = None
        if self.is_noisy:
            self.turn = self._about_the_mean[0].conj().T
            self.record = record.turned(self.turn)

    @cached_property
    def _about_the_mean(self) -> tuple[np.ndarray, np.ndarray]:
        record = self.record.raw or self.record
        sample = spaced(record.columns, max(4096, _SAMPLED * record.directions))
        centred = (record.coefficients[:, sample] - record.mean[:, None])[: record.directions]
        lower = lower_triangle(centred) if len(sample) > 2 * len(centred) else centred
        left, values, _ = np.linalg.svd(lower, full_matrices=len(sample) < len(centred))
        # Each direction's sign is set by the first snapshot, not by the basis that it is in.
        first = left.conj().T @ centred[:, 0]
        left = left * np.where(first == 0, 1, np.sign(first))
        return left, values * np.sqrt(len(record.columns) / len(sample))

    @property
    def values(self) -> np.ndarray:
        """The singular values of the states about their mean, above rounding."""
        values = self._about_the_mean[1]
        return values[values > self.record.floor]

    @cached_property
    def signal(self) -> int:
        """How many directions stand above noise, if there is noise."""
        return (
            last_gap(self.values[: self.record.leading])
            if self.is_noisy
            else self.record.directions
        )

    @cached_property
    def width(self) -> int:
        """How many of the directions are worth fitting on."""
        record, rule = self.record, self.rule
        if not self.is_noisy or (rule.is_fixed and rule.count is None):
            return record.directions
        least = record.leading or (rule.count or self.signal) + _PAST_SIGNAL
        return min(record.directions, max(_WIDTH, least))

    def noise_past(self, rank: int) -> float:
        """The mean square of a snapshot's noise, if all but `rank` directions are white noise."""
        record = self.record.raw or self.record
        rest = (record.distances**2).sum() - (self.values[:rank] ** 2).sum()
        return (
            rest * record.points / max(1, (record.points - rank) * (len(record.columns) - rank - 1))
        )

    def as_all_signal(self) -> None:
        """Take note that the weak directions have proved to be dynamics, and no noise."""
        self.is_noisy = self.is_weather = False
        self.signal = self.width = self.record.directions

    @cached_property
    def is_weather(self) -> bool:
        """Whether what lies past the signal has a memory, so that no few modes can be all."""
        if not self.is_noisy:
            return False
        record, past = self.record.raw or self.record, slice(self.signal, self.signal + FEW)
        starts = spaced(record.starts(), 4096)
        now, then = (
            record.coefficients[past][:, columns] - record.mean[past, None]
            for columns in (starts, record.later(starts, 1))
        )
        return bool(np.vdot(now, then).real > _WHITE * np.vdot(now, now).real)
