import numpy as np
import pytest
from support import VARIANTS, affine_system, close, dense, iterate, undoubted

import xdmd
from xdmd.evaluation.paper import theorems
from xdmd.evaluation.paper.dense import LITERAL, REORDERED, DenseMap, leading_svd
from xdmd.problems.advection_1d import Advection1D
from xdmd.problems.diffusion_1d import Diffusion1D


@pytest.fixture(scope="module")
def diffusion():
    return Diffusion1D(steps=80).solve()["u"].values


def log_error(guess, truth):
    return np.median(np.log10(((guess - truth)[1:] ** 2).sum(1) / (truth[1:] ** 2).sum(1)))


@pytest.mark.parametrize("way", [LITERAL, REORDERED])
@pytest.mark.parametrize("variant", VARIANTS)
def test_each_variant_is_the_papers_formula(variant, way):
    matrix, bias, states = affine_system()
    x, y, start = states[:-1], states[1:], states[3] ** 2
    fitted = DenseMap.fit(x.T, y.T, variant, way)
    close(fitted.run(start, 9), iterate(dense(x, y, variant), start, 9))
    close(fitted.run_in_krylov_space(start, 30), iterate(dense(x, y, variant), start, 30))
    if variant in ("gdmd", "xdmd"):
        close(fitted.matrix, np.c_[matrix - (variant == "xdmd") * np.eye(6), bias])


def test_the_pseudo_inverse_loses_the_digits_not_the_dense_operator(diffusion):
    x, y = diffusion[:-1].T, diffusion[1:].T
    literal, reordered = (
        log_error(DenseMap.fit(x, y, "dmd", way).run(x[:, 0], 80), diffusion)
        for way in (LITERAL, REORDERED)
    )
    with undoubted():
        factored = log_error(xdmd.fit(diffusion, "dmd").predict(x[:, 0], 80), diffusion)
    assert literal > -5 and max(reordered, factored) < -19


@pytest.mark.parametrize("variant", ["dmd", "xdmd"])
def test_the_shortcut_keeps_the_rounding_of_the_formed_operator(variant):
    states = Diffusion1D(dx=1 / 300, steps=200).solve()["u"].values
    fitted = DenseMap.fit(states[:-1].T, states[1:].T, variant)
    plain, short = fitted.run(states[0], 200), fitted.run_in_krylov_space(states[0], 200)
    assert log_error(short, plain) < -20 < -14 < log_error(plain, states)


def test_a_sketch_finds_all_that_pinv_keeps():
    random = np.random.default_rng(0)
    left, right = (np.linalg.qr(random.standard_normal((n, 250)))[0] for n in (600, 520))
    values = np.logspace(0, -18, 250)
    u, s, v = leading_svd(left * values @ right.T)
    assert len(s) == 256
    close(s[:250], values, 1e-14)
    close(u * s @ v, left * values @ right.T, 1e-12)


def test_the_bound_of_theorem_2_is_the_papers():
    """Halving, against a model that adds 3e-3 and 4e-3: a defect of 5e-3 at every step."""
    states = iterate(lambda x: x / 2, np.ones(2), 3)
    assert theorems.lipschitz_constant(lambda x: x * [0.5, 0.2] + 7, 2) == pytest.approx(0.5)
    found = theorems.error_bound(states, lambda x: x / 2 + [3e-3, 4e-3], lambda x: x / 2, 0.5)
    close(10 ** np.array(found["error"]), 5e-3 * np.array([1, 1.5, 1.75]))
    close(10 ** np.array(found["bound"]), 5e-3 * np.array([1, 2.5, 4.75]))


@pytest.mark.parametrize(
    "problem", [Diffusion1D(boundary="dirichlet", steps=12), Advection1D(steps=12)]
)
def test_the_theorems_are_measured_on_inexact_fits_with_the_solvers_step(problem):
    states, flow = problem.solve()["u"].values, problem.affine_step()
    close(iterate(flow, states[0], 12), states)
    found = theorems.measure(states, flow)
    x, y = states[:-1], states[1:]
    for variant, rank in ("dmd", 2), ("xdmd", 3):
        misfit = np.sum((list(map(dense(x, y, variant, rank), x)) - y) ** 2) / np.sum(y**2)
        for way in ("", LITERAL):
            assert found["misfits"][2][way + variant] == pytest.approx(misfit, rel=1e-6)
    assert len(found["bounds"]) == 8
