"""The measurements that claims are judged by, each under either way of computing a model."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np

from xdmd.evaluation.paper.results import Result


class Finding(NamedTuple):
    #: What was measured, in words, and whether it bears the claim out.
    text: str
    passed: bool
    #: "timing" or "rounding", if another run or another machine may find otherwise.
    rests_on: str = ""


Results = dict[str, Result]
#: It takes the prefix of the series to judge, and raises KeyError if that was not run.
Check = Callable[[Results, str], Finding]
#: A relative misfit below this is rounding, and tells nothing of a least-squares problem.
_INEXACT = 1e-20
#: What a misfit or an error may exceed its bound by, for rounding and the cut of the rank.
_SLACK = 1.01
#: How far a log error that is made of rounding moves between machines.
_WOBBLE = 1.5


def _median(results: Results, name: str, test: str, series: str) -> float:
    mode, _, case = test.partition(": ")
    return results[name].median(mode, series, case or None)


def _reach(results: Results, name: str, test: str, way: str, series: str) -> tuple[float, ...]:
    """The ends of the range that an error may take on other machines.

    It is rounding if it is next to nothing, or if the way of computing the model changes it.
    """
    value = stable = _median(results, name, test, way + series)
    with suppress(KeyError):
        stable = _median(results, name, test, series)
    if value < np.log10(_INEXACT) or abs(value - stable) > 0.1:
        return value - _WOBBLE, value + _WOBBLE
    return (value,)


def compared(
    name: str, tests: Sequence[str], series: Sequence[str], holds: Callable[..., bool]
) -> list[Check]:
    """`holds` is given the median errors of `series`.

    A test is a mode, or "generalizability: CASE".
    """

    def of(test: str) -> Check:
        def check(results: Results, way: str) -> Finding:
            values = {way + s: _median(results, name, test, way + s) for s in series}
            listed = ", ".join(f"{s} {value:.1f}" for s, value in values.items())
            passed = holds(*values.values())
            elsewhere = product(*(_reach(results, name, test, way, s) for s in series))
            firm = all(holds(*errors) == passed for errors in elsewhere)
            return Finding(f"{name}, {test}: {listed}", passed, "" if firm else "rounding")

        return check

    return [of(test) for test in tests]


def within(name: str, tests: Sequence[str], series: str, low: float, high: float) -> list[Check]:
    return compared(name, tests, [series], lambda error: low <= error <= high)


def beating(name: str, tests: Sequence[str], *series: str, by: float) -> list[Check]:
    """The first of `series` is lower than each of the others."""
    return compared(name, tests, series, lambda winner, *others: winner < min(others) - by)


def recovers(name: str, series: str, results: Results, way: str) -> Finding:
    error = results[name].info("literal" if way else "models")[way + series]["source_error"]
    return Finding(f"{name}: {way}{series} {error:.1%}", error <= 0.03)


def fits_no_worse(
    name: str, rank: int | None, biased: str, plain: str, results: Results, way: str
) -> Finding:
    """At a truncated `rank`, or at the experiment's own."""
    if rank is None:
        models = results[name].info("models")
        ours, theirs = (models[way + series]["one_step"] for series in (biased, plain))
    else:
        misfits = results[name].info("theorems")["misfits"][str(rank)]
        ours, theirs = misfits[way + biased], misfits[way + plain]
    if (theirs or 0) < _INEXACT:
        raise KeyError("an exact fit")
    where = name if rank is None else f"{name}, rank {rank}"
    text = f"{where}: {way}{biased} {ours:.2g}, {way}{plain} {theirs:.2g}"
    return Finding(text, ours <= _SLACK * theirs)


def bounded(name: str, series: str, results: Results, way: str) -> Finding:
    found = results[name].info("theorems")["bounds"][way + series]
    error, bound = np.array(found["error"]), np.array(found["bound"])
    text = f"{name}: {way}{series} ends at {10.0 ** error[-1]:.0e}, its bound at 1e{bound[-1]:+.0f}"
    return Finding(text, bool((error <= bound + np.log10(_SLACK)).all()))


def faster(series: str, results: Results, way: str) -> Finding:
    times = results["navier_stokes"].times
    ratio = times["simulate"] / times[f"predict {way}{series}"]
    return Finding(f"navier_stokes: {series} {ratio:.1f} times as fast", ratio >= 10, "timing")


def bias_is_free(results: Results, way: str) -> Finding:
    times = results["navier_stokes"].times
    dmd, xdmd = (
        times["compress"] + times[f"fit {way}{s}"] + times[f"predict {way}{s}"]
        for s in ("dmd", "xdmd")
    )
    text = f"navier_stokes, fit and prediction: xdmd {xdmd:.1f} s, dmd {dmd:.1f} s"
    return Finding(text, xdmd <= 1.5 * dmd, "timing")
