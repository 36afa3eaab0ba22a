"""Infer seeded releases from well readings that the real solver made."""

import json
import time
from collections.abc import Callable

import numpy as np
import xarray as xr

from xdmd.evaluation.paper import inversion
from xdmd.io.writers.netcdf import write
from xdmd.model.model import load
from xdmd.pipeline.job import Job, read_times
from xdmd.problems import from_settings

_SERIES = ("xdmd", "dmd")
_KEPT, _CHECKED = 2000, 64


def _seconds_each(forward: Callable, releases: np.ndarray, repeats: int) -> float:
    """The best time of a batch, for each of its members."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        forward(releases)
        times.append(time.perf_counter() - began)
    return min(times) / len(releases)


def invert_source(job: Job) -> None:
    problem, settings = from_settings(job.settings["problem"]), job.settings["inversion"]
    random, box = np.random.default_rng(settings["seed"]), inversion.prior_box(problem)
    wells = inversion.place_wells(problem, settings["wells"], random)
    solver = inversion.solver(problem, wells)
    truth = random.uniform(box[0], box[1], (settings["releases"], 3))
    readings = solver(truth) + random.normal(0, settings["noise"], (len(truth), len(wells[0])))
    surrogates = {
        s: inversion.surrogate(load(job.inputs[0] / f"{s}.nc"), problem, wells) for s in _SERIES
    }

    runs = []
    for forward in surrogates.values():
        for number, observed in enumerate(readings):
            draws, figures = inversion.sample(
                forward, observed, box, settings, [settings["seed"], number]
            )
            kept = random.choice(draws, _KEPT, replace=len(draws) < _KEPT)
            errors = forward(kept[:_CHECKED]) - solver(kept[:_CHECKED])
            found = {
                "draws": (("draw", "parameter"), kept),
                "interval": (("bound", "parameter"), np.quantile(draws, [0.05, 0.95], axis=0)),
                "surrogate_error": abs(errors).max(),
            }
            runs.append(xr.Dataset(found | figures))
    count, grid = len(truth), problem.grid()
    result = xr.combine_nested([runs[:count], runs[count:]], ["series", "release"], data_vars="all")
    result["truth"] = ("release", "parameter"), truth
    low, high = (result["interval"].isel(bound=n) for n in (0, 1))
    result["covered"] = (low <= result["truth"]) & (result["truth"] <= high)
    result = (
        result.assign(
            prior=(("bound", "parameter"), box),
            readings=(("release", "well"), readings),
            well_y=("well", grid["y"].values[wells[0]]),
            well_x=("well", grid["x"].values[wells[1]]),
            plume=(problem.dims, problem.advance(problem.release(*truth[0]))[0]),  # type: ignore[attr-defined]
        )
        .assign_coords(grid.coords)
        .assign_coords(series=list(_SERIES), parameter=list(inversion.PARAMETERS))
    )
    result.attrs = {
        "title": "Finding a contaminant source",
        "equation": problem.equation,
        "parameters": json.dumps(settings),
        "format_version": 1,
    }
    write(result, job.outputs[0], "inverted")

    # Both get a batch of the size that the sampler gives them: half its walkers.
    batch = random.uniform(box[0], box[1], (settings["walkers"] // 2, 3))
    job.record_times(
        solver=_seconds_each(solver, batch, 3),
        surrogate=_seconds_each(surrogates["xdmd"], batch, 300),
        training=sum(read_times(job.inputs)[stage] for stage in ("simulate", "compress", "fit")),
    )
