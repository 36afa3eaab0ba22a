"""The source that a map implies: the same with any delays, and doubted where it may be off."""

import numpy as np
import pytest
import xarray as xr
from support import affine_system, close, undoubted

import xdmd

X = np.linspace(0, 1, 41)
HEATER = np.sin(np.pi * X) + 0.5 * np.sin(2 * np.pi * X)


def rod(start=(0.0, 0.3, 0.0), noise=0.0, steps=200, seed=0):
    """The exact u_t = 0.1 u_xx + HEATER, from the sine waves `start`."""
    time, k = 0.01 * np.arange(steps)[:, None], np.pi * np.arange(1, 4)
    steady = np.array([1, 0.5, 0]) / (0.1 * k**2)
    values = (steady + (start - steady) * np.exp(-0.1 * k**2 * time)) @ np.sin(k[:, None] * X)
    values += noise * np.random.default_rng(seed).standard_normal(values.shape)
    return xr.DataArray(values, {"time": time[:, 0], "x": X}, name="u")


def miss(guess, truth):
    return np.linalg.norm(guess - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("variant", ["gdmd", "xdmd", "auto"])
@pytest.mark.parametrize("delays", [1, 2, 4])
def test_sources_and_footprints_do_not_depend_on_the_delays(variant, delays, tmp_path):
    (matrix, bias, _), random = affine_system(4), np.random.default_rng(1)
    pump, (footprint, season) = random.standard_normal(80), random.standard_normal((2, 4))
    source, states = bias + np.outer(np.cos(2 * np.pi * np.arange(80) / 9), season), [9 * season]
    for step in range(79):
        states.append(matrix @ states[-1] + source[step] + pump[step] * footprint)
    with undoubted():
        fitted = xdmd.fit(
            np.array(states), variant, delays=delays, inputs=pump, periods=[4.5], dt=0.5
        )
    fitted.save(tmp_path / "m.nc")
    for model in fitted, xdmd.load(tmp_path / "m.nc"):
        close(model.source, bias / 0.5, 1e-6)
        close(model.source_at(0.5 * np.arange(9)), source[:9] / 0.5, 1e-6)
        close(model.footprints[0], footprint / 0.5, 1e-6)


def test_the_bias_stays_the_maps_own():
    with undoubted():
        model = xdmd.fit(affine_system()[2], "xdmd", delays=3)
        close(model.bias, model.predict(np.zeros((3, 6)), 1)[1], 1e-8)


@pytest.mark.parametrize("variant", ["xdmd", "auto"])
@pytest.mark.parametrize(("noise", "room"), [(0, 0), (1e-5, 0), (1e-3, 0), (0, 20), (1e-3, 20)])
def test_a_source_is_within_a_quarter_or_doubted(variant, noise, room):
    with undoubted():
        model = xdmd.fit(room + rod(noise=noise, steps=80), variant)
        off = miss(model.source, HEATER)
    if noise or room:
        assert off < 0.25 or any("source" in doubt for doubt in model.diagnostics)
    else:
        assert off < 0.02 and not model.diagnostics


def test_both_remedies_of_the_doubt_work():
    with undoubted():
        model = xdmd.fit(data := 20 + rod(noise=1e-3))
    with pytest.warns(xdmd.ModelWarning, match="recover_source.*more different"):
        assert miss(model.source, HEATER) > 0.25
    assert miss(xdmd.recover_source(data)["u_source"], HEATER) < 0.1
    starts = np.random.default_rng(0).standard_normal((8, 3))
    runs = [rod(start, 1e-3, 30, seed) for seed, start in enumerate(starts)]
    assert miss(xdmd.fit(runs).source, HEATER) < 0.1


def test_a_long_record_of_kicks_identifies_its_source_in_silence():
    states = np.random.default_rng(0).standard_normal((1500, 3))
    for step in range(1, 1500):
        states[step] += 0.6 * states[step - 1] + [1, -2, 0.5]
    assert miss(xdmd.fit(states, horizon=3).source, np.array([1, -2, 0.5])) < 0.15
