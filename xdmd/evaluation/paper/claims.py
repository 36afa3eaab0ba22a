"""The paper's testable claims, and our own findings, each judged from the results of this run.

A claim is a list of checks, and is judged twice: on the dense series, which compute as the paper
does, and on the library's models. It holds if all checks pass, partly holds if some do, and
otherwise does not hold. A check whose series was not run is left out; with none it is not tested.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from xdmd.dynamics.variants import PAPER_VARIANTS
from xdmd.evaluation.paper import checks
from xdmd.evaluation.paper.checks import Check, Finding, Results, beating, compared, within
from xdmd.evaluation.paper.curves import BLIND
from xdmd.evaluation.paper.dense import LITERAL
from xdmd.evaluation.paper.measures import LIMIT
from xdmd.evaluation.paper.theorems import RANKS

#: The column of each verdict, and the prefix of the series that it judges.
WAYS = {"as_the_paper_computes": LITERAL, "computed_stably": ""}
#: `verdict` is of the checks of both ways together.
COLUMNS = ("claim", "section", "statement", "criterion", "measured", "verdict", *WAYS)
#: The columns that say whether each way's verdict rests on a timing or on rounding.
CAVEATS = tuple(f"{way}_rests_on" for way in WAYS)
#: The section of what the paper does not say.
OURS = "our finding"
#: A model fails above the first, an error of 10%, and generalizes below the second.
_FAILS, _GENERALIZES = -2, -2.5
_THREE = ("representation", "extrapolation", "interpolation")
_SOURCE = "diffusion_source"
_PLUMES = ["generalizability: one_plume", "generalizability: two_plumes"]
_NEW_STATES = {
    "advection_1d": _PLUMES,
    "advection_2d": [*_PLUMES, "generalizability: line_source"],
    "groundwater": [*_PLUMES, "generalizability: line_source"],
}
#: Where the paper finds xDMD the less accurate.
_NOISY = {"cavity_noisy": _THREE[1:], "diffusion_noisy": _THREE[2:]}


@dataclass(frozen=True)
class Claim:
    name: str
    section: str
    statement: str
    criterion: str
    checks: list[Check]


def _over(tests: dict, make: partial[list[Check]]) -> list[Check]:
    return [check for name, chosen in tests.items() for check in make(name, chosen)]


def _with_a_source() -> Iterator[Claim]:
    yield Claim(
        "dmd_fails_with_source",
        "4.1",
        "DMD fails in all three modes when the PDE has a source.",
        "DMD's error is above -2.",
        within(_SOURCE, _THREE, "dmd", _FAILS, LIMIT),
    )
    yield Claim(
        "residual_helps",
        "4.1",
        "Subtracting the identity reduces the error in all three modes.",
        "rDMD is lower than DMD by 0.5.",
        beating(_SOURCE, _THREE, "rdmd", "dmd", by=0.5),
    )
    yield Claim(
        "bias_helps",
        "4.1",
        "The bias lowers the error by further orders of magnitude.",
        "xDMD is lower than rDMD by 2.",
        beating(_SOURCE, _THREE, "xdmd", "rdmd", by=2),
    )
    yield Claim(
        "xdmd_is_best",
        "4.1",
        "In all modes xDMD beats the other variants by orders of magnitude.",
        "xDMD is lower than each of the others by 2.",
        beating(_SOURCE, _THREE, "xdmd", "dmd", "gdmd", "rdmd", by=2),
    )
    yield Claim(
        "machine_accuracy",
        "4.1",
        "In all modes xDMD reaches almost machine accuracy.",
        "xDMD's error is below -10, the least that the text quotes; its figure's axis ends at -17.",
        within(_SOURCE, _THREE, "xdmd", -LIMIT, -10),
    )
    yield Claim(
        "source_is_recovered",
        "4.1",
        "gDMD and xDMD both recover the source, whether linear or not.",
        "b / dt is within 3% of S in the 2-norm.",
        [
            partial(checks.recovers, name, series)
            for name in (_SOURCE, "diffusion_exp_source")
            for series in ("gdmd", "xdmd")
        ],
    )


def _with_boundaries_and_noise() -> Iterator[Claim]:
    yield Claim(
        "boundary_conditions",
        "supplement",
        "In one dimension xDMD is orders more accurate than DMD, with Dirichlet or Neumann ends.",
        "xDMD is lower than DMD by 2.",
        beating("diffusion_dirichlet", _THREE, "xdmd", "dmd", by=2)
        + beating("diffusion_neumann", _THREE, "xdmd", "dmd", by=2),
    )
    yield Claim(
        "cavity",
        "4.2",
        "Around the cavity xDMD is orders more accurate than DMD, and a little in extrapolation.",
        "xDMD is lower than DMD by 2, and lower at all in extrapolation.",
        beating("cavity", ("representation", "interpolation"), "xdmd", "dmd", by=2)
        + beating("cavity", ("extrapolation",), "xdmd", "dmd", by=0),
    )
    yield Claim(
        "noise_hurts_xdmd_more",
        "4.2, supplement",
        "With noise xDMD is less accurate than DMD in extrapolation and interpolation.",
        "DMD is lower than xDMD by 0.1.",
        [c for name, tests in _NOISY.items() for c in beating(name, tests, "dmd", "xdmd", by=0.1)],
    )
    yield Claim(
        "bias_overfits_noise",
        "4.2, supplement",
        "That is because the bias gives xDMD more parameters.",
        "The bias raises the error by 0.1, from DMD to gDMD or from rDMD to xDMD.",
        _over(
            _NOISY,
            partial(
                compared,
                series=("dmd", "gdmd", "rdmd", "xdmd"),
                holds=lambda d, g, r, x: max(g - d, x - r) > 0.1,
            ),
        ),
    )


def _nonlinear() -> Iterator[Claim]:
    yield Claim(
        "wake_error_levels",
        "4.3",
        "The wake is represented to about 1e-10 by xDMD and 1e-6 by DMD.",
        "Each error is within 1.5 of that.",
        within("navier_stokes", _THREE[:1], "xdmd", -11.5, -8.5)
        + within("navier_stokes", _THREE[:1], "dmd", -7.5, -4.5),
    )
    yield Claim(
        "wake_xdmd_is_better",
        "4.3",
        "On the wake xDMD is more accurate than DMD, by two orders in representation.",
        "xDMD is lower than DMD by 2, and by 0.1 in extrapolation.",
        beating("navier_stokes", _THREE[:1], "xdmd", "dmd", by=2)
        + beating("navier_stokes", _THREE[1:2], "xdmd", "dmd", by=0.1),
    )
    yield Claim(
        "surrogate_is_fast",
        "Table 1",
        "The models are about 13 times as fast as the simulation, and the bias is nearly free.",
        "Prediction is 10 times as fast over the same steps, and xDMD takes at most 1.5 times "
        "DMD's time.",
        [partial(checks.faster, "dmd"), partial(checks.faster, "xdmd"), checks.bias_is_free],
    )
    yield Claim(
        "burgers",
        "supplement",
        "Both capture Burgers' flow from a subset of the snapshots, xDMD with the smaller error.",
        "DMD is below -4, and xDMD lower than DMD by 0.1.",
        within("burgers", _THREE[2:], "dmd", -LIMIT, -4)
        + beating("burgers", _THREE[2:], "xdmd", "dmd", by=0.1),
    )


def _in_general(results: Results) -> Iterator[Claim]:
    yield Claim(
        "xdmd_generalizes",
        "4.4, supplement",
        "xDMD generalizes to new initial states, and DMD does not.",
        "xDMD is below -2.5, and DMD above -2.",
        _over(_NEW_STATES, partial(within, series="xdmd", low=-LIMIT, high=_GENERALIZES))
        + _over(_NEW_STATES, partial(within, series="dmd", low=_FAILS, high=LIMIT)),
    )
    yield Claim(
        "theorem_1",
        "3",
        "A bias never worsens the least-squares fit of the training pairs.",
        "Wherever the fit is inexact, the relative one-step error with a bias is at most 1% "
        "higher. At a truncated rank the row of ones is given a direction of its own.",
        [
            partial(checks.fits_no_worse, name, rank, *pair)
            for name in results
            for rank in (None, *RANKS)
            for pair in (("gdmd", "dmd"), ("xdmd", "rdmd"))
        ],
    )
    yield Claim(
        "theorem_2",
        "3",
        "The error after n steps is bounded by the one-step defect and the Lipschitz constant.",
        f"At rank {RANKS[-1]} on the linear problems, |u - û| is within the bound at every step.",
        [partial(checks.bounded, name, series) for name in results for series in PAPER_VARIANTS],
    )


def _findings() -> Iterator[Claim]:
    yield Claim(
        "bias_alone_generalizes",
        OURS,
        "The bias is what generalizes: gDMD does as well as xDMD, and rDMD no better than DMD.",
        "gDMD is at most 0.1 above xDMD, and rDMD at most 0.1 below DMD.",
        _over(
            _NEW_STATES,
            partial(
                compared,
                series=("dmd", "gdmd", "rdmd", "xdmd"),
                holds=lambda d, g, r, x: g <= x + 0.1 and r >= d - 0.1,
            ),
        ),
    )
    yield Claim(
        "residual_carries_noise",
        OURS,
        "The residual, not the bias, is what noise harms: it carries the first snapshot's along.",
        "rDMD is above DMD, and xDMD above gDMD, by 0.1.",
        _over(
            _NOISY,
            partial(
                compared,
                series=("dmd", "gdmd", "rdmd", "xdmd"),
                holds=lambda d, g, r, x: min(r - d, x - g) > 0.1,
            ),
        ),
    )
    yield Claim(
        "tests_need_the_initial_state",
        OURS,
        "No test of a new initial state can be passed by ignoring it.",
        "The training run, or the ensemble's mean outcome, is above -2.5.",
        _over(
            _NEW_STATES | {_SOURCE: ["generalizability: shifted_gaussian"]},
            partial(within, series=BLIND, low=_GENERALIZES, high=LIMIT),
        ),
    )


def _verdict(passes: list[bool]) -> str:
    if not passes:
        return "not tested"
    return "holds" if all(passes) else "partly holds" if any(passes) else "does not hold"


def _rests_on(found: list[Finding]) -> str:
    """What may change the verdict in another run: "timing", "rounding" or nothing."""
    best = _verdict([check.passed or bool(check.rests_on) for check in found])
    worst = _verdict([check.passed and not check.rests_on for check in found])
    return "" if best == worst else next(check.rests_on for check in found if check.rests_on)


def _row(claim: Claim, results: Results) -> dict:
    found: dict[str, list[Finding]] = {column: [] for column in WAYS}
    for column, way in WAYS.items():
        for check in claim.checks:
            with suppress(KeyError):  # that experiment, mode or series was not run
                found[column].append(check(results, way))
    both = [check for each in found.values() for check in each]
    measured = "; ".join(f"{check.text} ({'yes' if check.passed else 'no'})" for check in both)
    values = claim.name, claim.section, claim.statement, claim.criterion, measured
    verdicts = [_verdict([check.passed for check in each]) for each in (both, *found.values())]
    row: dict = dict(zip(COLUMNS, (*values, *verdicts), strict=True))
    row |= dict(zip(CAVEATS, map(_rests_on, found.values()), strict=True))
    return row | {"checks": {way: [check[:2] for check in found[way]] for way in WAYS}}


def judge(results: Results) -> list[dict]:
    """One row a claim; `checks` lists, for each way, what was measured and whether it passed."""
    groups = _with_a_source(), _with_boundaries_and_noise(), _nonlinear(), _in_general(results)
    return [_row(claim, results) for group in (*groups, _findings()) for claim in group]
