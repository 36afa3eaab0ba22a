"""A user's awkward files, submitted job by job as on a cluster."""

import csv
import os
import time

import numpy as np
import pytest
import xarray as xr
import yaml
from support import field, snakemake

from xdmd.pipeline.summarise import write_csv

HOSTILE = "t$_{x}$ <b>'; touch hacked; `touch hacked` {threads}"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("user")
    data = field(
        times=xr.date_range("2001", periods=40, freq="MS", calendar="360_day"), name=HOSTILE
    )
    data = (
        data.drop_isel(time=[9, 35]).transpose("lat", "time", "lon").assign_attrs(units="<script>$")
    )
    (folder / "my {data} é").mkdir()
    for number, part in enumerate([slice(20, None), slice(20)]):
        data[:, part].to_dataset().assign_attrs(title="<script>").to_netcdf(
            folder / f"my {{data}} é/{number}.nc"
        )
    os.utime(folder / "my {data} é/0.nc", (time.time() + 3600,) * 2)  # by a clock that is ahead
    settings = {
        "data": {"path": "my {data} é/*.nc", "variables": HOSTILE},
        "train": 30,
        "variants": "dmd",
    }
    (folder / "my.yaml").write_text(yaml.safe_dump({"experiments": {"été": settings}}))
    (folder / "submit").write_text(
        '#!/bin/sh\necho "$1" >> submitted\nsh "$2" > /dev/null 2>&1\necho 1\n'
    )
    (folder / "submit").chmod(0o755)
    cluster = [
        "--executor",
        "cluster-generic",
        "--cluster-generic-submit-cmd",
        "./submit {resources.mem_mb}",
    ]
    timing = ["--jobs", "9", "--seconds-between-status-checks", "1"]
    snakemake(
        folder, "simulate", "--configfile", "my.yaml", "--config", "memory=900MB", *cluster, *timing
    )
    snakemake(folder, "--configfile", "my.yaml")
    return folder


def test_a_submitted_job_asks_for_the_memory_setting(folder):
    assert (folder / "submitted").read_text().split() == ["900"]


def test_the_forecast_is_exact_across_gaps(folder):
    errors = xr.load_dataset(folder / "results/été/errors.nc").set_index(curve=["mode", "variant"])
    curve = errors["log_error"].sel(mode="extrapolation", variant="dmd").values
    assert np.isnan(curve[:30]).all() and len(curve) == 38 and curve[30:].max() < -24


def test_names_stay_text(folder):
    page = (folder / "results/report.html").read_text("utf-8")
    assert "<script>" not in page and "<b>" not in page and "&lt;b&gt;" in page
    assert "claims" not in page.partition("<body>")[2]
    assert not list(folder.rglob("hacked"))


def test_text_in_a_csv_is_never_a_formula(tmp_path):
    write_csv(
        tmp_path / "a.csv", ["name", "value"], [{"name": '=HYPERLINK("x"),\n', "value": -1.5}]
    )
    with (tmp_path / "a.csv").open(newline="") as file:
        assert list(csv.reader(file))[1] == ['\'=HYPERLINK("x"),\n', "-1.5"]
