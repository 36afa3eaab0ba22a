"""Evaluate a sweep's models at values that they have not seen, and keep what the figures show."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from xdmd.dynamics.variants import AUTO
from xdmd.evaluation.paper.frames import REFERENCE
from xdmd.evaluation.paper.sweeps import Case, Trial
from xdmd.io.readers.netcdf import open_netcdf
from xdmd.io.runs import reading
from xdmd.io.snapshot_file import SnapshotFile
from xdmd.io.writers.netcdf import conform, write
from xdmd.io.writers.store import append_group
from xdmd.model.model import Model, load
from xdmd.pipeline.job import Job
from xdmd.pipeline.sweep_fit import HELD_OUT, Runs
from xdmd.pipeline.sweep_points import label
from xdmd.problems import from_settings
from xdmd.runtime.atomic import atomic
from xdmd.surrogates.values import ERROR


def _case(name: str, values: dict, run: xr.Dataset, runs: Runs, is_decided: bool) -> Case:
    inputs = run[runs.inputs] if runs.inputs else None
    return Case(name, values, run[runs.state], inputs, is_decided)


def _simulated_cases(job: Job) -> tuple[Runs, list[Case]]:
    """Each test value, from the problem's own initial state and from each of its test states."""
    points, cases = job.settings["sweep"]["test"], []
    paths = job.inputs[1 : 1 + len(points)]
    runs = Runs.simulated(paths, points)
    for point, path, run in zip(points, paths, runs.data, strict=True):
        values = {name: value for name, value in point.items() if name != "seed"}
        cases.append(_case(label(point), values, run, runs, "seed" not in point))
        for name, test in SnapshotFile.open(path).tests().items():
            case = _case(f"{label(point)}, {name}", values, test, runs, False)
            cases.append(replace(case, is_test_state=True))
    return runs, cases


def _models(folder: Path, job: Job) -> dict[str, Model]:
    return {path.stem: load(path, memory=job.memory) for path in sorted(folder.glob("*.nc"))}


def _measured(job: Job, trial: Trial, case: Case) -> dict[str, dict[str, float]]:
    """What the problem measures of a run, such as a frequency, on the solver's and the model's."""
    if "problem" not in job.settings or not case.is_decided:
        return {}
    problem = from_settings(job.settings["problem"] | case.values)
    runs = {REFERENCE: case.truth, AUTO: trial.run(AUTO, case)}
    return {series: problem.measure(run) for series, run in runs.items()}


def _training(model: Model, names: list[str]) -> list[dict]:
    rows = model.parameters.to_dict("records")
    return [{"values": {name: row[name] for name in names}, "error": row[ERROR]} for row in rows]


def _evaluate(job: Job) -> tuple[Trial, dict[str, Any], dict[str, float]]:
    """The trial, the attributes of its errors, and the measured seconds."""
    folder, settings = job.inputs[0], job.settings
    if settings["data"]:
        runs = Runs.of_user(job)
        values = runs.values.iloc[runs.middle].to_dict()
        cases = [_case(label(values), values, runs.data[runs.middle], runs, False)]
        models, about = _models(folder / HELD_OUT, job), {"equation": ""}
    else:
        runs, cases = _simulated_cases(job)
        models = _models(folder, job)
        about = {key: runs.data[0].attrs[key] for key in ("title", "equation")}
    trial = Trial(models, cases, runs.data[0].drop_dims(runs.dim), runs.dim)
    tests: list[dict] = [
        {
            "name": case.name,
            "values": case.values,
            "is_test_state": case.is_test_state,
            "errors": {series: trial.score(series, case) for series in models},
            "measured": _measured(job, trial, case),
        }
        for case in cases
    ]
    plain = [number for number, case in enumerate(cases) if not case.is_test_state]
    worst = max(plain, key=lambda number: tests[number]["errors"][AUTO])
    trial.keep_fields(cases[worst])
    whole = load(folder / f"{AUTO}.nc", memory=job.memory)
    found = {"train": _training(whole, list(cases[0].values)), "test": tests, "shown": worst}
    seconds = {"run": trial.seconds(AUTO, cases[0])}
    if "sweep" in settings and (count := settings["sweep"]["draws"]):
        draws, steps = open_netcdf(job.inputs[-1]), cases[0].truth.sizes[runs.dim] - 1
        job.budget.require(4 * draws.nbytes, f"comparing {count} draws", "use fewer")
        errors, seconds["model's draws"] = trial.monte_carlo(AUTO, draws, steps)
        found |= {"draws": count, "statistics": errors}
    fixed = {k: v for k, v in settings.get("problem", {}).items() if k not in runs.values}
    described = {
        series: {"method": model.method, "rank": model.rank, "delays": model.delays}
        | {"diagnostics": trial.doubts[series]}
        for series, model in models.items()
    }
    infos = {"sweep": found, "models": described, "parameters": settings["data"] or fixed}
    attrs = about | {key: json.dumps(info) for key, info in infos.items()}
    return trial, attrs | {"time": runs.time, "format_version": 1}, seconds


def evaluate_sweep(job: Job) -> None:
    with reading():
        trial, attrs, seconds = _evaluate(job)
    write(trial.curves.dataset().assign_attrs(attrs), job.outputs[0], "evaluated")
    with atomic(job.outputs[1]) as partial:
        for group, fields in trial.frames.groups().items():
            append_group(conform(fields), partial, group)
    job.record_times(**seconds)
