"""What `auto` chooses, and its intervals."""

import numpy as np
import pytest
from support import affine_system, close, rmse, sample, undoubted, waves

import xdmd
from xdmd.problems import problem_class


@pytest.mark.parametrize(
    ("name", "variable", "train", "steps"),
    [
        ("ostia_monthly.nc", "surface_temperature", 42, 12),
        ("A1B_north_america.nc", "air_temperature", 200, 40),
    ],
)
def test_climate_records_are_forecast_alike_in_kelvin_and_celsius(name, variable, train, steps):
    data = xdmd.open_snapshots(sample(name))[variable].load()
    model = xdmd.fit(data[:train])
    forecast, truth = model.forecast(steps), data[train:]
    assert rmse(forecast, truth) <= 0.95
    assert (forecast["time"] == truth["time"]).all() and forecast["time"].size == steps
    assert (forecast.isnull() == truth.isnull()).all()
    celsius = xdmd.fit(data[:train] - np.float32(273.15)).forecast(steps)
    assert rmse(celsius + 273.15, forecast) < 1e-3
    lower, upper = model.interval(steps)
    assert ((lower <= truth) & (truth <= upper)).sum() > 0.8 * truth.count()


@pytest.mark.parametrize("seed", range(3))
def test_noisy_diffusion_is_extrapolated(seed):
    problem = problem_class("diffusion_1d")(source="none", boundary="dirichlet", initial="uniform")
    clean = problem.solve()["u"].values
    noisy = clean * (1 + 1e-3 * np.random.default_rng(seed).standard_normal(clean.shape))
    errors = np.sum((xdmd.fit(noisy[:81]).forecast(80) - clean[81:]) ** 2, axis=1)
    assert np.median(np.log10(errors / np.sum(clean[81:] ** 2, axis=1))) <= -4.5


def test_refined_eigenvalues_escape_the_decay_that_noise_gives_least_squares():
    clean, noisy = (waves(300, 20, noise=noise) for noise in (0, 1.0))
    model = xdmd.fit(noisy[:200])
    assert model.method == "refined centred gdmd"
    np.testing.assert_allclose(abs(model.eigenvalues), 1, atol=2e-3)
    plain = xdmd.fit(noisy[:200], "dmd", 4).forecast(100)
    assert rmse(model.forecast(100), clean[200:]) < rmse(plain, clean[200:]) / 3


def test_exact_data_get_the_simplest_form():
    assert xdmd.fit(waves(30, 50)).method == "dmd"
    assert xdmd.fit(affine_system()[2]).method == "centred gdmd"


def test_a_short_exact_record_keeps_its_full_rank():
    states = affine_system(size=8, steps=16)[2]
    close(xdmd.fit(states[:11]).forecast(5), states[11:], 1e-7)


@pytest.mark.parametrize("length", range(2, 9))
def test_very_short_series_get_a_tame_forecast(length):
    data = 10 + np.random.default_rng(length).standard_normal((length, 30))
    with undoubted():
        assert abs(xdmd.fit(data).forecast(10) - 10).max() < 6


def test_delays_are_found_for_a_standing_wave_and_for_one_sensor():
    time = np.arange(260)
    standing = np.outer(np.cos(0.3 * time), np.linspace(1, 2, 40))
    model = xdmd.fit(standing[:200])
    assert model.delays == 2
    close(model.forecast(60), standing[200:])
    clean = np.sin(0.3 * time) + 0.5 * np.sin(0.07 * time)
    noisy = clean + 0.1 * np.random.default_rng(0).standard_normal(260)
    assert rmse(xdmd.fit(noisy[:200]).forecast(60), clean[200:]) < 0.1


def test_what_the_user_fixes_stays_fixed():
    with undoubted():
        model = xdmd.fit(waves(80, 3, 6, noise=0.05), rank=2, delays=1)
    assert (model.variant, model.rank, model.delays) == ("auto", 2, 1)
    tried = model.selection.set_index("method")
    assert set(tried.drop(["persistence", "mean"])["rank"]) == {2}
    assert tried["chosen"].sum() == 1


def test_ensembles_are_judged_on_held_out_members():
    random = np.random.default_rng(0)
    matrix, bias, _ = affine_system()
    x = random.standard_normal((300, 6))
    y = x @ matrix.T + bias + 0.1 * random.standard_normal(x.shape)
    model = xdmd.fit_pairs(x, y, variant="auto")
    close(model.bias, bias, 0.05)
    assert model.selection.query("chosen")["error"].item() == pytest.approx(0.1, rel=0.15)


def test_intervals_cover_a_random_process_at_their_level():
    random, covered = np.random.default_rng(0), []
    sizes = np.array([0.1, 1, 10])
    for _ in range(20):
        states = [np.zeros(3)]
        for _ in range(320):
            states.append(0.8 * states[-1] + sizes * random.standard_normal(3))
        with undoubted():
            lower, upper = xdmd.fit(np.array(states[:301]), "gdmd").interval(20, 0.9)
        covered.append((lower <= states[301:]) & (states[301:] <= upper))
    np.testing.assert_allclose(np.mean(covered, axis=(0, 1)), 0.9, atol=0.08)


def test_intervals_say_when_they_cannot_be_had():
    with pytest.raises(xdmd.InputError, match="too few snapshots"):
        xdmd.fit([1, 2, 4]).interval(1)
    model = xdmd.fit(waves(30, 5))
    with pytest.raises(xdmd.InputError, match="between 0 and 1"):
        model.interval(1, 90)
    with pytest.warns(xdmd.ModelWarning, match="is a guess"):
        model.interval(100)


@pytest.mark.parametrize("size", [20, 100])
def test_a_system_without_a_gap_keeps_all_its_directions(size):
    """A ring that turns by one point a step, seen through a trace of noise."""
    random = np.random.default_rng(0)
    first = random.standard_normal(size)
    clean = np.array([np.roll(first, step) for step in range(420)])
    model = xdmd.fit(clean[:400] + 1e-6 * random.standard_normal((400, size)))
    close(model.forecast(20), clean[400:], 1e-4)
