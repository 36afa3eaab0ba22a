import numpy as np
import pytest

from xdmd.evaluation.claims import judge
from xdmd.evaluation.curves import Curves
from xdmd.evaluation.inversion import sample, split_r_hat
from xdmd.evaluation.results import Result


def verdicts(**errors):
    """The verdicts on a diffusion_source with these log errors in the three modes."""
    curves = Curves(1)
    for series, values in errors.items():
        for mode, value in zip(
            ("representation", "extrapolation", "interpolation"), values, strict=True
        ):
            curves.add((mode, "training", series), 1, range(1), np.array([[10.0**value, 1, 1]]))
    results = {"diffusion_source": Result("diffusion_source", curves.dataset(), {})}
    return {row["claim"]: row["verdict"] for row in judge(results)}


def test_verdicts_follow_the_measurements():
    found = verdicts(dmd=(0, 1, -1), rdmd=(-3, 1, -1), xdmd=(-4, 0, -2))
    assert found["dmd_fails_with_source"] == "holds"
    assert found["residual_helps"] == "partly holds"
    assert found["bias_helps"] == "does not hold"
    assert found["cavity"] == found["theorem_1"] == "not tested"
    assert verdicts(dmd=(-20, -15, -6))["dmd_fails_with_source"] == "does not hold"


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
