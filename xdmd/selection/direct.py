"""The candidates for clean dynamics: the one solve at many ranks, damped, delayed or refined."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from xdmd.dynamics.rank import RankRule
from xdmd.dynamics.regression import Regression
from xdmd.dynamics.variants import Bias, Form
from xdmd.selection.candidates import Direct, Window
from xdmd.selection.profile import FEW, Profile

#: Only this form gives the same forecast whatever the origin and the size of the units.
CENTRED = Form("centred", False)
_RANKS = (*range(1, 13), 14, 16, 20, 24, 28, 32, 40, 48, 64, 96, 128, 192, 256)
_DELAYS = (2, 3, 4, 6, 8, 12, 16, 24)
#: The most numbers in a delayed state, and the most work that its regression may take.
_STACKED, _DELAYED_WORK = 200, 3e7
#: A field has its dynamics in a few snapshots, if in any; and delays that the pairs must leave.
FIELD_DELAYS, _PAIRS_LEFT = 3, 0.6
#: The most pairs for each unknown that a rank may use up.
_PAIRS_USED = 0.6
#: Weak signal may reach this many directions into the noise.
_PAST_SIGNAL = 4
#: Refining is for a signal of a few exponentials, in records that it gets through quickly.
_REFINED_RANKS, _REFINED_SIGNAL, _REFINED_FIXED, _REFINED_SNAPSHOTS = 12, 24, 48, 5000
#: One-step errors within this many times the rounding level are rounding.
_EXACT = 30
#: A bias matters if over the record it adds up to this share of the states' range.
_MATTERS = 1e-4
#: With fewer pairs, one unknown more or less can decide whether a map is seen to be exact.
_SHORT = 64


def is_exact(window: Window, bias: Bias, like: Direct) -> bool:
    """Whether a linear map holds to rounding, on more pairs than it has unknowns."""
    regression = window.regression(bias, like.delays, like.cycle, like.width)
    return regression.freedom >= 1 and regression.misfit() <= _EXACT * regression.floor


def _has_bias(window: Window, like: Direct) -> bool:
    """Whether xDMD, on states of size 1, finds a bias that matters."""
    record = window.record.driven_by(like.cycle)
    size = (
        float(np.linalg.norm(record.coefficients)) / np.sqrt(len(record.columns) * record.points)
        or 1
    )
    unit = replace(record, coefficients=record.coefficients / size, noise=record.noise / size)
    regression = Regression(unit, unit.starts(like.delays), "ones", like.delays)
    bias = regression.operator(regression.rank(RankRule()), True).forcing()[:, 0]
    return bool(
        np.linalg.norm(bias) * regression.pairs > max(_MATTERS * unit.radius, regression.floor)
    )


def exact(window: Window, base: Direct, delays: list[int]) -> Direct | None:
    """The simplest form that holds to rounding at full rank with any of `delays`, if one does."""
    record = window.record
    if base.rule.is_fixed or record.ghosts or record.directions >= len(record.columns):
        return None
    for like in (replace(base, delays=count, width=None) for count in delays):
        short, plain = (
            len(record.starts(like.delays)) < _SHORT,
            replace(like, form=Form("none", False)),
        )
        if is_exact(window, "centred", like):
            biased = _has_bias(window, like) or (short and not is_exact(window, "none", like))
            return like if biased else plain
        if short and is_exact(window, "none", like):
            return plain
    return None


def useful_delays(profile: Profile) -> list[int]:
    """Delays to try, if the state may be too small to carry the dynamics."""
    record = profile.record
    size, pairs = profile.signal, len(record.starts())
    if profile.is_weather or size > _REFINED_SIGNAL or (profile.is_noisy and not profile.signal):
        return []
    return [
        delays
        for delays in _DELAYS
        if len(record.starts(delays)) >= max(_PAIRS_LEFT * pairs, 1.5 * delays * size, 3)
        if delays * size <= _STACKED and (record.directions <= FEW or delays <= FIELD_DELAYS)
        if delays == _DELAYS[0] or (delays * size) ** 2 * pairs <= _DELAYED_WORK
    ]


def _ranks(profile: Profile, like: Direct) -> list[RankRule]:
    """Largest first, since its solve serves the others."""
    if like.rule.is_fixed:
        return [like.rule]
    size = (like.width or profile.record.directions) * like.delays
    pairs = len(profile.record.starts(like.delays))
    ranks = {*_RANKS, min(max(profile.signal, 1), _RANKS[-1])}
    most = min(size - 1, max(1, _PAIRS_USED * pairs))
    every = [RankRule()] if size < 0.9 * pairs or size <= _RANKS[-1] else []
    if profile.is_noisy and like.delays == 1:
        # Within the noise the errors jump from rank to rank, and the best owes that to luck.
        most = min(most, profile.signal + _PAST_SIGNAL)
        every = every if size == profile.record.directions < 0.9 * pairs else []
    return every + [RankRule(rank) for rank in sorted(ranks, reverse=True) if rank <= most]


def damped(profile: Profile, base: Direct) -> list[Direct]:
    """For a spectrum without a gap, where any sharp cut is arbitrary."""
    values = profile.values[: base.width]
    if base.rule.is_fixed or len(values) < 3:
        return []
    count = min(20, 2 + int(2 * np.log2(values[0] / values[-1])))
    levels = np.geomspace(values[0] / 2, values[-1] / 4, count)
    return [replace(base, rule=RankRule(len(values)), damping=float(level)) for level in levels]


def refined(profile: Profile, base: Direct, more_delays: Sequence[int] = ()) -> list[Direct]:
    record, count = profile.record, len(profile.record.columns)
    runs = len(np.unique(record.member[record.columns]))
    free = not (len(record.inputs) or base.cycle.size or base.delays > 1 or profile.is_weather)
    if not free or not FEW * runs <= count <= _REFINED_SNAPSHOTS:
        return []
    if base.rule.is_fixed:
        ranks = [base.rule.count] if 0 < (base.rule.count or 0) <= _REFINED_FIXED else []
    elif 0 < profile.signal <= _REFINED_SIGNAL:
        ranks = [
            *range(
                min(
                    len(profile.values),
                    count // runs // 5,
                    profile.signal + _PAST_SIGNAL,
                    _REFINED_RANKS,
                ),
                0,
                -1,
            )
        ]
    else:
        ranks = []
    found = [replace(base, rule=RankRule(rank), refined=True) for rank in ranks]
    if profile.is_noisy:  # the directions past these could only lend the eigenvalues their noise
        width = profile.signal
        found = [replace(c, width=max(width, c.rule.count or 0)) for c in found]
    # A standing wave, or one sensor, has more eigenvalues than directions. At even steps plain
    # delays find them.
    for delays in more_delays if record.raw and not base.rule.is_fixed else ():
        rank = profile.signal * delays
        if rank <= _REFINED_RANKS and rank % 2 == 0:
            found.append(replace(base, rule=RankRule(rank), delays=delays, refined=True))
    return found


def ladder(profile: Profile, base: Direct) -> Iterator[Direct]:
    for residual in (False, True):
        form = CENTRED._replace(residual=residual)
        yield from (replace(base, form=form, rule=rule) for rule in _ranks(profile, base))
    yield from damped(profile, base)


def delayed(profile: Profile, base: Direct, delays: int) -> list[Direct]:
    width = max(profile.signal, base.rule.count or 0) if profile.is_noisy else None
    like = replace(base, delays=delays, width=width and min(width, profile.width))
    return [replace(like, rule=rule) for rule in _ranks(profile, like)]
