"""What Snakemake reruns, shown on a copy of the project whose code the tests edit."""

import re
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager

import psutil
import pytest
import xarray as xr
from pipeline.kills import ended
from support import ROOT, snakemake

CONFIG = """
run: [heat, plume]
experiments:
  heat:
    problem: {name: diffusion_1d, dx: 0.05, steps: 30}
    variants: [xdmd]
  plume:
    problem: {name: advection_1d, dx: 0.2, dt: 0.2, steps: 20, tests: []}
    variants: [xdmd]
"""
SHARED = {("summarise_results", ""), ("plot_overview", ""), ("write_report", ""), ("all", "")}
STAGES = ["simulate_pde", "compress_snapshots", "fit_models", "evaluate_models", "plot_experiment"]


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    for name in ("xdmd", "workflow", "profiles"):
        shutil.copytree(ROOT / name, folder / name)
    for name in ("Snakefile", "environment.yml"):
        shutil.copy(ROOT / name, folder)
    (folder / "config.yaml").write_text(CONFIG.replace("\n", "\r\n"), encoding="utf-16")
    run(folder)
    return folder


def run(folder, *arguments, **options):
    return snakemake(folder, *arguments, snakefile=folder / "Snakefile", **options)


def planned(folder, *arguments):
    """The jobs of a dry run, as (rule, experiment)."""
    blocks = re.split(r"^(?:local)?rule ", run(folder, *arguments, "--dry-run").text, flags=re.M)
    wildcards = (re.search(r"experiment=(\w+)", block) for block in blocks[1:])
    return {
        (b.split(":")[0], w[1] if w else "") for b, w in zip(blocks[1:], wildcards, strict=True)
    }


def jobs(experiment, first):
    return {(stage, experiment) for stage in STAGES[STAGES.index(first) :]}


@contextmanager
def edited(path, old, new, encoding="utf-8"):
    before = path.read_bytes()
    assert old in before.decode(encoding)
    path.write_bytes(before.decode(encoding).replace(old, new, 1).encode(encoding))
    try:
        yield
    finally:
        path.write_bytes(before)


def test_a_second_run_does_nothing_even_after_editing_comments(project):
    with edited(project / "xdmd/dynamics/rank.py", '"""The rank', '# A comment.\n"""All rank'):
        assert "Nothing to be done" in run(project).text


@pytest.mark.parametrize(
    ("old", "new", "first"),
    [
        ("dx: 0.05", "dx: 0.1", "simulate_pde"),
        ("variants", "rank: 5\r\n    variants", "compress_snapshots"),
    ],
)
def test_a_setting_reruns_only_what_follows_from_it(project, old, new, first):
    with edited(project / "config.yaml", old, new, "utf-16"):
        assert planned(project) == jobs("heat", first) | SHARED


def test_editing_a_solver_reruns_what_used_it(project):
    with edited(project / "xdmd/problems/advection_1d.py", "\nclass ", "\nEDITED = 1\nclass "):
        assert planned(project) == jobs("plume", "simulate_pde") | SHARED


def test_editing_a_reader_changes_the_code_of_ingesting(project):
    def code():
        plan = "Plan(Path('config.yaml'), {}, []).code('ingest_data')(None)"
        script = f"from pathlib import Path; from xdmd.pipeline.plan import Plan; print({plan})"
        return subprocess.check_output([sys.executable, "-c", script], cwd=project)

    before = code()
    with edited(project / "xdmd/io/readers/grib.py", "\ndef ", "\nEDITED = 1\ndef "):
        assert code() != before


def test_granted_memory_reaches_the_job_and_reruns_nothing(project):
    granted = "--set-resources", "fit_models:mem_mb=3000"
    assert planned(project, *granted) == set()
    text = run(project, "fit", "--forceall", "-n", "-p", *granted).text
    assert re.findall(r"--memory=(\w+) (\w+)", text) == [("3000MB", "fit_models")] * 2


def test_editing_plotting_code_reruns_only_plots(project):
    with edited(project / "xdmd/report/style.py", "viridis", "cividis"):
        plots = jobs("heat", "plot_experiment") | jobs("plume", "plot_experiment")
        assert planned(project) == plots | SHARED - {("summarise_results", "")}


def test_a_stage_or_an_experiment_is_forced_alone(project):
    assert planned(project, "fit", "--forcerun", "fit_models") == {
        ("fit_models", "heat"),
        ("fit_models", "plume"),
        ("fit", ""),
    }
    assert planned(project, "heat", "--forceall") == jobs("heat", "simulate_pde") | {
        ("write_page", "heat"),
        ("heat", ""),
    }


def test_a_bad_config_gets_one_plain_message_before_any_job(project):
    with edited(project / "config.yaml", "dt: 0.2", "dt: 0.5", "utf-16"):
        done = run(project, check=False)
    assert done.returncode == 1
    assert re.search(
        r"^Error in the config: experiments.plume.problem: dt = 0.5 is unstable", done.text, re.M
    )
    assert "Traceback" not in done.text and "rule " not in done.text


def test_a_run_killed_mid_write_recovers_to_the_same_numbers(project, tmp_path):
    folder = tmp_path / "again"
    shutil.copytree(project, folder, ignore=shutil.ignore_patterns("results", ".snakemake"))
    stall = "            done += len(values)\n            open('writing', 'w'); time.sleep(60)\n"
    command = [sys.executable, "-m", "snakemake", "--cores", "1", "results/heat/errors.nc"]
    with edited(folder / "xdmd/pipeline/simulate.py", "            done += len(values)\n", stall):
        process = subprocess.Popen(
            command, cwd=folder, start_new_session=True, stderr=subprocess.DEVNULL
        )
        deadline = time.monotonic() + 60
        while not (folder / "writing").exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        jobs = psutil.Process(process.pid).children(recursive=True)
        process.kill()
        process.wait()
        assert jobs and ended(jobs)
    assert [path.suffix for path in folder.glob("results/**/*snapshots.nc*")] == [".partial"]

    others = folder / ".snakemake/locks/7.output.lock"
    others.write_text("results/theirs.txt\n")
    run(folder, "results/heat/errors.nc")
    assert list(others.parent.iterdir()) == [others]
    assert not list(folder.glob("results/**/*.partial"))
    for name in ("snapshots.nc", "models/xdmd.nc", "errors.nc"):
        ours, theirs = (xr.load_dataset(root / "results/heat" / name) for root in (folder, project))
        xr.testing.assert_identical(ours, theirs)


def test_the_workflow_passes_snakemakes_lint(project):
    assert "good condition" in run(project, "--lint").text
