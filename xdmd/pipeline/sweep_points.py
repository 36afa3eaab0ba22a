"""The values of a sweep: their checks, the names of their runs, and what each rule is told."""

import difflib
from typing import Any

import numpy as np
from pydantic import ValidationError

from xdmd.dynamics.variants import AUTO
from xdmd.errors import InputError
from xdmd.pipeline.config import Experiment, Point, Sweep
from xdmd.problems import Problem


def _pairs(point: Point) -> list[tuple[str, str]]:
    """Each name with its value, in the fewest digits that tell it from any other."""
    return [(name, repr(value).removesuffix(".0")) for name, value in sorted(point.items())]


def label(point: Point) -> str:
    return ", ".join(map("=".join, _pairs(point)))


def run_name(point: Point) -> str:
    """Snakemake splits a cluster job's wildcards at commas and equals signs, so it has none."""
    return "-".join(map("_".join, _pairs(point)))


def _check_point(key: str, point: Point, problem: Problem) -> None:
    settings = problem.model_dump()
    numbers = [name for name, value in settings.items() if type(value) in (int, float)]
    for name in point:
        if name not in numbers:
            close = difflib.get_close_matches(name, numbers, n=1)
            hint = f"did you mean {close[0]}?" if close else f"choose from {', '.join(numbers)}"
            raise InputError(f"{key}.{name}: the problem has no such number; {hint}")
    try:
        varied = problem.model_validate(settings | point)
    except ValidationError as error:
        found = error.errors()[0]
        cause = found["ctx"]["error"] if found["type"] == "value_error" else found["msg"]
        raise InputError(f"{key}: at {label(point)}, {str(cause).replace('Input', 'it')}") from None
    if varied.points != problem.points or not np.array_equal(varied.run_times, problem.run_times):
        raise InputError(
            f"{key}: {label(point)} changes the grid or the times, which all runs must share; "
            "set that under problem, and sweep other settings"
        )


def _check_points(key: str, sweep: Sweep, problem: Problem) -> None:
    names, seen = set(sweep.train[0]), set()
    for part in ("train", "test"):
        for point in getattr(sweep, part):
            _check_point(f"{key}.{part}", point, problem)
            if set(point) != names:
                raise InputError(
                    f"{key}.{part}: every run must give the same settings, but one gives "
                    f"{', '.join(point) or 'none'} and the first {', '.join(sweep.train[0])}"
                )
            if label(point) in seen:
                raise InputError(
                    f"{key}.{part}: {label(point)} is given twice; train or test on it once"
                )
            seen.add(label(point))
    if len(sweep.train) < (least := len(sweep.parameters) + 2):
        raise InputError(f"{key}.train: give {least} runs or more, so that one can be held out")
    if sweep.draws and ("seed" in names or problem.inputs() is not None):
        raise InputError(
            f"{key}.draws: the runs must differ in their parameters alone; set it to 0, or leave "
            "out the seed and the forcing"
        )


def check_sweep(key: str, experiment: Experiment) -> None:
    for setting in ("interpolation", "start", "dense", "timed"):
        if getattr(experiment, setting):
            raise InputError(
                f"{key}.{setting}: this has no meaning in a sweep; remove it, or give the sweep an "
                "experiment of its own"
            )
    if "variants" in experiment.model_fields_set and experiment.variants != [AUTO]:
        raise InputError(f"{key}.variants: a sweep is fitted by auto alone; remove this key")
    if experiment.sweep:
        if experiment.problem is None:
            raise InputError(
                f"{key}.sweep: this is for a problem; for your own runs, give data.parameters"
            )
        _check_points(f"{key}.sweep", experiment.sweep, experiment.problem)


def sweep_settings(rule: str, sweep: Sweep, problem: dict, wildcards: Any) -> dict:
    """No more than `rule` needs, so that a new value leaves the other runs as they are."""
    if rule == "simulate_run":
        points = {run_name(point): point for point in [*sweep.train, *sweep.test]}
        return {"problem": problem | points[wildcards.run]}
    columns = {name: [point[name] for point in sweep.train] for name in sweep.parameters}
    if rule == "simulate_draws":
        ranges = {name: [min(values), max(values)] for name, values in columns.items()}
        return {"draws": {"count": sweep.draws, "seed": sweep.seed, "ranges": ranges}}
    if rule == "fit_sweep":
        return {"values": columns}
    return {"sweep": sweep.model_dump()}
