"""The paper's testable claims, each judged from the results of this run.

A claim is a list of checks. It holds if all pass, partly holds if some do, and otherwise does not
hold. A check whose experiment was not run is left out; a claim with none left is not tested.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from xdmd.evaluation.results import Result

Results = dict[str, Result]
#: What was measured, in words, and whether it bears the claim out.
Check = Callable[[Results], tuple[str, bool]]
COLUMNS = ("claim", "section", "statement", "criterion", "measured", "verdict")
_THREE = ("representation", "extrapolation", "interpolation")
_SOURCE = "diffusion_source"
_NEW_STATES = [
    *(("advection_1d", case) for case in ("one_plume", "two_plumes")),
    *(
        (name, case)
        for name in ("advection_2d", "groundwater")
        for case in ("one_plume", "two_plumes", "line_source")
    ),
]


@dataclass(frozen=True)
class Claim:
    name: str
    section: str
    statement: str
    criterion: str
    checks: list[Check]


def _level(
    name: str, mode: str, series: str, low: float, high: float, results: Results
) -> tuple[str, bool]:
    value = results[name].median(mode, series)
    return f"{name}, {mode}: {series} {value:.1f}", low <= value <= high


def _beats(
    name: str, mode: str, winner: str, others: tuple[str, ...], by: float, results: Results
) -> tuple[str, bool]:
    values = {series: results[name].median(mode, series) for series in (winner, *others)}
    listed = ", ".join(f"{series} {value:.1f}" for series, value in values.items())
    return f"{name}, {mode}: {listed}", all(values[winner] < values[other] - by for other in others)


def _recovers(name: str, series: str, results: Results) -> tuple[str, bool]:
    error = results[name].info("models")[series]["source_error"]
    return f"{name}: {series} {error:.1%}", error <= 0.03


def _generalizes(name: str, case: str, loser: str, results: Results) -> tuple[str, bool]:
    ours, theirs = (results[name].median("generalizability", s, case) for s in ("xdmd", loser))
    return f"{name}, {case}: xdmd {ours:.1f}, {loser} {theirs:.1f}", ours <= min(-2.5, theirs - 1)


def _theorem(name: str, biased: str, plain: str, results: Results) -> tuple[str, bool]:
    ours, theirs = (float(results[name].info("models")[s]["one_step"]) for s in (biased, plain))
    return f"{name}: {biased} {ours:.2g}, {plain} {theirs:.2g}", ours <= 1.01 * theirs + 1e-22


def _faster(series: str, results: Results) -> tuple[str, bool]:
    times = results["navier_stokes"].times
    ratio = times["simulate"] / times[f"predict {series}"]
    return f"navier_stokes: {series} {ratio:.0f} times as fast", ratio >= 10


def _free(results: Results) -> tuple[str, bool]:
    times = results["navier_stokes"].times
    cost = {
        s: times["compress"] + times[f"fit {s}"] + times[f"predict {s}"] for s in ("dmd", "xdmd")
    }
    text = f"navier_stokes, fit and prediction: xdmd {cost['xdmd']:.1f} s, dmd {cost['dmd']:.1f} s"
    return text, cost["xdmd"] <= 1.5 * cost["dmd"]


def _beating(
    name: str, modes: tuple[str, ...], winner: str, *others: str, by: float
) -> list[Check]:
    return [partial(_beats, name, mode, winner, others, by) for mode in modes]


def _within(name: str, modes: tuple[str, ...], series: str, low: float, high: float) -> list[Check]:
    return [partial(_level, name, mode, series, low, high) for mode in modes]


def _claims(results: Results) -> Iterator[Claim]:
    yield Claim(
        "dmd_fails_with_source",
        "4.1",
        "DMD fails in all three modes when the PDE has a source.",
        "DMD's error is above -2.",
        _within(_SOURCE, _THREE, "dmd", -2, 300),
    )
    yield Claim(
        "dense_dmd_fails_with_source",
        "4.1",
        "The same, computed as the paper does, with the dense operator formed.",
        "The error of dense DMD is above -2.",
        _within(_SOURCE, _THREE, "dense_dmd", -2, 300),
    )
    yield Claim(
        "residual_helps",
        "4.1",
        "Subtracting the identity reduces the error in all three modes.",
        "rDMD is lower than DMD by 0.5, both factored and dense.",
        _beating(_SOURCE, _THREE, "rdmd", "dmd", by=0.5)
        + _beating(_SOURCE, _THREE, "dense_rdmd", "dense_dmd", by=0.5),
    )
    yield Claim(
        "bias_helps",
        "4.1",
        "The bias lowers the error by further orders of magnitude.",
        "xDMD is lower than rDMD by 2.",
        _beating(_SOURCE, _THREE, "xdmd", "rdmd", by=2),
    )
    yield Claim(
        "xdmd_is_best",
        "4.1",
        "In all modes xDMD beats the other variants by orders of magnitude.",
        "xDMD is lower than each of the others by 2, both factored and dense.",
        _beating(_SOURCE, _THREE, "xdmd", "dmd", "gdmd", "rdmd", by=2)
        + _beating(_SOURCE, _THREE, "dense_xdmd", "dense_dmd", "dense_gdmd", "dense_rdmd", by=2),
    )
    yield Claim(
        "machine_accuracy",
        "4.1",
        "In all modes xDMD reaches almost machine accuracy.",
        "xDMD's error is below -20, ten correct digits.",
        _within(_SOURCE, _THREE, "xdmd", -300, -20),
    )
    yield Claim(
        "source_is_recovered",
        "4.1",
        "gDMD and xDMD both recover the source, whether linear or not.",
        "b / dt is within 3% of S in the 2-norm.",
        [
            partial(_recovers, n, s)
            for n in (_SOURCE, "diffusion_exp_source")
            for s in ("gdmd", "xdmd")
        ],
    )
    yield Claim(
        "boundary_conditions",
        "supplement",
        "In one dimension xDMD is orders more accurate than DMD, with Dirichlet or Neumann ends.",
        "xDMD is lower than DMD by 2, both factored and dense.",
        [
            check
            for name in ("diffusion_dirichlet", "diffusion_neumann")
            for form in ("", "dense_")
            for check in _beating(name, _THREE, f"{form}xdmd", f"{form}dmd", by=2)
        ],
    )
    yield Claim(
        "cavity",
        "4.2",
        "Around the cavity xDMD is orders more accurate than DMD, and a little in extrapolation.",
        "xDMD is lower than DMD by 2, and lower at all in extrapolation.",
        _beating("cavity", ("representation", "interpolation"), "xdmd", "dmd", by=2)
        + _beating("cavity", ("extrapolation",), "xdmd", "dmd", by=0),
    )
    yield Claim(
        "noise_hurts_xdmd_more",
        "4.2, supplement",
        "With noise xDMD is less accurate than DMD in extrapolation and interpolation.",
        "DMD is lower than xDMD by 0.1.",
        _beating("cavity_noisy", _THREE[1:], "dmd", "xdmd", by=0.1)
        + _beating("diffusion_noisy", _THREE[2:], "dmd", "xdmd", by=0.1),
    )
    yield Claim(
        "wake_error_levels",
        "4.3",
        "The wake is represented to about 1e-10 by xDMD and 1e-6 by DMD.",
        "Each error is within 1.5 of that.",
        _within("navier_stokes", _THREE[:1], "xdmd", -11.5, -8.5)
        + _within("navier_stokes", _THREE[:1], "dmd", -7.5, -4.5),
    )
    yield Claim(
        "wake_xdmd_is_better",
        "4.3",
        "On the wake xDMD is more accurate than DMD, by two orders in representation.",
        "xDMD is lower than DMD by 2, and by 0.1 in extrapolation.",
        _beating("navier_stokes", _THREE[:1], "xdmd", "dmd", by=2)
        + _beating("navier_stokes", _THREE[1:2], "xdmd", "dmd", by=0.1),
    )
    yield Claim(
        "surrogate_is_fast",
        "Table 1",
        "The models are about 13 times as fast as the simulation, and the bias is nearly free.",
        "Prediction is 10 times as fast, and xDMD takes at most 1.5 times DMD's time.",
        [partial(_faster, "dmd"), partial(_faster, "xdmd"), _free],
    )
    yield Claim(
        "burgers",
        "supplement",
        "Both capture Burgers' flow from a subset of the snapshots, xDMD with the smaller error.",
        "DMD is below -4, and xDMD lower than DMD by 0.1.",
        _within("burgers", _THREE[2:], "dmd", -300, -4)
        + _beating("burgers", _THREE[2:], "xdmd", "dmd", by=0.1),
    )
    yield Claim(
        "xdmd_generalizes",
        "4.4, supplement",
        "xDMD generalizes to new initial states, and DMD does not.",
        "xDMD is below -2.5, and lower than DMD by 1.",
        [partial(_generalizes, name, case, "dmd") for name, case in _NEW_STATES],
    )
    yield Claim(
        "only_xdmd_generalizes",
        "4",
        "It takes both of xDMD's ingredients to generalize best.",
        "xDMD is below -2.5, and lower by 1 than rDMD (no bias) and than gDMD (no residual).",
        [partial(_generalizes, *test, loser) for loser in ("rdmd", "gdmd") for test in _NEW_STATES],
    )
    yield Claim(
        "theorem_1",
        "3",
        "A bias never worsens the least-squares fit of the training pairs.",
        "The relative one-step error with a bias is at most 1% higher, or below 1e-22 (rounding).",
        [
            partial(_theorem, name, *pair)
            for name in results
            for pair in (("gdmd", "dmd"), ("xdmd", "rdmd"))
        ],
    )


def judge(results: Results) -> list[dict]:
    """One row a claim; `checks` lists what was measured, and whether each passed."""
    rows = []
    for claim in _claims(results):
        checks = []
        for check in claim.checks:
            try:
                checks.append(check(results))
            except (KeyError, TypeError):  # that experiment, mode or variant was not run
                continue
        passed = sum(passed for _, passed in checks)
        verdict = (
            "holds" if passed == len(checks) else "partly holds" if passed else "does not hold"
        )
        measured = "; ".join(f"{text} ({'yes' if passed else 'no'})" for text, passed in checks)
        values = claim.name, claim.section, claim.statement, claim.criterion, measured
        row = dict(zip(COLUMNS, (*values, verdict if checks else "not tested"), strict=True))
        rows.append(row | {"checks": checks})
    return rows
