import numpy as np
import pytest
import xarray as xr
from support import undoubted, waves

import xdmd
from xdmd.data.rounding import Rounding
from xdmd.dynamics.rank import hard_threshold


def graded(values, points=1000):
    random = np.random.default_rng(0)
    left, right = (np.linalg.qr(random.standard_normal((n, len(values))))[0] for n in (30, points))
    return (left * values) @ right.T


def rank_of(x, **rule):
    with undoubted():
        return xdmd.fit_pairs(x, 0.5 * x, variant="dmd", **rule).rank


def test_the_default_is_matlabs_cut_with_the_uncompressed_shape():
    cut = 1000 * np.spacing(1.5)
    assert rank_of(graded([1.5, 1e-6, 2 * cut, cut / 2])) == 3


def test_rtol_cuts_relative_to_the_largest():
    assert rank_of(graded([100, 1, 0.011, 0.009]), rtol=1e-4) == 3


@pytest.mark.parametrize("shape", [(100, 2000), (2000, 100), (200, 200)])
def test_the_noise_rule_finds_the_signal(shape):
    with undoubted():
        assert xdmd.fit(waves(*shape, rank=6, noise=0.1), "dmd", "noise").rank == 6


def test_a_rank_beyond_the_data_is_lowered_with_a_warning():
    with pytest.warns(xdmd.ModelWarning, match="only 4 direction"):
        assert xdmd.fit(waves(30, 50), "dmd", 10).rank == 4


def test_float32_rounding_is_not_taken_for_dynamics():
    data = 300 + np.linspace(1, 5, 50) * 0.5 ** np.arange(10)[:, None]
    model = xdmd.fit(data.astype("f4"), "dmd")
    np.testing.assert_allclose(model.eigenvalues, [1, 0.5], atol=1e-4)


def test_float32_keeps_weak_dynamics_on_many_points():
    data = (300 + 0.01 * waves(20, 300_000)).astype("f4")
    assert xdmd.fit(data, "dmd").rank == 5


def test_the_cut_of_packed_data_follows_their_step(tmp_path):
    data = xr.DataArray(280 + waves(40, 500), dims=("time", "x"), name="u")
    packing = {"dtype": "i2", "scale_factor": 0.001, "add_offset": 280.0, "_FillValue": -32768}
    data.to_netcdf(tmp_path / "packed.nc", encoding={"u": packing})
    assert xdmd.fit(tmp_path / "packed.nc", "dmd").rank == 5
    assert xdmd.fit(xr.load_dataarray(tmp_path / "packed.nc"), "dmd").rank == 5


@pytest.mark.parametrize(
    "rule", [{"rank": 0}, {"rank": 2.5}, {"rank": True}, {"rtol": 2}, {"rank": 2, "rtol": 0.1}]
)
def test_a_bad_rule_is_refused(rule):
    with pytest.raises(xdmd.InputError, match=next(iter(rule))):
        xdmd.fit(waves(10, 5), **rule)


@pytest.mark.parametrize("shape", [(300, 300), (200, 400), (80, 800)])
def test_the_noise_threshold_is_gavish_and_donohos_for_the_true_noise(shape):
    """Their equation 11 needs the noise's level, which ours estimates from the median."""
    values = np.linalg.svd(np.random.default_rng(0).standard_normal(shape), compute_uv=False)
    aspect = shape[0] / shape[1]
    inner = 8 * aspect / (aspect + 1 + np.sqrt(aspect**2 + 14 * aspect + 1))
    known = np.sqrt(2 * (aspect + 1) + inner) * np.sqrt(shape[1])
    assert hard_threshold(values, shape) == pytest.approx(known, rel=0.02)


def test_the_rounding_level_is_twice_the_norm_of_the_rounding_errors():
    values = waves(200, 500)
    errors = np.linalg.norm(np.round(values, 2) - values, 2)
    noise = Rounding(absolute=0.01).noise((values**2).sum(axis=1), (values**2).sum(axis=0))
    assert noise == pytest.approx(2 * errors, rel=0.05)


def test_a_mode_whose_image_leaves_the_span_has_that_as_its_residual():
    with undoubted():
        model = xdmd.fit_pairs(
            np.array([[1.0, 0], [2, 0]]), np.array([[0.5, 0.3], [1, 0.6]]), variant="dmd"
        )
    np.testing.assert_allclose([*model.eigenvalues, *model.residuals], [0.5, 0.3])


@pytest.mark.parametrize(("share", "rank"), [(0.5, 1), (0.9, 2), (0.96, 3), (1, 4)])
def test_energy_keeps_its_share_of_the_squared_singular_values(share, rank):
    """Those of the states are 16, 4, 1 and 0.25, of 21.25."""
    time = np.linalg.qr(np.random.default_rng(0).standard_normal((30, 4)))[0]
    states = time * [4, 2, 1, 0.5] @ np.eye(4, 9)
    with undoubted():
        assert xdmd.fit(np.vstack([states, states[:1]]), "dmd", energy=share).rank == rank
    with pytest.raises(xdmd.InputError, match="rank and energy"):
        xdmd.fit(states, rank=2, energy=share)
