"""Evaluate an experiment's models in every mode, and keep what the figures show."""

import json
from typing import Any

from xdmd.evaluation.modes import Evaluation
from xdmd.io.snapshot_file import SnapshotFile
from xdmd.io.store import append_group
from xdmd.io.writer import conform, write
from xdmd.model.model import load
from xdmd.pipeline.ingest import training_length
from xdmd.pipeline.job import Job
from xdmd.runtime.atomic import atomic


def evaluate_models(job: Job) -> None:
    observed, truth = (SnapshotFile.open(path) for path in job.inputs[:2])
    folder, settings = job.inputs[2], job.settings
    train = training_length(settings["train"], observed.data.sizes[observed.dim])
    evaluation = Evaluation(observed, truth, train, settings["start"], settings["timed"])
    for series in dict.fromkeys(
        [*settings["variants"], *["xdmd_no_inputs"] * bool(observed.inputs)]
    ):
        evaluation.add(series, load(folder / f"{series}.nc", memory=job.memory))
        subset = folder / "interpolation" / f"{series}.nc"
        if settings["interpolation"] and subset.exists():
            evaluation.add_interpolation(series, load(subset, memory=job.memory))
    if settings["dense"]:
        evaluation.add_dense(settings["variants"], settings["interpolation"])
    if not evaluation.simulated:
        evaluation.add_baselines()

    described: dict[str, Any] = {"experiment": job.outputs[0].parent.name, "format_version": 1}
    for key in ("title", "equation", "parameters", "measured", "noise"):
        described[key] = str(observed.data.attrs.get(key, ""))
    described["evaluation"] = json.dumps(
        settings | ({"start": None} if observed.is_ensemble else {"train": train})
    )
    described["time"] = observed.time
    write(evaluation.errors().assign_attrs(described), job.outputs[0], "evaluated")
    with atomic(job.outputs[1]) as partial:
        for group, fields in evaluation.frames.groups().items():
            append_group(conform(fields), partial, group)
    job.record_times(**evaluation.seconds)
