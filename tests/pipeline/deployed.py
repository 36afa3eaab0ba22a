"""Snakemake's deployment with conda. It builds environments, so only `.ci/conda` runs it."""

import shutil
import subprocess
import sys

import pytest
from support import ROOT, snakemake

WORDS = ["results/diffusion_source/snapshots.nc", "--software-deployment-method", "conda"]


@pytest.fixture
def project(tmp_path):
    for name in ("workflow", "profiles"):
        shutil.copytree(ROOT / name, tmp_path / name)
    for name in ("Snakefile", "config.yaml", "environment.yml"):
        shutil.copy(ROOT / name, tmp_path)
    return tmp_path


def test_an_environment_without_python_cannot_run_a_job(project):
    (project / "environment.yml").write_text("channels: [conda-forge]\ndependencies: [libzlib]\n")
    done = snakemake(project, *WORDS, snakefile="Snakefile", check=False)
    assert done.returncode == 1 and "bin/python: No such file" in done.text


def test_an_installed_package_runs_on_the_libraries_of_the_rules_environment(project, monkeypatch):
    site = project / "site-packages"
    shutil.copytree(ROOT / "xdmd", site / "xdmd")
    (site / "netCDF4.py").write_text("raise ImportError('this is the outer environment')")
    monkeypatch.setenv("PYTHONPATH", str(site))
    snakemake(project, *WORDS, snakefile="Snakefile")
    assert (project / WORDS[0]).exists()
    outer = subprocess.run([sys.executable, "-c", "import netCDF4"], capture_output=True)
    assert b"the outer environment" in outer.stderr
