"""The small example, which runs every rule."""

import csv
import json
import re
from html.parser import HTMLParser

import numpy as np
import pytest
import xarray as xr
from support import ROOT, close, snakemake

import xdmd
from xdmd.pipeline.rules import MODULES
from xdmd.problems import from_settings


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run") / "mes résultats"
    folder.mkdir()
    snakemake(folder, "--configfile", ROOT / "workflow/examples/small.yaml")
    return folder / "results"


def rows(results, **wanted):
    with (results / "summary.csv").open() as file:
        return {r["variant"]: r for r in csv.DictReader(file) if wanted.items() <= r.items()}


def test_every_rule_ran_with_a_log_and_a_benchmark(results):
    for kind in ("logs", "benchmarks"):
        files = (path for path in (results / kind).rglob("*") if path.is_file())
        ran = {re.sub(r"_\d+$", "", path.stem) for path in files}
        assert ran == set(MODULES)


def test_snapshots_are_chunked_and_say_where_they_came_from(results):
    data = xr.open_dataset(results / "diffusion_forced/snapshots.nc")
    assert data["u"].encoding["chunksizes"]
    assert (data.attrs["xdmd_version"], data.attrs["seed"]) == (xdmd.__version__, 0)
    xr.testing.assert_equal(
        data["u"], from_settings(json.loads(data.attrs["parameters"])).solve()["u"]
    )


def test_an_ensemble_does_not_depend_on_its_blocks(results):
    data = xr.open_dataset(results / "groundwater/snapshots.nc")
    problem = from_settings(json.loads(data.attrs["parameters"]))
    assert np.array_equal(data["u"][:, 1], problem.advance(problem.initial(0, problem.members)))


def test_a_noisy_twin_is_the_clean_one_plus_noise(results):
    clean, noisy = (
        xr.open_dataset(results / n / "snapshots.nc")["u"][50:] for n in ("cavity", "cavity_noisy")
    )
    assert float((noisy / clean).std()) == pytest.approx(1e-3, rel=0.03)


def test_the_forced_experiment_needs_its_inputs(results):
    found = rows(results, experiment="diffusion_forced", case="new_schedule")
    assert (
        float(found["xdmd"]["median_log_error"])
        < -10
        < float(found["xdmd_no_inputs"]["median_log_error"])
    )


def test_the_summary_is_what_the_library_gives(results):
    data = xdmd.open_snapshots("package:iris_sample_data/sample_data/ostia_monthly.nc")
    sst = data["surface_temperature"].astype(float).compute()
    model = xdmd.load(results / "sea_surface/models/auto.nc")
    forecast = model.forecast(12)["surface_temperature"]
    close(forecast, xdmd.fit(data.isel(time=slice(42))).forecast(12)["surface_temperature"], 1e-7)
    found = rows(results, experiment="sea_surface", mode="extrapolation")
    for name, guess in {
        "auto": forecast,
        "persistence": sst[41].variable,
        "mean": sst[:42].mean("time"),
    }.items():
        squares = (sst[42:] - guess) ** 2
        logs = np.log10(
            squares.sum(["latitude", "longitude"]) / (sst[42:] ** 2).sum(["latitude", "longitude"])
        )
        assert float(found[name]["rmse"]) == pytest.approx(np.sqrt(float(squares.mean())), rel=1e-3)
        assert float(found[name]["median_log_error"]) == pytest.approx(
            float(logs.median()), abs=1e-3
        )


def test_the_report_leads_with_the_backtest_of_a_users_data(results):
    stored = xr.load_dataset(results / "sea_surface/fields.nc", group="backtest")
    sst = xdmd.open_snapshots("package:iris_sample_data/sample_data/ostia_monthly.nc")
    sst, steps = sst["surface_temperature"].astype(float).compute(), stored.sizes["lead"]
    origins = [sst.get_index("time").get_loc(time) for time in stored["origin"].values]
    squares = [np.nanmean((sst.values[n + steps] - sst.values[n]) ** 2) for n in origins]
    assert stored["rmse"].loc["persistence", steps] == pytest.approx(np.sqrt(np.mean(squares)))
    page = (results / "report.html").read_text("utf-8")
    assert page.index(stored.attrs["headline"]) < page.index("<table>")


def test_a_blind_answer_is_the_ensembles_mean(results):
    path = results / "groundwater/snapshots.nc"
    mean = xr.open_dataset(path)["u"][:, 1].values.mean(axis=0)
    truth = xr.open_dataset(path, group="tests/line_source")["u"][1].values
    error = np.log10(np.sum((mean - truth) ** 2) / np.sum(truth**2))
    found = rows(results, experiment="groundwater", case="line_source")
    assert float(found["blind"]["median_log_error"]) == pytest.approx(error, abs=1e-3)


def test_the_surrogate_agrees_with_the_solver_and_dmd_does_not(results):
    errors = xr.load_dataset(results / "groundwater_inversion/inversion.nc")["surrogate_error"]
    assert errors.sel(series="xdmd").max() < 1e-4 < errors.sel(series="dmd").min()


def test_the_report_is_whole_and_offline(results):
    links, ids = [], set()

    class Page(HTMLParser):
        def handle_starttag(self, tag, attrs):
            links.extend(value for key, value in attrs if key in ("src", "href"))
            ids.update(f"#{value}" for key, value in attrs if key == "id")

    Page().feed((results / "report.html").read_text("utf-8"))
    pictures = list(results.glob("figures/**/*.png"))
    assert sum(link.startswith("data:image/png") for link in links) == len(pictures) > 15
    assert all(link.startswith("data:") or link in ids for link in links)
    assert all(path.with_suffix(".pdf").read_bytes().startswith(b"%PDF") for path in pictures)


def test_a_sweep_is_scored_against_the_solver_at_a_new_value(results):
    problem = {"name": "diffusion_1d", "dx": 0.025, "steps": 40}
    truth = from_settings(problem | {"diffusivity": 0.12}).solve()["u"][1:]
    model = xdmd.load(results / "heat_sweep/models/auto.nc")
    guess = model.simulate({"diffusivity": [0.12]})["u"][0, 1:]
    found = rows(results, experiment="heat_sweep", case="diffusivity=0.12")
    rmse = float(np.sqrt(((guess.values - truth.values) ** 2).mean()))
    assert float(found["auto"]["rmse"]) == pytest.approx(rmse, rel=1e-3)
    assert rmse < 1e-3 and rmse < float(found["pooled"]["rmse"]) / 10

    draws = xr.load_dataset(results / "heat_sweep/draws.nc")
    drawn = from_settings(problem | {"diffusivity": float(draws["diffusivity"][7])})
    close(draws["u"][7], drawn.solve()["u"][-1])
    spread = xr.load_dataset(results / "heat_sweep/fields.nc", group="draws")["u"]
    close(spread.loc["auto", "standard deviation"], draws["u"].std("run"), 0.02)
