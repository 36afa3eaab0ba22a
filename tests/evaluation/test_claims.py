import json

import numpy as np
import pytest

from xdmd.evaluation.paper.claims import CAVEATS, COLUMNS, judge
from xdmd.evaluation.paper.curves import Curves
from xdmd.evaluation.paper.inversion import sample, split_r_hat
from xdmd.evaluation.paper.results import Result

THREE = [(mode, "training") for mode in ("representation", "extrapolation", "interpolation")]


def verdicts(name="diffusion_source", tests=THREE, attrs=(), columns=COLUMNS[5:], **errors):
    """Each claim's verdicts (both ways together, the paper's, stable) on these log errors."""
    curves = Curves(1)
    for series, values in (errors or {"dmd": (0, 0, 0)}).items():
        for test, value in zip(tests, values, strict=True):
            curves.add((*test, series), 1, range(1), np.array([[10.0**value, 1, 1]]))
    data = curves.dataset().assign_attrs({key: json.dumps(v) for key, v in dict(attrs).items()})
    rows = judge({name: Result(name, data, {"simulate": 9, "predict dmd": 1})})
    return {row["claim"]: tuple(row[column] for column in columns) for row in rows}


def test_verdicts_follow_the_measurements():
    found = verdicts(dmd=(0, 1, -1), rdmd=(-3, 1, -1), xdmd=(-4, 0, -2))
    assert found["dmd_fails_with_source"] == ("holds", "not tested", "holds")
    assert found["residual_helps"][0] == "partly holds"
    assert found["bias_helps"][0] == "does not hold"
    assert found["cavity"] == found["theorem_1"] == found["theorem_2"] == ("not tested",) * 3


def test_each_way_of_computing_has_its_own_verdict():
    found = verdicts(dmd=(-20, -15, -6), dense_dmd=(0, 1, -1))
    assert found["dmd_fails_with_source"] == ("partly holds", "holds", "does not hold")


@pytest.mark.parametrize(
    ("dmd", "xdmd", "verdict"),
    [(0, -9, "holds"), (-5, -9, "partly holds"), (0, -2, "partly holds"), (-3, 0, "does not hold")],
)
def test_generalizing_is_judged_in_both_halves(dmd, xdmd, verdict):
    found = verdicts("groundwater", [("generalizability", "one_plume")], dmd=[dmd], xdmd=[xdmd])
    assert found["xdmd_generalizes"][2] == verdict


@pytest.mark.parametrize(
    ("dense", "stable", "caveats"),
    [
        ((-1, 3, 3), (-22, -22, -22), ("rounding", "")),  # one test is close to the threshold
        ((3, 3, 3), (-22, -22, -22), ("", "")),
        ((-1, 3, 3), (-1, 3, 3), ("", "")),  # close, but the same however it is computed
        ((-1, -9, 3), (-22, -22, -22), ("", "")),  # it partly holds either way
    ],
)
def test_a_verdict_says_when_it_rests_on_rounding(dense, stable, caveats):
    found = verdicts(columns=CAVEATS, dense_dmd=dense, dmd=stable)
    assert found["dmd_fails_with_source"] == caveats


def test_a_verdict_says_when_it_rests_on_a_timing():
    assert verdicts("navier_stokes", columns=CAVEATS)["surrogate_is_fast"] == ("", "timing")


def test_the_harm_of_noise_is_laid_on_the_switch_that_does_it():
    for worse, blamed in ("gdmd", "bias_overfits_noise"), ("rdmd", "residual_carries_noise"):
        errors = {"dmd": [-6], "gdmd": [-6], "rdmd": [-6], "xdmd": [-3], worse: [-3]}
        found = verdicts("diffusion_noisy", THREE[2:], **errors)
        assert [n for n in found if "noise" in n and found[n][2] == "holds"][1:] == [blamed]


@pytest.mark.parametrize(
    ("dmd", "gdmd", "verdict"),
    [(1e-6, 1e-7, "holds"), (1e-6, 2e-6, "does not hold"), (1e-26, 1e-30, "not tested")],
)
def test_theorem_1_is_judged_only_where_the_fit_is_inexact(dmd, gdmd, verdict):
    own = {"models": {"dmd": {"one_step": dmd}, "gdmd": {"one_step": gdmd}}}
    truncated = {"theorems": {"misfits": {4: {"dmd": dmd, "gdmd": gdmd}}}}
    assert [verdicts(attrs=a)["theorem_1"][2] for a in (own, truncated)] == [verdict] * 2


@pytest.mark.parametrize(("first", "verdict"), [(-3, "holds"), (-2.9, "does not hold")])
def test_theorem_2_must_hold_at_every_step(first, verdict):
    bounds = {"dmd": {"error": [first, -3], "bound": [-3, 5]}}
    assert verdicts(attrs={"theorems": {"bounds": bounds}})["theorem_2"][2] == verdict


def test_the_sampler_finds_a_known_posterior():
    box, settings = np.array([[-9.0] * 3, [9.0] * 3]), {"walkers": 32, "steps": 1200, "noise": 0.5}
    draws, figures = sample(lambda releases: releases, np.array([1.0, 2, 3]), box, settings, [0])
    np.testing.assert_allclose(draws.mean(axis=0), [1, 2, 3], atol=0.05)
    np.testing.assert_allclose(draws.std(axis=0), 0.5, rtol=0.08)
    assert figures["converged"]


def test_r_hat_sees_a_stranded_walker():
    chain = np.random.default_rng(0).standard_normal((400, 8, 3))
    assert split_r_hat(chain) == pytest.approx(1, abs=0.01)
    chain[:, 0, 1] += 5
    assert split_r_hat(chain) > 1.5
