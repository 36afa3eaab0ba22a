import numpy as np
import pytest

from xdmd.compression.factor import EPS, Target, factor


def with_spectrum(values, columns, seed, complex_=False):
    random = np.random.default_rng(seed)

    def orthonormal(size):
        draws = random.standard_normal((size, len(values), 2))
        return np.linalg.qr(draws @ [1, 1j * complex_] if complex_ else draws[..., 0])[0]

    return (orthonormal(len(values)) * values) @ orthonormal(columns).conj().T


SPECTRA = {
    "graded": np.logspace(0, -13, 150),
    "flat": np.ones(150),
    "low rank": np.r_[np.ones(10), np.zeros(140)],
    "past the first block": np.r_[np.logspace(0, -3, 90), np.zeros(60)],
    "noise floor": np.r_[np.ones(10), np.full(140, 1e-7)],
    "floor, then a cliff": np.r_[np.ones(10), np.full(100, 0.1), np.full(40, 1e-10)],
}


@pytest.mark.parametrize("name", SPECTRA)
@pytest.mark.parametrize("seed", range(4))
def test_all_singular_values_are_kept_to_rounding(name, seed):
    values = SPECTRA[name]
    matrix = with_spectrum(values, 3000 if seed < 3 else 160, seed, complex_=seed == 1)
    matrix = np.asfortranarray(matrix) if seed == 2 else matrix
    found = np.linalg.svd(factor(matrix, Target(8 * EPS))[0], compute_uv=False)
    found = np.pad(found, (0, 150))[:150]
    np.testing.assert_allclose(found, values, rtol=1e-9, atol=1e-13)


def test_a_column_that_the_sample_skips_is_still_found():
    matrix = with_spectrum(SPECTRA["low rank"], 20_000, 0)
    matrix[:, 1] += 1e-9 * np.random.default_rng(1).standard_normal(150)
    found = np.linalg.svd(factor(matrix, Target(100 * EPS))[0], compute_uv=False)
    np.testing.assert_allclose(found[:11], np.linalg.svd(matrix, compute_uv=False)[:11], rtol=1e-4)


@pytest.mark.parametrize("values", [SPECTRA["noise floor"], 1 / np.arange(1, 151) ** 2])
def test_a_partial_search_gets_the_leading_directions(values):
    found = factor(with_spectrum(values, 3000, 0), Target(EPS, rank=10, partial=True))[0]
    assert found.shape[1] < 100
    np.testing.assert_allclose(np.linalg.svd(found, compute_uv=False)[:10], values[:10], rtol=1e-3)
