"""Refuse, before any job, what can be told from an experiment's grid and its files' headers."""

import warnings
from dataclasses import replace

import numpy as np
import xarray as xr

from xdmd.data.preparation import prepare
from xdmd.data.snapshots import series
from xdmd.errors import InputError, ModelWarning
from xdmd.io.runs import Run, reading
from xdmd.options import Options
from xdmd.pipeline.config import Experiment
from xdmd.pipeline.config_file import check_windows
from xdmd.pipeline.ingest import open_data, training_length
from xdmd.problems import Problem
from xdmd.runtime.memory import Budget
from xdmd.surrogates.reading import read_sweep


def _rehearse(key: str, run: Run, options: Options) -> None:
    """All that a fit does before it reads the snapshots' values."""
    options = replace(options, scale=False, missing="refuse")
    try:
        prepare(series([run], options), options)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def check_data(key: str, experiment: Experiment) -> None:
    assert experiment.data is not None
    with warnings.catch_warnings(), reading():
        warnings.simplefilter("ignore", ModelWarning)  # the jobs raise them, and keep them
        try:
            data, time, state = open_data(experiment.data.model_dump(), Budget())
        except InputError as error:
            raise InputError(f"{key}.data: {error}") from None
        train = experiment.train or training_length(None, data[time].size)
        check_windows(key, experiment.model_copy(update={"train": train}), data[time].size)
        read = {"variables": state, "inputs": experiment.data.inputs or None}
        options = Options.among(dict(experiment) | read | {"members": experiment.data.members})
        _rehearse(key, Run(data.isel({data[time].dims[0]: slice(train)}), time), options)


def check_runs(key: str, experiment: Experiment) -> None:
    assert experiment.data is not None
    with warnings.catch_warnings(), reading():
        warnings.simplefilter("ignore", ModelWarning)
        try:
            space = read_sweep(experiment.data.path, Options.among(dict(experiment.data)))[1]
        except InputError as error:
            raise InputError(f"{key}.data: {error}") from None
    if len(space.values) < (least := len(space.names) + 3):
        raise InputError(
            f"{key}.data: the report tests on a run that the fit has not seen, which takes {least} "
            "runs or more; add runs, or fit these with xdmd fit --parameters"
        )


def check_weights(key: str, experiment: Experiment, problem: Problem) -> None:
    grid = problem.grid()
    blank = np.broadcast_to(0.0, (2, *(grid.sizes[dim] for dim in problem.dims)))
    data = grid.assign(
        dict.fromkeys(problem.variables, xr.Variable(("time", *problem.dims), blank))
    )
    options = Options(variables=list(problem.variables), weights=experiment.weights)
    _rehearse(f"{key}.weights", Run(data, "time"), options)
