"""The one rule that picks a candidate from their scores."""

from collections.abc import Callable

from xdmd.selection.candidates import Candidate, CutSVD
from xdmd.selection.trials import Score

#: Squared errors within this factor of the least are a tie, unless they are surely above it.
_TIE = 1.01
#: A ridge or lags distort the eigenvalues, and gain this much on plain least squares by chance.
#: A cycle does not, so against a map with another cycle the usual tie holds.
_TIE_OF_PLAIN = 1.035
#: The squared error of a map that grows counts this many times: then the data must really grow.
_GROWING = 2


def pick(
    scores: dict[Candidate, Score], grows: Callable[[Candidate], bool] = lambda _: False
) -> Candidate:
    """The simplest of those that tie for the least error.

    Whether a map `grows` takes a fit to the whole record, so only the winners are asked.
    """
    errors = {candidate: score.error for candidate, score in scores.items()}
    plain = {c for c in scores if isinstance(c, CutSVD) and (c.damping, c.delays) == (0, 1)}
    while True:
        best = min(errors, key=errors.__getitem__)
        ties = {c: _TIE_OF_PLAIN if c in plain and c.cycle == best.cycle else _TIE for c in errors}
        near = (c for c in errors if errors[c] <= ties[c] * errors[best])
        tied = (c for c in near if not scores[c].is_surely_above(scores[best]))
        winner = min(tied, key=lambda candidate: (candidate.complexity, errors[candidate]))
        if errors[winner] > scores[winner].error or not grows(winner):
            return winner
        errors[winner] *= _GROWING
