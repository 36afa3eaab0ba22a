"""Compress an experiment's training snapshots, once for all its fits."""

import time
from functools import partial
from pathlib import Path

import xarray as xr

from xdmd.compression.moments import Moments
from xdmd.compression.result import Compression
from xdmd.data.preparation import Prepared, prepare
from xdmd.data.snapshots import pairs, series
from xdmd.dynamics.variants import AUTO
from xdmd.filling.matrix import block_size
from xdmd.filling.stage import fill_and_compress, with_holes_filled
from xdmd.io.readers.netcdf import open_netcdf
from xdmd.io.runs import Run, reading
from xdmd.io.snapshot_file import SnapshotFile
from xdmd.io.writers.netcdf import write
from xdmd.options import Options
from xdmd.pipeline.ingest import training_length
from xdmd.pipeline.job import Job
from xdmd.runtime.memory import Budget
from xdmd.selection.growth import more_needed


def training(job: Job) -> tuple[Prepared, Options]:
    """The job's training snapshots, and the options that they are fitted with."""
    file = SnapshotFile.open(job.inputs[0])
    given = {"variables": file.state, "inputs": file.inputs or None, "memory": job.memory}
    if file.is_ensemble:
        options = Options.among(
            job.settings | given | {"dt": float(file.data["time"][1]), "delays": 1}
        )
        snapshots = pairs(
            [Run(file.data.isel(time=n, drop=True), "sample") for n in (0, 1)], options
        )
    else:
        options = Options.among(job.settings | given)
        train = slice(training_length(job.settings["train"], file.data.sizes[file.dim]))
        snapshots = series([Run(file.data.isel({file.dim: train}), file.time)], options)
    return prepare(snapshots, options, by_units=job.settings["by_units"]), options


def compress_snapshots(job: Job) -> None:
    began = time.perf_counter()
    with reading():
        prepared, options = training(job)
        variants = [AUTO] if job.settings["bounded"] else []
        more = partial(more_needed, options=options, variants=variants)
        prepared, compression = fill_and_compress(prepared, options, more)
    seconds = time.perf_counter() - began
    stored = xr.Dataset(
        {
            "coefficients": (("vector", "snapshot"), compression.coefficients),
            "present": ("snapshot", compression.present),
            "valid": ("point", compression.valid),
        },
        attrs={"noise": compression.noise, "format_version": 1},
    )
    if prepared.measured is not None:
        stored.attrs["filled_in_blocks_of"] = block_size(options.budget)
    if compression.basis is not None:
        stored["basis"] = ("vector", "point"), compression.basis
    if compression.projections is not None:
        stored["projections"] = (
            ("projection", "snapshot"),
            compression.projections,
            {"leading": compression.leading},
        )
    if (moments := compression.moments) is not None:
        stored["variance"], stored["change"] = (
            ("point", moments.variance),
            ("point", moments.change),
        )
        stored["starts"] = "pair", moments.starts
    write(stored, job.outputs[0], "compressed")
    job.record_times(compress=seconds)


def as_compressed(prepared: Prepared, options: Options, path: Path) -> Prepared:
    """`prepared` with its holes filled as they were for the compression at `path`."""
    with open_netcdf(path) as stored:
        size = stored.attrs.get("filled_in_blocks_of")
    return prepared if size is None else with_holes_filled(prepared, options, int(size))


def read_compression(path: Path, budget: Budget) -> Compression:
    stored = open_netcdf(path)
    masks = stored["valid"].values, stored["present"].values
    found = Compression(stored["coefficients"].values, None, *masks, stored.attrs["noise"])
    if "projections" in stored:
        found.projections, found.leading = (
            stored["projections"].values,
            int(stored["projections"].leading),
        )
    if "variance" in stored:
        found.moments = Moments(*(stored[name].values for name in ("variance", "change", "starts")))
    if "basis" in stored and stored["basis"].nbytes > budget.kept:
        found.basis = (
            stored["basis"].chunk(point=budget.block // (8 * len(found.coefficients))).data
        )
        return found
    with stored:
        found.basis = stored["basis"].values if "basis" in stored else None
    return found
