"""The accuracy that the full run must reach. Not part of `make test`: it reads results/.

snakemake --cores 2 all groundwater_inversion && pytest tests/paper_floors.py
"""

import csv
import json

import pytest
import xarray as xr
from support import ROOT, VARIANTS

from xdmd.evaluation.paper import tables
from xdmd.evaluation.paper.curves import MODES
from xdmd.evaluation.paper.results import read_results

RESULTS = ROOT / "results"
#: xDMD's median log error may not exceed these, in the order of MODES.
FLOORS = {
    "diffusion_source": (-24, -17, -5, None),
    "diffusion_exp_source": (-24, -17, -5, None),
    "diffusion_dirichlet": (-23, -17, -3, None),
    "diffusion_neumann": (-24, -21, -5, None),
    "cavity": (-20, -11, -11, None),
    "cavity_noisy": (-5.5, -3, -2.5, None),
    "navier_stokes": (-8.5, -8, None, None),
    "burgers": (-19, None, -9, None),
    "advection_1d": (-23, None, -8, -2.5),
    "advection_2d": (None, None, None, -12),
    "groundwater": (None, None, None, -8),
    "diffusion_forced": (None, None, None, -10),
}


def errors(experiment, mode):
    """By case, then by variant."""
    found = {}
    with (RESULTS / "summary.csv").open() as file:
        for row in csv.DictReader(file):
            if (row["experiment"], row["mode"]) == (experiment, mode):
                found.setdefault(row["case"], {})[row["variant"]] = float(row["median_log_error"])
    return found


def models(experiment):
    return json.loads(xr.load_dataset(RESULTS / experiment / "errors.nc").attrs["models"])


@pytest.mark.parametrize(
    ("experiment", "mode", "floor"),
    [(e, m, f) for e, row in FLOORS.items() for m, f in zip(MODES, row, strict=True) if f],
)
def test_xdmd_reaches_its_floor(experiment, mode, floor):
    assert max(case["xdmd"] for case in errors(experiment, mode).values()) <= floor


@pytest.mark.parametrize("experiment", [e for e in FLOORS if FLOORS[e][3]] + ["diffusion_source"])
def test_ignoring_the_test_fails_it(experiment):
    cases = errors(experiment, "generalizability").values()
    assert min(case["blind"] for case in cases) > (FLOORS[experiment][3] or -2.5)
    assert all(case["xdmd"] < case["blind"] - 2 for case in cases)


@pytest.mark.parametrize(
    ("experiment", "mode"),
    [
        ("cavity", "representation"),
        ("navier_stokes", "representation"),
        ("burgers", "interpolation"),
    ],
)
def test_the_literal_formulas_rank_as_in_the_paper(experiment, mode):
    found = errors(experiment, mode)["training"]
    assert found["dmd"] + 2 < found["dense_xdmd"] < found["dense_dmd"] - 2


@pytest.mark.parametrize("experiment", ["diffusion_source", "diffusion_exp_source"])
@pytest.mark.parametrize("variant", ["gdmd", "xdmd"])
def test_the_source_is_recovered(experiment, variant):
    assert models(experiment)[variant]["source_error"] <= 0.03


@pytest.mark.parametrize(
    "experiment",
    ["diffusion_source", "diffusion_exp_source", "diffusion_source_noisy", "diffusion_forced"],
)
def test_recover_source_finds_it_with_noise_and_inputs_too(experiment):
    found = json.loads(xr.load_dataset(RESULTS / experiment / "errors.nc").attrs["recovered"])
    assert found["source_error"] <= 0.03
    assert not found["doubt"]


def test_both_footprints_are_recovered():
    model = models("diffusion_forced")["xdmd"]
    assert max(model["source_error"], model["footprint_errors"]["strength"]) <= 0.05


@pytest.mark.parametrize(
    ("experiment", "floor"), [("diffusion_noisy", -4.5), ("cavity_noisy", -5.5)]
)
def test_auto_extrapolates_noisy_data(experiment, floor):
    assert errors(experiment, "extrapolation")["training"]["auto"] <= floor


@pytest.mark.parametrize("experiment", [name for name in FLOORS if "noisy" not in name])
def test_auto_is_near_the_best_named_variant(experiment):
    cases = [
        *errors(experiment, "extrapolation").values(),
        *errors(experiment, "generalizability").values(),
    ]
    assert cases
    for case in cases:
        assert case["auto"] <= max(-15, min(case[variant] for variant in VARIANTS) + 2)


def test_the_inversion_is_accurate_calibrated_and_converged():
    folder = RESULTS / "groundwater_inversion"
    (result,) = read_results([folder / "inversion.nc", folder / "times/invert.json"]).values()
    found = tables.inversion(result)["series"]["xdmd"]
    assert found["error"] < 0.25  # the worst reading of all checked draws, over the noise
    assert found["converged"] == 20
    # 60 intervals at 90%: the count's standard deviation is 2.3, and 4 if a release's three agree.
    assert 46 <= found["covered"] < 60
