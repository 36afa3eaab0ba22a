"""Compress an experiment's training snapshots, once for all its fits."""

import time
from pathlib import Path

import xarray as xr

from xdmd.core.compress import Compression
from xdmd.core.rank import RankRule
from xdmd.data import snapshots as source
from xdmd.data.formats import open_netcdf
from xdmd.data.snapshot_file import SnapshotFile
from xdmd.data.writer import write
from xdmd.pipeline.ingest import training_length
from xdmd.pipeline.job import Job
from xdmd.study import Options, Study, reading


def study(job: Job, compression: Compression | None = None, **changes: object) -> Study:
    """The study of the job's training snapshots; `changes` replace its settings."""
    file, budget = SnapshotFile.open(job.inputs[0]), job.budget
    settings: dict = {
        "variants": ["xdmd"],
        "rtol": None,
        "delays": None,
        "inputs": file.inputs or None,
    }
    settings |= job.settings | changes
    if file.is_ensemble:
        x, y = (file.data.isel(time=n, drop=True) for n in (0, 1))
        lag = float(file.data["time"][1])
        snapshots, settings["delays"] = source.pairs(x, y, file.state, "sample", lag, budget), 1
    else:
        train = slice(training_length(settings["train"], file.data.sizes[file.dim]))
        snapshots = source.series(
            file.data.isel({file.dim: train}), file.state, file.time, None, budget, file.inputs
        )
    options = Options(
        variants=tuple(settings["variants"]),
        rule=RankRule(settings["rank"], settings["rtol"]),
        budget=budget,
        **{key: settings[key] for key in ("delays", "weights", "scale", "missing", "inputs")},
    )
    return Study(snapshots, options, compression)


def compress_snapshots(job: Job) -> None:
    began = time.perf_counter()
    with reading():
        compression = study(job).compression
    seconds = time.perf_counter() - began
    stored = xr.Dataset(
        {
            "coefficients": (("vector", "snapshot"), compression.coefficients),
            "present": ("snapshot", compression.present),
            "valid": ("point", compression.valid),
        },
        attrs={"noise": compression.noise, "format_version": 1},
    )
    if compression.basis is not None:
        stored["basis"] = ("vector", "point"), compression.basis
    write(stored, job.outputs[0], "compressed")
    job.record_times(compress=seconds)


def read_compression(path: Path) -> Compression:
    with open_netcdf(path) as stored:
        basis = stored["basis"].values if "basis" in stored else None
        masks = stored["valid"].values, stored["present"].values
        return Compression(stored["coefficients"].values, basis, *masks, stored.attrs["noise"])
