"""Fit one model to all the runs of a sweep, and beside it the simpler ones that it should beat."""

import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xdmd.dynamics.variants import AUTO
from xdmd.fitting import fit
from xdmd.io.runs import reading
from xdmd.io.snapshot_file import SnapshotFile
from xdmd.options import Options, of_stages
from xdmd.pipeline.job import Job
from xdmd.surrogates.reading import read_sweep

#: The series that ignores the parameters, and the one that has no products of the state.
POOLED, LINEAR = "pooled", "linear"
#: The folder, among the models, of those that have not seen the user's run that tests them.
HELD_OUT = "held_out"


@dataclass(frozen=True)
class Runs:
    data: list[xr.Dataset]
    #: A row for each run; it has no columns if the runs differ only in a seed.
    values: pd.DataFrame
    state: list[str]
    inputs: list[str]
    #: The time coordinate, and its dimension.
    time: str
    dim: str

    @classmethod
    def simulated(cls, paths: list[Path], values: Any) -> "Runs":
        files = [SnapshotFile.open(path) for path in paths]
        first, table = files[0], pd.DataFrame(values, range(len(files)))
        runs = [file.data for file in files]
        return cls(runs, table, first.state, first.inputs, first.time, first.dim)

    @classmethod
    def of_user(cls, job: Job) -> "Runs":
        settings = job.settings["data"]
        options = Options.among(settings | {"memory": job.memory})
        snapshots, space = read_sweep(settings["path"], options)
        layout, table = snapshots.layout, pd.DataFrame(space.values, columns=list(space.names))
        state, time = [str(field.name) for field in layout.fields], snapshots.clock.name
        runs = [run.drop_vars(space.names, errors="ignore") for run in snapshots.runs]
        return cls(runs, table, state, options.signals, str(time or layout.dim), layout.dim)

    @property
    def middle(self) -> int:
        """The run that lies deepest among the others."""
        places = self.values.rank().to_numpy()
        return int(np.linalg.norm(places - places.mean(axis=0), axis=1).argmin())

    def without(self, run: int) -> "Runs":
        others = [data for number, data in enumerate(self.data) if number != run]
        return replace(self, data=others, values=self.values.drop(run).reset_index(drop=True))


def _series(job: Job, runs: Runs) -> dict[str, dict[str, Any]]:
    """The arguments of `fit` for each series."""
    arguments = {name: job.settings[name] for name in of_stages("compress", "fit")}
    arguments |= {"variables": runs.state, "inputs": runs.inputs or None, "dim": runs.time}
    arguments |= {"members": False, "memory": job.memory}
    arguments["delays"] = arguments["delays"] or 1  # a test gives a model only its first state
    if job.settings["data"]:
        arguments["dt"] = job.settings["data"]["dt"]
    series = {AUTO: arguments}
    if len(runs.values.columns):
        series = {AUTO: arguments | {"parameters": runs.values}, POOLED: arguments | {"degree": 1}}
    if arguments["degree"] == 2:
        series[LINEAR] = series[AUTO] | {"degree": 1}
    return series


def _fit(job: Job, runs: Runs, series: str, folder: Path) -> float:
    began = time.perf_counter()
    leading = [run.isel({runs.dim: slice(job.settings["train"])}) for run in runs.data]
    model = fit(leading, **_series(job, runs)[series])
    folder.mkdir(parents=True, exist_ok=True)
    model.save(folder / f"{series}.nc")
    return time.perf_counter() - began


def fit_sweep(job: Job) -> None:
    folder = job.outputs[0]
    with reading():
        if job.settings["data"]:
            runs = Runs.of_user(job)
            seconds = {AUTO: _fit(job, runs, AUTO, folder)}
            others = runs.without(runs.middle)
            for series in _series(job, runs):
                _fit(job, others, series, folder / HELD_OUT)
        else:
            runs = Runs.simulated(job.inputs, job.settings["values"])
            seconds = {series: _fit(job, runs, series, folder) for series in _series(job, runs)}
    job.record_times(fit=seconds[AUTO])
