"""Which snapshot of which part stands at each time of a series."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import xarray as xr

from xdmd.errors import InputError, warn
from xdmd.io.assembly import dating
from xdmd.io.assembly.chunks import as_field
from xdmd.io.assembly.parts import Part
from xdmd.io.conventions import cf
from xdmd.io.conventions.times import ZONE, calendar_of, in_common, kind_of, show
from xdmd.options import Options
from xdmd.runtime.memory import Budget

#: Times of two files are one if they differ by less than this share of a step.
_SAME_TIME = 1e-4
#: A restart may round its first time and snapshot, as to single precision or to six digits of text.
_ROUNDING = 1e-5


@dataclass(frozen=True)
class Track:
    """Fields that lie in the same parts. For each of their snapshots, in order: where it is."""

    names: list[Hashable]
    #: The number of its time among all times of the series, of its part, and of its row in that.
    slots: np.ndarray
    parts: np.ndarray
    rows: np.ndarray

    def only(self, kept: np.ndarray) -> "Track":
        return Track(self.names, self.slots[kept], self.parts[kept], self.rows[kept])


def _holders(parts: Sequence[Part]) -> dict[tuple[int, ...], list[Hashable]]:
    """The fields, by the numbers of the parts that hold them; those in the most parts first."""
    of_field, fields = defaultdict(list), defaultdict(list)
    for number, part in enumerate(parts):
        for name in part.fields:
            of_field[name].append(number)
    for name, numbers in of_field.items():
        fields[tuple(numbers)].append(name)
    return dict(sorted(fields.items(), key=lambda item: -len(item[0])))


def dated(parts: list[Part], dt: float | None) -> list[Part]:
    """The parts with their times on one axis; without any, in the order of their names."""
    with_times = [part for part in parts if part.time]
    if with_times and len(with_times) < len(parts):
        undated = next(part for part in parts if not part.time)
        raise InputError(
            f"{undated.path} does not continue {with_times[0].path}: it lacks the times "
            f"{with_times[0].time!r}; leave it out, or date all files or none"
        )
    if with_times and len(parts) > 1:
        parts = _on_one_axis(parts)
        most = [parts[number] for number in next(iter(_holders(parts)))]
        times = [part.times[part.time].values[0] for part in most]
        single = all(part.count == 1 for part in parts)
        if not single or not dating.tell_nothing(times, [part.path for part in most]):
            return parts
        parts = [replace(part, time=None, times={}) for part in parts]
    return parts if len(parts) == 1 else _by_names(parts, dt)


def _on_one_axis(parts: list[Part]) -> list[Part]:
    first, time = parts[0], parts[0].time
    axes = in_common([part.times[time] for part in parts], [str(part.path) for part in parts])
    for part, axis in zip(parts, axes, strict=True):
        if calendar_of(axis.data) != calendar_of(axes[0].data):
            theirs, ours = (" ".join(calendar_of(one.data)).strip() for one in (axis, axes[0]))
            raise InputError(
                f"{part.path} has other kinds of times ({theirs}) than {first.path} ({ours}); "
                "convert them to one calendar, or give only the files of one"
            )
    return [replace(p, times=p.times | {time: axis}) for p, axis in zip(parts, axes, strict=True)]


def _by_names(parts: list[Part], dt: float | None) -> list[Part]:
    times: dict[int, np.ndarray | None] = {}
    for numbers in _holders(parts):
        if not times.keys() >= set(numbers):
            own = [parts[number] for number in numbers]
            order, found = dating.by_names([p.path for p in own], [p.count for p in own], dt)
            for n in order:
                times.setdefault(numbers[n], None if found is None else found[n : n + 1])
    if any(time is None for time in times.values()):
        return [parts[number] for number in times]
    along = parts[0].along
    return [
        replace(parts[n], time=along, times=parts[n].times | {along: xr.Variable(along, time)})
        for n, time in times.items()
    ]


def _only_rounded(times: np.ndarray) -> np.ndarray:
    """For each step between the sorted `times`, whether it is no more than their rounding."""
    gaps = np.diff(times)
    close = gaps <= np.sort(gaps)[3 * len(gaps) // 4] * _SAME_TIME
    if times.dtype.kind == "f":  # a solver's first steps may be that short too
        close &= gaps <= _ROUNDING * abs(times[1:])
    return close.astype(bool)


def _slots(parts: Sequence[Part]) -> list[np.ndarray]:
    """For each part, the number of each of its times among all distinct times."""
    own = [part.times[part.time].values for part in parts]
    times, owners = np.concatenate(own), np.repeat(range(len(own)), list(map(len, own)))
    starts = np.cumsum([0, *map(len, own)])
    kind_of(times)
    unset = ~np.isfinite(times) if times.dtype.kind == "f" else times != times
    if unset.any():
        number = owners[unset.argmax()]
        row = unset.argmax() - starts[number]
        raise InputError(
            f"the time of snapshot {row} is missing in {parts[number].source(row)}; date it or "
            "drop it"
        )
    order = np.argsort(times, kind="stable")
    later = times[order][1:] != times[order][:-1]
    if len(times) > 1 and (len(parts) > 1 or parts[0].sources):
        files = [part.source(row) for part in parts for row in range(part.count)]
        apart = np.array([files[a] != files[b] for a, b in pairwise(order)])
        later &= ~(apart & _only_rounded(times[order]))
    slots = np.empty(len(times), int)
    slots[order] = np.r_[0, np.cumsum(later)]
    return np.split(slots, starts[1:-1])


def tracks(parts: list[Part], options: Options) -> list[Track]:
    """The fields of `parts`, which are `dated`, all at the same times and once at each."""
    slots = _slots(parts) if parts[0].time else None
    found = []
    for numbers, names in _holders(parts).items():
        counts = [parts[number].count for number in numbers]
        own = np.concatenate([slots[n] for n in numbers]) if slots else np.arange(sum(counts))
        rows = np.concatenate([np.arange(count) for count in counts])
        track = Track(names, own, np.repeat(numbers, counts), rows)
        # Of those at one time, the part that starts later comes later.
        starts = np.repeat([slots[n].min() if slots else 0 for n in numbers], counts)
        found.append(_once(track.only(np.lexsort((starts, own))), parts, options.budget))
    return _in_common(found, parts, bool(options.to_read or options.signals))


def _when(track: Track, entry: int, parts: Sequence[Part]) -> tuple[str, object]:
    """The time of one of its snapshots in words, and its file."""
    part, row = parts[track.parts[entry]], track.rows[entry]
    if not part.time:
        return f"step {track.slots[entry]}", part.source(row)
    times = part.times[part.time]
    return show(times.values[row], times.attrs.get(ZONE)), part.source(row)


def _once(track: Track, parts: Sequence[Part], budget: Budget) -> Track:
    """`track` without the snapshots that a restart wrote again."""
    repeated = np.flatnonzero(np.diff(track.slots) == 0)
    pairs = defaultdict(list)
    for entry in repeated.tolist():
        pairs[track.parts[entry], track.parts[entry + 1]].append(entry)
    for (early, late), entries in pairs.items():
        differing = _first_difference(track, np.array(entries), parts, budget)
        if differing is None:
            continue
        entry, name = differing
        (time, ours), (_, theirs) = _when(track, entry, parts), _when(track, entry + 1, parts)
        before, after = (track.slots[track.parts == number] for number in (early, late))
        if entry != entries[0] and before[0] < after[0] and before[-1] <= after[-1]:
            warn(
                f"{theirs} restarts from a snapshot of {ours}, and departs from it at the time "
                f"{time}; where both have a time, the restart is taken"
            )
        elif ours == theirs:
            raise InputError(
                f"the time {time} is duplicated in {ours}, with other values of {name!r}; keep "
                "one snapshot for each time, or give separate runs as a list"
            )
        else:
            raise InputError(
                f"the time {time} is duplicated: {ours} and {theirs} both hold it, with other "
                f"values of {name!r}; leave one of them out, or, if they are separate runs, open "
                "each run with open_snapshots and give these as a list"
            )
    return track.only(np.delete(np.arange(len(track.slots)), repeated))


def _first_difference(
    track: Track, entries: np.ndarray, parts: Sequence[Part], budget: Budget
) -> tuple[int, Hashable] | None:
    """The first of `entries` that differs from the entry after it, and a field in which it does."""
    both, found = [parts[track.parts[entries[0] + n]] for n in (0, 1)], []
    for name in track.names:
        along, size = both[0].along, both[0].fields[name].size // both[0].count
        length = max(1, budget.block // (8 * size or 1))
        for start in range(0, len(entries), length):
            some = entries[start : start + length]
            ours, theirs = (
                as_field(part.fields[name].isel({along: track.rows[some + n]}), along, budget)
                for n, part in enumerate(both)
            )
            if (differs := _differ(ours, theirs, along)).any():
                found.append((some[differs.argmax()], name))
                break
    return min(found, key=lambda pair: pair[0], default=None)


def _differ(ours: xr.Variable, theirs: xr.Variable, along: str) -> np.ndarray:
    """For each snapshot, whether the two differ by more than their storage explains."""
    a, b = (
        1.0 * v.transpose(along, ...).values.reshape(v.sizes[along], -1) for v in (ours, theirs)
    )
    size = np.where(np.isfinite(a), abs(a), 0).max(axis=1, keepdims=True, initial=0)
    slack = _ROUNDING * size + cf.packing_step(ours) + cf.packing_step(theirs)
    return ~np.isclose(a, b, rtol=0, atol=slack, equal_nan=True).all(axis=1)


def _in_common(found: list[Track], parts: Sequence[Part], named: bool) -> list[Track]:
    """Where some fields lack some times, either those fields or those times are left out."""
    every = np.unique(np.concatenate([track.slots for track in found]))
    whole = [track for track in found if len(track.slots) == len(every)]
    if len(whole) == len(found):
        return found
    short = min(found, key=lambda track: len(track.slots))
    lacking = np.setdiff1d(every, short.slots)[0]
    other = next(track for track in found if lacking in track.slots)
    time, file = _when(other, int(np.searchsorted(other.slots, lacking)), parts)
    cause = (
        f"{file} has the variables {other.names} at {time}, but no file has {short.names[0]!r} "
        f"at that time (it begins in {_when(short, 0, parts)[1]})"
    )
    if whole and not named:
        left = [
            str(name) for track in found if len(track.slots) < len(every) for name in track.names
        ]
        warn(f"xdmd leaves out {', '.join(left)}, since {cause}")
        return whole
    common = every[np.all([np.isin(every, track.slots) for track in found], axis=0)]
    if len(common) < 2 or not parts[0].time:
        raise InputError(f"{cause}; add the files that are missing, or name only those variables")
    warn(f"only the {len(common)} of {len(every)} times that all variables have are taken: {cause}")
    return [track.only(np.isin(track.slots, common)) for track in found]
