"""For each limit of the search that no other test misses, a record that is worse without it."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.signal import lfilter
from support import close, rmse, waves

import xdmd
from xdmd.compression.compress import compress
from xdmd.data.preparation import prepare
from xdmd.data.snapshots import series
from xdmd.io.runs import read_runs
from xdmd.options import Options
from xdmd.selection.growth import more_needed

pytestmark = pytest.mark.filterwarnings("ignore::xdmd.ModelWarning")

X = np.linspace(0, 1, 30)
ROD = np.eye(30, k=1) + np.eye(30, k=-1) - 2 * np.eye(30)
STEP = expm(2 * ROD)


def cooling(random, pushes):
    states = [5 * expm(3 * ROD) @ random.standard_normal(30)]
    for push in pushes:
        states.append(STEP @ states[-1] + push)
    return np.array(states)


@pytest.mark.parametrize(("steps", "rank", "runs"), [(10, 6, 2), (20, 16, 1), (60, 40, 1)])
def test_an_exact_record_needs_few_more_pairs_than_directions(steps, rank, runs):
    data = waves(steps + 5, 100, rank)
    close(xdmd.fit(np.split(data[:steps], runs)).forecast(5), data[steps:], 1e-5)


def test_a_bias_of_rounding_is_dropped():
    data = cooling(np.random.default_rng(0), np.zeros(49))
    assert xdmd.fit(data).method == "dmd"


@pytest.mark.parametrize(("count", "most"), [(3, 0.2), (20, 0.023)])
def test_few_runs_are_cut_in_time_and_many_are_judged_from_their_start(count, most):
    errors = []
    for random in map(np.random.default_rng, range(5)):
        runs = np.array([cooling(random, [0.02 * X] * 20) for _ in range(count + 6)])
        model = xdmd.fit(list(runs[6:] + 0.03 * random.standard_normal(runs[6:].shape)))
        guesses = [model.predict(run[0], 20) for run in runs[:6]]
        errors.append(rmse(guesses, runs[:6]) / rmse(0, runs[:6]))
    assert np.mean(errors) < most


def test_late_inputs_do_not_blur_the_footprints_of_noisy_data():
    random, footprints = np.random.default_rng(0), np.exp(-(((X - [[0.3], [0.7]]) / 0.1) ** 2))
    inputs = random.standard_normal((600, 2))
    data = cooling(random, inputs[:-1] @ footprints)
    model = xdmd.fit(data + 0.3 * data.std() * random.standard_normal(data.shape), inputs=inputs)
    assert rmse(model.footprints, footprints) < 0.1 * rmse(0, footprints)


def test_few_pairs_with_a_short_lag_keep_what_lies_outside_their_span():
    states, step = np.random.default_rng(0).standard_normal((21, 30)), expm(0.01 * ROD)
    model = xdmd.fit_pairs(states[1:], states[1:] @ step, variant="auto")
    assert rmse(model.predict(states[0], 1)[1], states[0] @ step) < 0.05


def test_a_bounded_basis_grows_for_weather_of_many_directions_and_not_past_a_gap():
    def leading(data):
        options = Options(horizon=5)
        prepared = prepare(series(read_runs(data, options), options), options)
        return compress(prepared, options, more_needed(prepared, options, ["auto"])).leading

    random = np.random.default_rng(0)
    factors = 0.97 * np.exp(1j * random.uniform(0, 3, 100))
    swings = [lfilter([1], [1, -factor], random.standard_normal(1500)) for factor in factors]
    weather = (np.column_stack(swings) * np.geomspace(1, 0.01, 100)).view(float)
    noise = random.standard_normal((1500, 520))
    assert leading(weather @ random.standard_normal((200, 520)) + noise) > 64
    assert leading(waves(1500, 520, 40) + 0.1 * noise) == 64


def test_a_few_sensors_of_many_modes_get_long_delays():
    data = waves(70, 3, 16)
    assert rmse(xdmd.fit(data[:60].round(3)).forecast(10), data[60:]) < 1e-3


@pytest.mark.parametrize(
    ("variant", "steps"), [("xdmd", 70_000), ("xdmd", 130_000), ("auto", 130_000)]
)
def test_a_very_long_record_is_scored_on_the_right_snapshots(variant, steps):
    """Persistence errs by the chord of one step on a circle."""
    angles = 0.3 * np.arange(steps)
    model = xdmd.fit(np.column_stack([np.cos(angles), np.sin(angles)]), variant, horizon=1)
    errors = model.selection.set_index("method")["error"]
    assert errors["persistence"] == pytest.approx(np.sqrt(2) * np.sin(0.15))
    lower, upper = model.interval(1)
    assert abs(upper - lower).max() < 1e-6
