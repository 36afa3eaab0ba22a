"""Evaluate an experiment's models in every mode, and keep what the figures show."""

import json
import warnings
from typing import Any

import xarray as xr

from xdmd.dynamics.variants import AUTO
from xdmd.errors import InputError, ModelWarning
from xdmd.evaluation.backtest import skill
from xdmd.evaluation.backtest.refits import backtest
from xdmd.evaluation.paper.modes import Evaluation
from xdmd.io.snapshot_file import SnapshotFile
from xdmd.io.writers.netcdf import conform, write
from xdmd.io.writers.store import append_group
from xdmd.model.model import load
from xdmd.options import of_stages
from xdmd.pipeline.ingest import training_length
from xdmd.pipeline.job import Job
from xdmd.runtime.atomic import atomic


def _backtest(job: Job, file: SnapshotFile) -> xr.Dataset:
    """Backtest `auto`, or else the last variant, over the horizon that its fit was scored on."""
    settings = job.settings
    variant = AUTO if AUTO in settings["variants"] else settings["variants"][-1]
    options: dict[str, Any] = {name: settings[name] for name in of_stages("compress", "fit")} | {
        "variant": variant,
        "horizon": load(job.inputs[2] / f"{variant}.nc", memory=job.memory).horizon,
        "dim": file.time,
        "members": json.loads(file.data.attrs["parameters"]).get("members"),
        "variables": file.state,
        "inputs": file.inputs or None,
        "memory": job.memory,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)  # the result holds them
        return backtest(file.data, origins=settings["origins"], **options)


def evaluate_models(job: Job) -> None:
    observed, truth = (SnapshotFile.open(path) for path in job.inputs[:2])
    folder, settings = job.inputs[2], job.settings
    train = training_length(settings["train"], observed.data.sizes[observed.dim])
    evaluation = Evaluation(observed, truth, train, settings["start"], settings["timed"])
    fitted = list(dict.fromkeys(settings["variants"]))
    if observed.inputs:
        fitted.append("xdmd_no_inputs")
    for series in fitted:
        evaluation.add(series, load(folder / f"{series}.nc", memory=job.memory))
        subset = folder / "interpolation" / f"{series}.nc"
        if settings["interpolation"] and subset.exists():
            evaluation.add_interpolation(series, load(subset, memory=job.memory))
    if settings["dense"]:
        evaluation.add_dense(settings["variants"], settings["interpolation"])
    described: dict[str, Any] = {"experiment": job.outputs[0].parent.name, "format_version": 1}
    groups = {}
    if truth.is_simulated:
        evaluation.add_blind()
        evaluation.add_recovered()
    else:
        evaluation.add_baselines()
        if settings["origins"]:
            try:
                groups[skill.BACKTEST] = _backtest(job, observed)
                described["backtest"] = json.dumps(skill.digest(groups[skill.BACKTEST]))
            except InputError as error:  # such as values missing after the training window
                described["backtest"] = json.dumps({"refused": str(error)})
    for key in ("title", "equation", "parameters", "measured", "noise"):
        described[key] = str(observed.data.attrs.get(key, ""))
    described["evaluation"] = json.dumps(
        settings | ({"start": None} if observed.is_ensemble else {"train": train})
    )
    described["time"] = observed.time
    write(evaluation.errors().assign_attrs(described), job.outputs[0], "evaluated")
    with atomic(job.outputs[1]) as partial:
        for group, fields in (evaluation.frames.groups() | groups).items():
            append_group(conform(fields), partial, group)
    job.record_times(**evaluation.seconds)
