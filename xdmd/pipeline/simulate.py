"""Solve a PDE into a snapshot file, writing the snapshots as they are produced."""

import json
import time
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr

from xdmd.io import snapshot_file
from xdmd.io.readers.netcdf import open_netcdf
from xdmd.io.writers.netcdf import conform
from xdmd.io.writers.store import append_group
from xdmd.pipeline.job import Job, read_times
from xdmd.problems import Ensemble, Problem, from_settings
from xdmd.runtime.atomic import atomic

_TIME = {"long_name": "time", "units": "1", "axis": "T"}


def _frame(
    problem: Problem, settings: dict, times: np.ndarray, inputs: xr.Dataset | None = None
) -> xr.Dataset:
    """All of a snapshot file but the snapshots."""
    frame = problem.grid().assign_coords(time=("time", times, _TIME))
    frame = frame.assign({} if inputs is None else {n: v.variable for n, v in inputs.items()})
    frame.attrs = snapshot_file.header(
        problem.variables,
        "time",
        inputs or (),
        title=problem.title,
        equation=problem.equation,
        source=f"xdmd's solver {settings['name']}",
        parameters=json.dumps(settings),
        cases=json.dumps(problem.cases),
        **({"seed": settings["seed"]} if "seed" in settings else {}),
    )
    return conform(frame)


def _stream(
    problem: Problem, path: Path, group: str | None, leading: dict[str, int], blocks: Iterable[dict]
) -> float:
    """Write `blocks` along the first of `leading`; the seconds that producing them took.

    The root comes last: HDF5 fails on a group's coordinate whose dimension the root has defined.
    """
    grid = problem.grid()
    sizes = leading | {dim: grid.sizes[dim] for dim in problem.dims}
    auxiliary = " ".join(str(name) for name in grid.coords if name not in grid.dims)
    with netCDF4.Dataset(path, "a") as root:
        file = root[group] if group else root
        for dim in [dim for dim in sizes if dim not in file.dimensions]:
            file.createDimension(dim, sizes[dim])
        chunks = snapshot_file.chunk_sizes(sizes, list(leading))
        for name, attrs in problem.variables.items():
            variable = file.createVariable(
                name, "f8", tuple(sizes), chunksizes=chunks, fletcher32=True
            )
            variable.setncatts(attrs | ({"coordinates": auxiliary} if auxiliary else {}))
        done, began, writing = 0, time.perf_counter(), 0.0
        for block in blocks:
            writing -= time.perf_counter()
            for name, values in block.items():
                file[name][done : done + len(values)] = values
            done += len(values)
            writing += time.perf_counter()
        return time.perf_counter() - began - writing


def _steps(problem: Problem, case: str | None) -> Iterator[dict]:
    """Batches of states. The first state is made at once, so that no spin-up is timed."""
    later = problem.states(case)
    states, size = chain([next(later)], later), max(1, 2_000_000 // problem.points)
    batches = iter(lambda: list(islice(states, size)), [])
    return ({n: np.stack([state[n] for state in b]) for n in problem.variables} for b in batches)


def simulate_pde(job: Job) -> None:
    problem = from_settings(job.settings["problem"])
    seconds, times = {}, problem.run_times
    with atomic(job.outputs[0]) as partial:
        for case in [*problem.cases, None]:
            group = case and f"{snapshot_file.TESTS}/{case}"
            append_group(
                _frame(problem, job.settings["problem"], times, problem.inputs(case)),
                partial,
                group,
            )
            length = {"time": len(times)}
            seconds[case] = _stream(problem, partial, group, length, _steps(problem, case))
        with open_netcdf(partial) as snapshots:
            measured = problem.measure(snapshots)
        with netCDF4.Dataset(partial, "a") as file:
            file.measured = json.dumps(measured)
    job.record_times(simulate=seconds[None])


def simulate_run(job: Job) -> None:
    """One run of a sweep; its settings hold its values."""
    simulate_pde(job)


def simulate_draws(job: Job) -> None:
    """The solver's last state at each of a sweep's random values."""
    settings, draws = job.settings["problem"], job.settings["draws"]
    random = np.random.default_rng(draws["seed"])
    low, high = np.array(list(draws["ranges"].values())).T
    values = random.uniform(low, high, (draws["count"], len(low)))

    def last_state(row: np.ndarray) -> dict:
        drawn = from_settings(settings | dict(zip(draws["ranges"], row.tolist(), strict=True)))
        (state,) = deque(drawn.states(), maxlen=1)
        return {name: field[None] for name, field in state.items()}

    problem = from_settings(settings)
    columns = {name: ("run", values[:, n]) for n, name in enumerate(draws["ranges"])}
    with atomic(job.outputs[0]) as partial:
        append_group(conform(problem.grid().assign(columns)), partial)
        seconds = _stream(problem, partial, None, {"run": len(values)}, map(last_state, values))
    job.record_times(draws=seconds)


def _pairs(problem: Ensemble, initial: np.ndarray) -> dict:
    (name,) = problem.variables
    return {name: np.stack([initial, problem.advance(initial)], axis=1)}


def simulate_block(job: Job) -> None:
    """One block of an ensemble's members; the output's name is its number."""
    problem = from_settings(job.settings["problem"])
    assert isinstance(problem, Ensemble)
    number, count = int(job.outputs[0].stem), job.settings["blocks"]
    start, stop = (problem.members * n // count for n in (number, number + 1))
    size = max(1, 1_000_000 // problem.points)
    batches = (problem.initial(n, min(n + size, stop)) for n in range(start, stop, size))
    with atomic(job.outputs[0]) as partial:
        append_group(_frame(problem, job.settings["problem"], problem.times), partial)
        leading = {"sample": stop - start, "time": 2}
        seconds = _stream(problem, partial, None, leading, (_pairs(problem, b) for b in batches))
    job.record_times(**{f"block {number}": seconds})


def _members(problem: Ensemble, paths: list[Path]) -> Iterator[dict]:
    (name,) = problem.variables
    size = max(1, 1_000_000 // problem.points)
    for path in paths:
        with open_netcdf(path) as block:
            for start in range(0, block.sizes["sample"], size):
                yield {name: block[name][start : start + size].values}


def gather_blocks(job: Job) -> None:
    problem = from_settings(job.settings["problem"])
    assert isinstance(problem, Ensemble)
    frame = _frame(problem, job.settings["problem"], problem.times).assign_attrs(
        members=problem.members
    )
    blocks = [path for path in job.inputs if path.suffix == ".nc"]
    with atomic(job.outputs[0]) as partial:
        for case in problem.cases:
            group = f"{snapshot_file.TESTS}/{case}"
            append_group(frame, partial, group)
            pair = {n: v[0] for n, v in _pairs(problem, problem.test_state(case)[None]).items()}
            _stream(problem, partial, group, {"time": 2}, [pair])
        append_group(frame, partial)
        leading = {"sample": problem.members, "time": 2}
        _stream(problem, partial, None, leading, _members(problem, blocks))
    job.record_times(simulate=sum(read_times(job.inputs).values()))
