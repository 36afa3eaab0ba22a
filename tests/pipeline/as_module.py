"""The workflow as a module of a user's Snakefile, whose own rule makes the data."""

import re
import shutil

import xarray as xr
from support import ROOT, close, snakemake

import xdmd


def test_the_example_fits_what_its_solver_made_and_follows_its_changes(tmp_path):
    def planned(*words):
        text = snakemake(folder, "--dry-run", *words, snakefile="Snakefile").text
        return re.findall(r"^(?:local)?rule (\w+):", text, re.M)

    folder = shutil.copytree(ROOT / "workflow/examples/module", tmp_path / "mine")
    snakemake(folder, snakefile="Snakefile")
    u = xr.load_dataarray(folder / "runs/rod.nc")
    close(xdmd.load(folder / "results/rod/models/xdmd.nc").forecast(12)["u"], u[48:], 1e-6)
    assert planned() == []
    stages = ["xdmd_ingest_data", "xdmd_compress_snapshots", "xdmd_fit_models"]
    assert planned("--config", "diffusivity=0.2") == ["solve", *stages, "all"]
