"""The four variants against the paper's formulas and its theorem."""

import dask.array as da
import numpy as np
import pytest
from pydmd import DMD
from support import VARIANTS, affine_system, close, dense, iterate, undoubted, waves

import xdmd


@pytest.mark.parametrize("shape", [(12, 60), (60, 12), (20, 20), (40, 1)])
@pytest.mark.parametrize("chunks", [None, (1, -1), (-1, 7), (5, 3)])
@pytest.mark.parametrize("kind", [float, complex])
def test_each_variant_is_the_dense_formula_from_any_state(shape, chunks, kind):
    random = np.random.default_rng(shape)
    draws = random.standard_normal((shape[0] + 1, shape[1], 2))
    *data, outside = draws @ [1, 1j] if kind is complex else draws[..., 0]
    data = np.array(data)
    with undoubted():
        models = xdmd.fit_variants(da.from_array(data, chunks) if chunks else data)
        for variant, model in models.items():
            step = dense(data[:-1], data[1:], variant)
            close(model.predict(outside, 3), iterate(step, outside, 3))
            close(model.forecast(2), iterate(step, data[-1], 2)[1:])
            close(model.bias, step(0 * outside))


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("shape", [(40, 300), (300, 40), (100, 1500)])
def test_a_given_rank_truncates_the_pseudoinverse(variant, shape):
    data = waves(*shape, 6, noise=0.05) + 1
    with undoubted():
        predicted = xdmd.fit(data, variant, 5).predict(data[0] ** 2, 3)
    close(predicted, iterate(dense(data[:-1], data[1:], variant, 5), data[0] ** 2, 3))


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("shape", [(8, 30), (30, 8)])
def test_pairs_are_the_dense_formula(variant, shape):
    x, y = np.random.default_rng(0).standard_normal((2, *shape))
    with undoubted():
        predicted = xdmd.fit_pairs(x, y, variant=variant).predict(y[0], 2)
    close(predicted, iterate(dense(x, y, variant), y[0], 2))


def test_a_long_record_is_the_dense_formula():
    data = np.random.default_rng(0).standard_normal((20_000, 3)).cumsum(axis=0)
    with undoubted():
        predicted = xdmd.fit(data, "xdmd").predict(data[5], 200)
    close(predicted, iterate(dense(data[:-1], data[1:], "xdmd"), data[5], 200))


@pytest.mark.parametrize("seed", range(12))
def test_theorem_1_a_bias_never_worsens_the_fit(seed):
    random = np.random.default_rng(seed)
    shape = random.integers(2, 30), random.integers(1, 15)
    x, y = random.standard_normal((2, *shape)) + random.normal(0, 3, (2, 1, 1))
    with undoubted():
        fits = {v: xdmd.fit_pairs(x, y, variant=v).predict(x, 1)[1] for v in VARIANTS}
    errors = {variant: np.sum((fit - y) ** 2) for variant, fit in fits.items()}
    assert errors["gdmd"] <= errors["dmd"] * (1 + 1e-12) + 1e-18
    assert errors["xdmd"] <= errors["rdmd"] * (1 + 1e-12) + 1e-18


def test_eigenvalues_are_pydmds():
    data = waves(60, 200, 6, noise=0.01, decay=0.01)
    theirs = DMD(svd_rank=6).fit(data.T).eigs
    close(np.sort_complex(xdmd.fit(data, "dmd", 6).eigenvalues), np.sort_complex(theirs))


@pytest.mark.parametrize("variant", ["gdmd", "xdmd", "auto"])
def test_an_affine_system_is_recovered(variant):
    matrix, bias, states = affine_system()
    model = xdmd.fit(states, variant, dt=0.25)
    close(model.source, bias / 0.25)
    close(np.sort_complex(model.eigenvalues), np.sort_complex(np.linalg.eigvals(matrix)))
    close(model.steady_state(), np.linalg.solve(np.eye(6) - matrix, bias))
    close(model.forecast(500), iterate(lambda x: matrix @ x + bias, states[-1], 500)[1:])
    assert model.diagnostics == ()


def test_no_pair_spans_two_runs():
    model = xdmd.fit([np.array([4, 2, 1]), np.array([40, 20, 10])], "dmd")
    close(model.eigenvalues, [0.5])
    close(model.forecast(1), [5.0])


@pytest.mark.parametrize("variant", [*VARIANTS, "auto"])
@pytest.mark.parametrize("value", [0.0, 3.7])
@pytest.mark.parametrize("shape", [(6,), (6, 40), (40, 6), (2, 3)])
def test_constant_data_forecast_the_constant(variant, value, shape):
    with undoubted():
        model = xdmd.fit(np.full(shape, value), variant)
        close(model.forecast(4), np.full((4, *shape[1:]), value))
        close(model.steady_state(), np.full(shape[1:], value))
    assert np.isfinite(model.frequencies).all()


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_extreme_units_change_nothing(unit):
    data = waves(30, 20)
    close(xdmd.fit(unit * data[:25]).forecast(5) / unit, data[25:])


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (np.ones((1, 5)), {}, "one snapshot"),
        (np.array([[1, 2], [np.inf, 3], [1, 1]]), {}, r"infinite.*dim_1\[0\].*step 1"),
        (np.full((4, 3), np.nan), {}, "all values are missing"),
        (np.full((4, 3), 1e200), {}, "too large"),
        (np.full((4, 3), 1e-200), {}, "too small"),
        (np.empty((4, 0)), {}, "empty"),
        (np.array(["a", "b"]), {}, "array of numbers"),
        ([], {}, "empty"),
        ([[1, 2], [3, 4]], {}, "nested lists"),
        ([np.ones((3, 2)), np.ones((3, 4))], {}, "another grid"),
        (np.ones((4, 2)), {"variant": "xDMD"}, "choose from dmd"),
        (np.ones((4, 2)), {"delays": 4}, "5 snapshots in a row"),
        (np.ones((4, 2)), {"dt": -1}, "positive"),
        (np.ones((4, 2)), {"missing": "skip"}, "choose 'refuse'"),
        (np.ones((4, 2)), {"weights": [1, -1]}, "not negative"),
        (np.ones((4, 2)), {"weights": [1, 1, 1]}, "do not fit"),
    ],
)
def test_bad_input_names_its_cause(data, options, cause):
    with pytest.raises(xdmd.InputError, match=cause):
        xdmd.fit(data, **options)


def test_unequal_pairs_are_refused():
    with pytest.raises(xdmd.InputError, match="3 samples but y has 4"):
        xdmd.fit_pairs(np.ones((3, 2)), np.ones((4, 2)))
