"""Sweeps: their config, what a new value reruns, and the jobs on a user's own runs."""

import json
import re
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from support import ROOT, close, undoubted

import xdmd
from xdmd import InputError
from xdmd.evaluation.paper.results import read_results
from xdmd.pipeline.job import Job
from xdmd.pipeline.plan import Plan
from xdmd.pipeline.sweep_evaluate import evaluate_sweep
from xdmd.pipeline.sweep_fit import fit_sweep
from xdmd.problems import from_settings

SWEEP = {"train": {"diffusivity": [0.05, 0.1, 0.2]}, "test": {"diffusivity": 0.15}}


def plan(**settings):
    mine = {"problem": "diffusion_1d", "sweep": SWEEP} | settings
    return Plan(ROOT / "config.yaml", {"experiments": {"mine": mine}}, [])


def settings_of(made, rule, **wildcards):
    return made.settings(rule)(SimpleNamespace(experiment="mine", **wildcards))


def test_lists_of_values_make_a_grid():
    train = {"velocity": [0.5, 1], "diffusivity": ["1e-2", 0.1]}
    test = [{"velocity": 0.7, "diffusivity": 0.05}]
    made = plan(problem="advection_1d", sweep={"train": train, "test": test})
    assert [path.rpartition("/")[2] for path in made.stage_files("simulate")] == [
        "diffusivity_0.01-velocity_0.5.nc",
        "diffusivity_0.1-velocity_0.5.nc",
        "diffusivity_0.01-velocity_1.nc",
        "diffusivity_0.1-velocity_1.nc",
        "diffusivity_0.05-velocity_0.7.nc",
    ]


def test_a_new_value_leaves_the_other_runs_as_they_are():
    before = plan()
    after = plan(
        sweep={"train": {"diffusivity": [0.05, 0.1, 0.15, 0.2]}, "test": [{"diffusivity": 1}]}
    )
    for run in ("diffusivity_0.05", "diffusivity_0.15"):
        settings = settings_of(before, "simulate_run", run=run)
        assert settings == settings_of(after, "simulate_run", run=run)
    assert json.loads(settings)["problem"]["diffusivity"] == 0.15
    retested = plan(sweep=SWEEP | {"test": {"diffusivity": 0.07}})
    fits = [settings_of(made, "fit_sweep") for made in (before, retested, after)]
    assert fits[0] == fits[1] != fits[2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"train": {"difusivity": [1, 2, 3]}}, "did you mean diffusivity?"),
        ({"train": {"diffusivity": [1, 2, -3]}}, "at diffusivity=-3, it should be greater than 0"),
        ({"train": {"diffusivity": [1, 2]}}, "give 3 runs or more"),
        ({"train": {"dx": [0.01, 0.02, 0.05]}}, "dx=0.02 changes the grid or the times"),
        ({"test": {"diffusivity": 0.1}}, "test: diffusivity=0.1 is given twice"),
        ({"test": {"hold": 2}}, "every run must give the same settings"),
        ({"train": {"diffusivity": ["much"]}}, "should be a valid number"),
        ({"train": {name: [*range(100)] for name in "abcde"}}, "past the limit of 10,000 jobs"),
        ({"tests": []}, "sweep.tests: unknown key; did you mean test?"),
    ],
)
def test_a_mistake_in_a_sweep_is_refused_before_any_job(change, message):
    with pytest.raises(InputError, match=re.escape(message)):
        plan(sweep=SWEEP | change)


def test_an_ensembles_run_ends_where_its_lag_does():
    problem = from_settings({"name": "groundwater", "dx": 2})
    states = [state["u"] for state in problem.states("line_source")]
    assert len(states) == len(problem.run_times)
    close(states[-1], problem.advance(states[0][None])[0], 0.02)


def test_a_users_runs_are_tested_on_one_that_the_model_has_not_seen(tmp_path, monkeypatch):
    def rod(rate):
        x, time = np.linspace(0, 1, 15), 0.05 * np.arange(30)[:, None]
        u = sum(np.exp(-rate * k**2 * time) * np.sin(np.pi * k * x) for k in (1, 2))
        return xr.DataArray(u, {"time": time[:, 0], "x": x}, name="u")

    monkeypatch.chdir(tmp_path)
    rates = [1.0, 0.4, 0.7, 0.55, 0.85]
    for rate in rates:
        rod(rate).to_netcdf(f"{rate}.nc")
    rows = "".join(f"{rate}.nc,{rate}\n" for rate in rates)
    (tmp_path / "runs.csv").write_text(f"path,rate\n{rows}")
    own = {"problem": None, "sweep": None, "data": {"path": "runs.csv", "parameters": "runs.csv"}}
    made, models = plan(**own), tmp_path / "models"
    outputs = [tmp_path / name for name in ("errors.nc", "fields.nc", "times.json")]
    with undoubted():
        fit_sweep(Job([], [models, outputs[2]], json.loads(settings_of(made, "fit_sweep"))))
    evaluate_sweep(Job([models], outputs, json.loads(settings_of(made, "evaluate_sweep"))))

    assert list(xdmd.load(models / "auto.nc").parameters["rate"]) == rates
    assert 0.7 not in list(xdmd.load(models / "held_out/auto.nc").parameters["rate"])
    (result,) = read_results(outputs[:1]).values()
    ours, pooled = (result.median("generalizability", s, "rate=0.7") for s in ("auto", "pooled"))
    assert ours < -6 and ours < pooled - 1

    before = settings_of(made, "fit_sweep")
    (2 * rod(0.4)).to_netcdf("0.4.nc")  # a run that only the table names
    assert settings_of(plan(**own), "fit_sweep") != before
