"""Each doubt is raised where it should be. Any other is an error in every test of this suite."""

import numpy as np
import pytest
import xarray as xr
from support import close, undoubted, waves

import xdmd
from xdmd.problems import problem_class

Diffusion = problem_class("diffusion_1d")


@pytest.mark.parametrize("source", ["linear", "exponential"])
@pytest.mark.parametrize("variant", ["gdmd", "xdmd", "auto"])
def test_a_healthy_source_is_recovered_in_silence(source, variant):
    data = Diffusion(source=source).solve()
    model = xdmd.fit(data["u"][:81], variant)
    assert np.linalg.norm(model.source - data["source"]) < 0.03 * np.linalg.norm(data["source"])
    model.forecast(80)
    assert model.diagnostics == ()


def test_a_fixed_node_hides_the_bias():
    data = Diffusion(boundary="dirichlet").solve()["u"][:81]
    with pytest.warns(xdmd.ModelWarning, match="not identifiable"):
        assert "not identifiable" in xdmd.fit(data, "xdmd").diagnostics[0]
    model = xdmd.fit(data)
    with pytest.warns(xdmd.ModelWarning, match="not identifiable"):
        _ = model.source


def test_inputs_of_equal_mass_hide_the_bias():
    x = np.random.default_rng(0).random((60, 8))
    xdmd.fit_pairs(x, 0.5 * x + 1)
    x /= x.sum(axis=1, keepdims=True)
    with pytest.warns(xdmd.ModelWarning, match="not identifiable"):
        xdmd.fit_pairs(x, 0.5 * x + 1)


@pytest.mark.parametrize("variant", ["dmd", "xdmd", "auto"])
def test_growth_is_never_a_silent_inf(variant):
    model = xdmd.fit([1, 2, 4, 8], variant)
    with pytest.warns(xdmd.ModelWarning, match=r"grows.*overflows at step 102"):
        close(model.forecast(1100)[:3], [16, 32, 64])
    assert "grows" in model.diagnostics[0]


def test_a_steady_drift_is_not_growth():
    close(xdmd.fit(np.arange(10.0), "xdmd").forecast(200), np.arange(10.0, 210))


def test_a_state_outside_the_span_is_flagged_at_the_callers_line():
    model = xdmd.fit(waves(30, 100), "xdmd")
    with pytest.warns(xdmd.ModelWarning, match=r"outside the training span.*carries") as caught:
        model.predict(np.random.default_rng(1).standard_normal(100), 1)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("variant", ["dmd", "auto"])
def test_noise_does_not_beat_the_mean(variant):
    noise = np.random.default_rng(0).standard_normal((100, 20))
    with pytest.warns(xdmd.ModelWarning, match=r"does not beat.*the mean"):
        xdmd.fit(noise, variant)


def test_a_random_walk_does_not_beat_persistence():
    walk = np.random.default_rng(0).standard_normal((100, 30)).cumsum(axis=0)
    with undoubted():
        assert any("not beat persistence" in text for text in xdmd.fit(walk, "dmd").diagnostics)


def test_pairs_take_the_advice_about_their_holes():
    x = np.random.default_rng(0).random((60, 8))
    y = 0.5 * x + 1
    y[7, 2] = np.nan
    with pytest.warns(xdmd.ModelWarning, match=r"fit_pairs\(x\[whole\], y\[whole\]\)") as caught:
        xdmd.fit_pairs(x, y)
    assert "set missing" not in str(caught[0].message)
    whole = np.isfinite(y).all(axis=1)
    close(xdmd.fit_pairs(x[whole], y[whole]).bias, np.ones(8))


def test_dropping_points_is_not_advised_if_it_would_leave_none():
    data = waves(40, 3)
    data[[5, 15, 25], [0, 1, 2]] = np.nan
    with pytest.warns(xdmd.ModelWarning) as caught:
        xdmd.fit(data, "dmd", delays=2, rank=4)
    assert "missing value" in str(caught[0].message) and "'drop'" not in str(caught[0].message)


def growing():
    return 1.2 ** np.arange(20.0)[:, None] * [1, 2] + 0.5 ** np.arange(20.0)[:, None] * [1, -1]


def gappy():
    data = waves(40, 3)
    data[20] = np.nan
    return data


#: A call that warns, what its warning says to type, and the call with that typed.
ADVICE = {
    "growth": (
        lambda: xdmd.fit(growing(), "dmd").forecast(100),
        "model.stabilized()",
        lambda: xdmd.fit(growing(), "dmd").stabilized().forecast(100),
    ),
    "overflow at sensors": (
        lambda: xdmd.fit(growing(), "dmd").at([0]).predict(growing()[0], 5000),
        "model.stabilized()",
        lambda: xdmd.fit(growing(), "dmd").stabilized().at([0]).predict(growing()[0], 5000),
    ),
    "steady state": (
        lambda: xdmd.fit(growing(), "dmd").steady_state(),
        "model.select(abs(model.eigenvalues) < 1)",
        lambda: (m := xdmd.fit(growing(), "dmd")).select(abs(m.eigenvalues) < 1).steady_state(),
    ),
    "rank": (
        lambda: xdmd.fit(waves(30, 9), "dmd", 7),
        "rank=4",
        lambda: xdmd.fit(waves(30, 9), "dmd", 4),
    ),
    "gaps": (
        lambda: xdmd.fit(gappy(), "dmd", delays=2),
        "model.fill(data)",
        lambda: xdmd.fit(xdmd.fit(gappy()[:20], "dmd", delays=2).fill(gappy()), "dmd", delays=2),
    ),
    "far interval": (
        lambda: xdmd.fit(waves(30, 9), "dmd").interval(100),
        "steps=18",
        lambda: xdmd.fit(waves(30, 9), "dmd").interval(18),
    ),
}


@pytest.mark.parametrize("case", ADVICE)
def test_a_doubt_is_said_once_and_goes_when_its_advice_is_typed(case):
    doubted, advice, advised = ADVICE[case]
    with pytest.warns(xdmd.ModelWarning) as caught:
        doubted()
    assert [advice in str(each.message) for each in caught] == [True]
    advised()


_LINE = np.linspace(0, 2, 40)


@pytest.mark.parametrize(
    "coords",
    [
        {},
        {"point": [f"well {n}" for n in range(40)]},
        {"point": np.arange(40)},
        {"point": _LINE},
        {"x": ("point", _LINE)},
        {"x": ("point", 0 * _LINE)},
        {"depth": ("point", _LINE, {"units": "m"})},
    ],
)
def test_recover_source_is_advised_only_for_data_that_it_takes(coords):
    data = xr.DataArray(waves(30, 40), coords, ("time", "point"))
    data[:, 0] = 1
    try:
        with undoubted():
            takes = xdmd.recover_source(data) is not None
    except xdmd.InputError:
        takes = False
    with undoubted():
        model = xdmd.fit(data[:25], "xdmd")
        pairs = xdmd.fit_pairs(data[:-1], data[1:], "time")
        cases = (model, takes), (model.update(data[25:]), takes), (pairs, False)
    for each, advised in cases:
        (text,) = (text for text in each.diagnostics if "not identifiable" in text)
        assert ("recover_source" in text) == advised and "initial states" in text
