"""Predictions, the spectrum and the steady state."""

import numpy as np
import pytest
import xarray as xr
from support import VARIANTS, affine_system, close, field, undoubted, waves

import xdmd


@pytest.mark.parametrize("variant", [*VARIANTS, "auto"])
def test_a_rotation_has_frequencies_one_and_a_real_forecast(variant):
    time = 0.1 * np.arange(40)
    circle = np.column_stack([np.cos(2 * np.pi * time), np.sin(2 * np.pi * time)])
    model = xdmd.fit(xr.DataArray(circle[:30], {"time": time[:30]}, ("time", "x")), variant)
    close(model.frequencies, [1, -1])
    close(model.growth_rates, [0, 0])
    assert model.forecast(10).dtype == float
    close(model.forecast(10), circle[30:])
    close(model.steady_state(), [0, 0])


def test_a_negative_eigenvalue_has_the_nyquist_frequency():
    model = xdmd.fit([8, -4, 2, -1], "dmd")
    close(model.eigenvalues, [-0.5])
    close(abs(model.frequencies), [0.5])
    close(model.growth_rates, [np.log(0.5)])
    close(model.forecast(2), [0.5, -0.25])


@pytest.mark.parametrize("variant", ["gdmd", "xdmd", "auto"])
def test_a_relaxation_has_a_bias_and_a_steady_state(variant):
    model = xdmd.fit(np.array([0, 1, 1.5, 1.75, 1.875]), variant)
    close(model.forecast(1), [1.9375])
    close(model.bias, 1.0)
    close(model.steady_state(), 2.0)
    close(model.eigenvalues, [0.5])
    close(model.amplitudes * model.modes, [-2.0])


@pytest.mark.parametrize("variant", ["gdmd", "xdmd"])
def test_modes_and_amplitudes_rebuild_the_data(variant):
    matrix, _, states = affine_system()
    model = xdmd.fit(states, variant)
    close(model.modes @ matrix.T, model.eigenvalues[:, None] * model.modes)
    weights = model.amplitudes * model.eigenvalues ** np.arange(40)[:, None]
    close(model.steady_state() + weights @ model.modes, states)
    assert model.residuals.max() < 1e-10


@pytest.mark.parametrize("shape", [(60, 2000), (2000, 30)])
def test_residuals_tell_modes_from_noise(shape):
    with undoubted():
        model = xdmd.fit(waves(*shape, 4, noise=0.01), "dmd", 8)
    assert model.residuals[:4].max() < 0.05
    assert model.residuals[4:].min() > 0.5


def test_a_drift_has_no_steady_state():
    with pytest.raises(xdmd.InputError, match=r"no steady state.*drifts"):
        xdmd.fit(np.arange(10.0), "xdmd").steady_state()


def test_a_conserved_quantity_fixes_the_steady_state():
    data = 7 + np.array([1.0, -2, 1]) * 0.8 ** np.arange(12)[:, None]
    with undoubted():
        for model in xdmd.fit_variants(data, ["dmd", "rdmd", "xdmd", "auto"]).values():
            close(model.steady_state(), [7, 7, 7], 1e-9)


def test_an_unstable_steady_state_comes_with_a_warning():
    with pytest.warns(xdmd.ModelWarning, match="unstable"):
        close(xdmd.fit(2.0 ** np.arange(6) + 1, "xdmd").steady_state(), 1.0)


def test_results_keep_the_labels_and_the_order_of_dimensions():
    whole = field().transpose("lat", "time", "lon").assign_coords(height=2.0)
    model = xdmd.fit(whole[:, :20], "dmd")
    xr.testing.assert_allclose(model.forecast(4), whole[:, 20:], atol=1e-10)
    xr.testing.assert_allclose(model.predict(whole[:, 3], 5), whole[:, 3:9], atol=1e-10)
    assert (model.forecast(1).name, model.forecast(1).attrs) == ("u", whole.attrs)
    assert model.modes.dims == ("mode", "lat", "lon")
    assert "rank 4" in repr(model) and "lat: 4" in repr(model)


def test_the_first_predicted_state_is_the_initial_one_to_the_bit():
    data = field()
    initial = data[0] + 0.01
    for model in xdmd.fit_variants(data).values():
        assert (model.predict(initial, 0) == initial).all()
        assert (model.predict(initial, 2)[0] == initial).all()


def test_a_state_in_another_order_is_aligned():
    data = field()
    model = xdmd.fit(data, "dmd")
    close(model.predict(data[0].T[:, ::-1], 3), data[:4])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda state: state[:3], "another grid"),
        (lambda state: state.assign_coords(lon=state.lon + 1), "'lon' differs"),
        (lambda state: state.values.T, "another grid"),
        (lambda state: state.where(state.lon > 0), "missing or infinite at 4 point"),
        (lambda state: state.assign_attrs(units="degC"), "in 'degC', not in 'K'"),
    ],
)
def test_an_unusable_state_is_refused(change, cause):
    with pytest.raises(xdmd.InputError, match=cause):
        xdmd.fit(field(), "dmd").predict(change(field()[0]), 1)


def test_many_states_go_in_one_call():
    data = field()
    model = xdmd.fit(data, "xdmd")
    members = data[:3].rename(time="member").transpose("lat", "member", "lon")
    predicted = model.predict(members, 2)
    assert predicted.sizes == {"member": 3, "time": 3, "lat": 4, "lon": 5}
    close(predicted["member"], members["member"])
    close(predicted.isel(time=2), data[2:5])
    close(model.predict(data[:3], 2).isel(time=2), data[2:5])


@pytest.mark.parametrize("steps", [0, -1, 2.5, "3", True])
def test_steps_must_be_a_count(steps):
    with pytest.raises(xdmd.InputError, match="whole number"):
        xdmd.fit(field(), "dmd").forecast(steps)


def test_pairs_have_no_last_state():
    data = waves(20, 6)
    with pytest.raises(xdmd.InputError, match="give an initial state to predict"):
        xdmd.fit_pairs(data[:-1], data[1:]).forecast(1)


@pytest.mark.parametrize("variant", [*VARIANTS, "auto"])
def test_two_delays_carry_a_standing_wave(variant):
    series = np.tile([1.0, 0, -1, 0], 5)
    model = xdmd.fit(series, variant, delays=2)
    close(model.eigenvalues, [1j, -1j])
    close(model.forecast(4), [1, 0, -1, 0])
    close(model.predict(series[:2], 3), [0, -1, 0, 1])
    with pytest.raises(xdmd.InputError, match="2 consecutive snapshots"):
        model.predict(series[0], 3)
