"""The sentences that a report opens with: what was run, and what came of it."""

from collections import Counter

import numpy as np

from xdmd.evaluation.paper import claims, tables
from xdmd.evaluation.paper.results import Result
from xdmd.model.description import counted, listed

#: The modes that test a model on data that it was not fitted to.
UNSEEN = ("extrapolation", "generalizability")
#: Errors within this factor of each other are a tie.
_TIE = 1.1


def _times(factor: float) -> str:
    if factor >= 1e4:
        return f"{np.log10(factor):.0f} orders of magnitude"
    return f"a factor of {float(f'{factor:.2g}'):,g}"


def against_dmd(results: list[Result]) -> str | None:
    """How xDMD's errors on unseen data compare with DMD's."""
    errors: dict[tuple, dict[str, float]] = {}
    for row in (row for result in results for row in tables.summary(result)):
        if row["mode"] in UNSEEN:
            test = row["experiment"], row["mode"], row["case"]
            errors.setdefault(test, {})[row["variant"]] = row["median_log_error"]
    gains = {  # the logarithms are of squares
        test: 10 ** ((found["dmd"] - found["xdmd"]) / 2)
        for test, found in errors.items()
        if {"dmd", "xdmd"} <= set(found)
    }
    if not gains:
        return None
    wins = [gain for gain in gains.values() if gain > _TIE]
    losses = [test[0] for test, gain in gains.items() if gain < 1 / _TIE]
    text = f"On unseen data, xDMD beats DMD in {len(wins)} of {counted(len(gains), 'test')}"
    if wins:
        text += f", typically by {_times(float(np.exp(np.median(np.log(wins)))))}"
    if losses:
        text += f". It loses in {listed(list(dict.fromkeys(losses)))}"
    return f"{text}."


def _tally(verdicts: Counter) -> str:
    phrases = {
        "holds": ("holds", "hold"),
        "partly holds": ("partly holds", "partly hold"),
        "does not hold": ("does not hold", "do not hold"),
        "not tested": ("is not tested", "are not tested"),
    }
    counts = ((verdicts[verdict], *forms) for verdict, forms in phrases.items())
    return listed([f"{n} {one if n == 1 else many}" for n, one, many in counts if n])


def of_claims(tested: list[dict]) -> str | None:
    if not tested:
        return None
    literal, stable = (Counter(claim[way] for claim in tested) for way in claims.WAYS)
    text = f"This run tests {len(tested)} of the paper's claims: {_tally(stable)}."
    if literal["not tested"] < len(tested):
        text += f" With the pseudo-inverse formed, as in the paper, {_tally(literal)}."
    if any(claim.get(f"{way}_rests_on") for claim in tested for way in claims.WAYS):
        text += " Some verdicts rest on timing or rounding, and may differ in another run."
    return text


def of_sources(results: list[Result]) -> str | None:
    errors = [found["source_error"] for one in results if (found := one.info("recovered"))]
    if not errors:
        return None
    return (
        f"In {counted(len(errors), 'simulation')} with a hidden source, recover_source finds it "
        f"from the snapshots alone, to within {max(errors):.1%}."
    )


def of_inversion(result: Result) -> str:
    found = tables.inversion(result)
    ours = found["series"]["xdmd"]
    unsure = "" if ours["converged"] == found["releases"] else ", but not every chain converged"
    return (
        f"In {result.name}, xDMD stands in for the solver at {found['speed_up']:,.0f} times its "
        f"speed. Of its {ours['intervals']} intervals of 90%, {ours['covered']} cover the "
        f"truth{unsure}."
    )


def conclusions(results: list[Result], tested: list[dict]) -> list[str]:
    """Of the simulations; `tested` are the paper's claims that they bear on."""
    inversions = [of_inversion(result) for result in results if result.is_inversion]
    return [
        text
        for text in (against_dmd(results), of_claims(tested), of_sources(results), *inversions)
        if text
    ]
