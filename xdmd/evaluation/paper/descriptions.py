"""What the report says of an experiment beside its errors: each model, and the hidden source."""

import warnings
from typing import Any

from xdmd.dynamics.variants import AUTO
from xdmd.errors import InputError, ModelWarning
from xdmd.evaluation.paper import measures
from xdmd.evaluation.paper.frames import Frames
from xdmd.io.snapshot_file import SnapshotFile
from xdmd.model.analysis import leading_rows
from xdmd.model.model import Model, parts_of
from xdmd.recovery.results import DOUBT
from xdmd.recovery.source import recover_source

_SHOWN_MODES = 8


def describe(series: str, model: Model, truth: SnapshotFile, frames: Frames) -> dict[str, Any]:
    """The facts about a model, as JSON can hold them. Its source and footprints go to `frames`."""
    parts, grid, state = parts_of(model), truth.data, truth.state
    found: dict[str, Any] = {
        "method": model.method,
        "rank": model.rank,
        "delays": model.delays,
        "selection": parts.fitted.table,
        "dt": model.dt,
    }
    if truth.is_ensemble:
        return found
    if parts.map.has_bias:
        source = model.source[state]
        frames.add("source", series, source)
        found["unidentifiable"] = "bias" in parts.fitted.doubts or "source" in parts.fitted.doubts
        if truth.is_simulated and "source" in grid:
            found["source_error"] = measures.relative_error(source[state[0]], grid["source"])
    if parts.timeline.inputs:
        footprints = model.footprints[state]
        frames.add("footprints", series, footprints)
        found["footprint_errors"] = {
            name: measures.relative_error(footprints[state[0]].sel(input=name), grid[key])
            for name in truth.inputs
            if (key := f"footprint_{name}") in grid
        }
    if series == AUTO and not truth.is_simulated:
        found |= {"modes": leading_rows(parts, _SHOWN_MODES), "time_units": model.time_units}
    found["eigenvalues"] = [model.eigenvalues.real.tolist(), model.eigenvalues.imag.tolist()]
    return found


def recover(observed: SnapshotFile, truth: SnapshotFile, train: int, frames: Frames) -> dict:
    """How well `recover_source` finds the true source in the first `train` snapshots.

    What it finds goes to `frames`. The result is empty if there is no source to compare.
    """
    if truth.is_ensemble or "source" not in truth.data:
        return {}
    name, known = observed.state[0], truth.data["source"]
    training = observed.data.isel({observed.dim: slice(train)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)  # the result holds them
        try:
            found = recover_source(training, variables=name, inputs=observed.inputs or None)
        except InputError:  # such as too few snapshots, which the models' fits may allow
            return {}
    source, error = found[f"{name}_source"], found[f"{name}_error"]
    if source.isnull().any():
        return {}
    frames.add("source", "recovered", source.to_dataset(name=name))
    return {
        "source_error": measures.relative_error(source, known),
        "stated_error": measures.relative_error(known + error, known),
        "doubt": source.attrs.get(DOUBT, ""),
    }
