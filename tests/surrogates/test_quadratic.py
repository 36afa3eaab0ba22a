"""degree=2, against systems whose coefficients are known."""

import numpy as np
import pytest
from small_systems import miss, noisy, predators, solved
from support import affine_system, undoubted

import xdmd
from xdmd.model.model import parts_of

STARTS = [[1.5, 1], [0.6, 1.4], [1, 0.5], [1.8, 1.2]]
TRUTH = predators([1.2, 0.7])


@pytest.fixture(scope="module")
def model():
    return xdmd.fit([predators(start) for start in STARTS], dt=0.2, degree=2)


def test_a_new_initial_state_is_followed(model):
    assert model.method == "quadratic flow"
    assert miss(model.predict(TRUTH[0], 40), TRUTH) < 1e-5
    assert miss(model.forecast(20), predators(STARTS[-1], 60)[41:]) < 1e-5
    assert model.selection["method"].str.contains("quadratic").sum() < len(model.selection) - 2


def test_the_known_coefficients_are_recovered(model):
    parts = parts_of(model)
    products, points = parts.map.terms[-1], np.random.default_rng(0).uniform(0, 2, (12, 2))
    a = parts.map.read @ (parts.basis.encode(points) - parts.map.normal)
    pairs = np.array([a[0] * a[0], a[1] * a[0], a[1] * a[1]])
    change = products.linear @ np.vstack([np.ones(12), a]) + products.quadratic @ pairs
    rates, (u, v) = parts.basis.lift((products.lift @ change).T) / 0.2, points.T
    found = np.linalg.lstsq(np.column_stack([u**0, u, v, u * u, u * v, v * v]), rates)[0].T
    assert np.allclose(found, [[0, 1, 0, 0, -1, 0], [0, 0, -0.7, 0, 1, 0]], atol=1e-4)


def test_the_error_falls_at_least_with_the_fourth_power_of_the_step():
    errors = []
    for steps in 16, 32:
        runs = [predators(start, steps, 8 / steps) for start in STARTS]
        truth = predators([1.2, 0.7], steps, 8 / steps)
        errors.append(miss(xdmd.fit(runs, degree=2).predict(truth[0], steps), truth))
    assert np.log2(errors[0] / errors[1]) > 4


def test_the_eigenvalues_are_those_of_the_step_about_the_mean(model):
    mean, nudge = np.vstack([predators(start) for start in STARTS]).mean(axis=0), 1e-4
    ahead = [
        predators(mean + side, 1)[1] - predators(mean - side, 1)[1] for side in nudge * np.eye(2)
    ]
    expected = np.linalg.eigvals(np.array(ahead) / (2 * nudge))
    assert np.allclose(np.sort_complex(model.eigenvalues), np.sort_complex(expected), atol=1e-5)
    assert model.modes.shape == (2, 2)


def test_the_bias_is_where_the_zero_state_goes():
    runs = [predators(start, stocking=0.2) for start in STARTS]
    expected = predators([0, 0], 1, stocking=0.2)[1]
    assert np.allclose(xdmd.fit(runs, degree=2).bias, expected, atol=1e-4)


def test_sensors_and_the_file_agree(model, tmp_path):
    model.save(tmp_path / "model.nc")
    for each in model, xdmd.load(tmp_path / "model.nc"):
        assert np.allclose(each.at([1]).predict(TRUTH[0], 1), TRUTH[:2, 1:], atol=1e-5)
        assert np.allclose(each.predict(TRUTH[:3], 5)[:, 2], TRUTH[2:8], atol=1e-5)


def test_a_limit_cycle_is_found_from_a_small_seed_in_a_noisy_offset_field():
    def run(seed, steps=150):
        def rate(_, a):
            return [
                (0.15 - a[2]) * a[0] - a[1],
                (0.15 - a[2]) * a[1] + a[0],
                a[0] ** 2 + a[1] ** 2 - a[2],
            ]

        return 1e3 * solved(rate, [*seed, 0], 0.3, steps) @ shapes

    shapes = np.random.default_rng(0).standard_normal((3, 12))
    (measured,) = noisy([run([0.02, 0])], 0.01)
    model, truth = xdmd.fit(measured + 3e5, degree=2, horizon=30, rank=3), run([0, 0.01])
    assert miss(model.predict(truth[0] + 3e5, 150) - 3e5, truth) < 0.08
    lower, upper = model.interval(20)
    later = run([0.02, 0], 170)[151:] + 3e5
    assert np.mean((lower < later) & (later < upper)) > 0.8
    assert (upper - lower).max() < 0.5 * later.std()


def test_inputs_drive_a_quadratic_map():
    pushes = 10 + 0.1 * np.random.default_rng(0).random(80)
    states = [0.3]
    for push in pushes:
        states.append(3.3 * states[-1] * (1 - states[-1]) + push - 10)
    states = np.array(states)[:, None]
    model = xdmd.fit(states[:60], inputs=pushes[:60], degree=2)
    assert model.method == "quadratic step"
    assert np.allclose(model.forecast(8, pushes[59:]), states[60:68], atol=1e-6)


@pytest.mark.parametrize("refit", [False, True])
def test_a_periodic_source_stays_in_phase_through_an_update(refit):
    states = [0.3]
    for step in range(80):
        states.append(3.2 * states[-1] * (1 - states[-1]) + 0.08 * np.cos(2 * np.pi * step / 7.3))
    states = np.array(states)[:, None]
    model = xdmd.fit(states[:60], periods=[7.3], degree=2).update(states[60:70], refit=refit)
    assert np.allclose(model.forecast(5), states[70:75], atol=1e-5)


def test_a_linear_system_keeps_its_linear_map():
    states = affine_system()[2]
    linear, asked = xdmd.fit(states), xdmd.fit(states, degree=2)
    assert asked.method == linear.method
    assert np.array_equal(asked.forecast(5), linear.forecast(5))


def test_a_backtest_takes_the_degree():
    run = predators([2, 0.4], 70)
    with undoubted():
        errors = [xdmd.backtest(run, 10, 2, degree=d)["rmse"].loc["xdmd"].max() for d in (1, 2)]
    assert errors[1] < 1e-4 and errors[1] < errors[0]


@pytest.mark.parametrize("start", [[6, 6], [-3, -3]])
def test_a_roll_out_far_from_the_training_range_is_warned_of(model, start):
    for predict in model.predict, model.at([0]).predict:
        with pytest.warns(xdmd.ModelWarning) as caught:
            predict(np.array(start), 60)
        assert any("leaves the training range" in str(each.message) for each in caught)


def test_what_needs_a_linear_map_is_refused(model):
    for call in model.at([0]).response, model.steady_state, model.stabilized:
        with pytest.raises(xdmd.InputError, match="a quadratic model has no"):
            call()
    with pytest.raises(xdmd.InputError, match="a quadratic model has no"):
        model.select([0])


@pytest.mark.parametrize(
    ("steps", "options", "message"),
    [
        (30, {"degree": 3}, "degree is 3"),
        (30, {"degree": 0}, "degree is 0"),
        (30, {"degree": 2, "variant": "dmd"}, "use the variant 'auto'"),
        (30, {"degree": 2, "rank": 10}, "66 unknowns.*only 23 steps.*at most 5"),
        (4, {"degree": 2}, "6 or more snapshots"),
    ],
)
def test_what_the_data_cannot_bear_is_refused(steps, options, message):
    with pytest.raises(xdmd.InputError, match=message):
        xdmd.fit(np.random.default_rng(0).random((steps, 12)), **options)
