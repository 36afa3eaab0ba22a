"""Models with parameters, against exact solutions at values that they never saw."""

import pickle

import numpy as np
import pytest
import xarray as xr
from small_systems import X, miss, noisy, predators, ring
from support import undoubted

import xdmd

KNOWN = np.geomspace(0.004, 0.04, 4)
NEW = 0.012


@pytest.fixture(scope="module")
def flow():
    return xdmd.fit([ring(value) for value in KNOWN], parameters={"kappa": KNOWN})


def chirp(value, steps=40):
    """A source that varies in time in a way that the model is not told."""
    time = np.linspace(0, 2, 41)[: steps + 1, None]
    return np.sin(3 * time**2) * np.exp(-value * (X - 0.5 * time) ** 2)


@pytest.fixture(scope="module")
def interpolated():
    known = np.linspace(2, 4, 5)
    return xdmd.fit([chirp(value) for value in known], parameters={"width": known})


def test_a_flow_is_right_at_a_new_value_from_a_new_state(flow):
    truth = ring(NEW, shift=0.3)
    assert flow.method == "linear flow"
    assert miss(flow.given(kappa=NEW).predict(truth[0], 30), truth) < 1e-4


def test_the_model_at_a_value_has_the_pdes_spectrum_and_source(flow):
    model = flow.given(kappa=NEW)
    k = 2 * np.pi * np.repeat([1, 2, 3], 2)
    assert np.allclose(model.growth_rates, -NEW * k**2, rtol=1e-3)
    assert np.allclose(abs(model.frequencies), 0.5 * k / (2 * np.pi), rtol=1e-3)
    rate = -NEW * k[0] ** 2 - 0.5j * k[0]
    wave = np.exp(2j * np.pi * X)
    assert miss(model.bias, (np.expm1(0.05 * rate) / rate * wave).real) < 1e-3
    assert miss(model.source * 0.05, model.bias) < 1e-12
    assert miss(model.steady_state(), (-wave / rate).real) < 1e-3
    assert miss(model.reconstruct(), ring(NEW)) < 1e-4


def test_simulate_labels_its_runs_and_starts_as_the_training_runs_do(flow):
    runs = flow.simulate({"kappa": [NEW, 0.03]})
    assert runs.dims == ("run", "time", "x") and runs.attrs["units"] == "K"
    assert runs["kappa"].values.tolist() == [NEW, 0.03]
    assert np.allclose(runs["time"], ring(NEW)["time"])
    assert miss(runs, [ring(NEW), ring(0.03)]) < 1e-4


@pytest.mark.parametrize("name", ["flow", "interpolated"])
def test_simulate_given_sensors_and_the_file_agree(name, request, tmp_path):
    model = request.getfixturevalue(name)
    table = model.parameters.iloc[1:3].copy()
    table.iloc[:, 0] *= 1.1
    parameter, values = table.columns[0], table.iloc[:, 0]
    starts = np.random.default_rng(0).standard_normal((2, len(X)))
    model.save(tmp_path / "all.nc")
    with undoubted():
        runs = np.asarray(model.simulate(table, 45, starts))
        for run, start, value in zip(runs, starts, values, strict=True):
            one = model.given(**{parameter: value})
            one.save(tmp_path / "one.nc")
            for each in one, xdmd.load(tmp_path / "one.nc"):
                assert np.allclose(each.predict(start, 45), run)
            sensors = one.at([3, 7])
            assert np.allclose(sensors.predict(start, 45), run[:, [3, 7]])
            weights, offset = sensors.response(2)
            assert np.allclose(np.asarray(weights) @ start + offset, run[2, [3, 7]])
        assert np.allclose(one.forecast(3), model.simulate(table, 3 + one.horizon)[1, -3:])
        assert np.allclose(model.at([3, 7]).simulate(table, 45, starts), runs[..., [3, 7]])
        for copy in xdmd.load(tmp_path / "all.nc"), pickle.loads(pickle.dumps(model)):
            assert np.allclose(copy.simulate(table, 45, starts), runs)
            assert copy.parameters.equals(model.parameters) and repr(copy) == repr(model)


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-6, 3e-4)])
def test_the_held_out_error_bounds_the_true_one_on_a_noisy_grid(scale, offset):
    grid = [(kappa, speed) for kappa in (0.004, 0.012, 0.02) for speed in (0.3, 0.5, 0.7)]
    runs = [ring(*row, steps=24 + n, shift=n / 7).values for n, row in enumerate(grid)]
    runs = [scale * run + offset for run in noisy(runs, 0.01)]
    model = xdmd.fit(runs, parameters=dict(zip("ab", np.transpose(grid), strict=True)))
    truth = scale * ring(0.008, 0.61, shift=0.1).values + offset
    guess = model.given(a=0.008, b=0.61).predict(truth[0], 30)
    assert miss(guess - offset, truth - offset) < 0.01
    table = model.parameters
    assert table["inner"].tolist() == [0, 1, 0, 1, 1, 1, 0, 1, 0]
    assert (
        miss(guess, truth) < table.query("inner")["held_out_error"].mean() < 10 * miss(guess, truth)
    )


def test_a_reciprocal_is_found_among_scattered_values():
    random = np.random.default_rng(1)
    peclet, speed = random.uniform([25, 0.3], [250, 0.7], (7, 2)).T
    runs = [ring(1 / a, b) for a, b in zip(peclet, speed, strict=True)]
    model = xdmd.fit(runs, parameters={"peclet": peclet, "speed": speed})
    assert miss(model.simulate([[100, 0.5]])[0], ring(0.01, 0.5)) < 1e-3
    with undoubted(), pytest.raises(xdmd.InputError, match=r"peclet is 0.*reciprocal"):
        model.given(peclet=0, speed=0.5)


def test_an_unknown_forcing_is_met_by_interpolating_the_runs(interpolated):
    assert interpolated.method == "runs interpolated at equal times"
    assert miss(interpolated.simulate({"width": 2.8})[0], chirp(2.8)) < 1e-3
    model = interpolated.given(width=2.8)
    assert miss(model.predict(chirp(2.8)[0], 40), chirp(2.8)) < 1e-3
    # The state is zero at first, so the first step is the source alone.
    with undoubted():
        assert miss(model.source_at(0), chirp(2.8)[1]) < 1e-2
    with pytest.warns(xdmd.ModelWarning, match="differ from the runs' own"):
        model.predict(np.ones(len(X)), 5)


def test_short_runs_are_continued_by_the_long_ones_and_say_so():
    known, steps = np.linspace(2, 4, 5), [40, 25, 40, 40, 20]
    model = xdmd.fit(list(map(chirp, known, steps)), parameters={"width": known})
    assert miss(model.simulate([2.8])[0], chirp(2.8)) < 0.01
    with pytest.warns(xdmd.ModelWarning, match="which cover 20 steps"):
        model.simulate([3.8])


def test_oscillators_are_interpolated_at_equal_phase():
    def wake(value):
        time = np.arange(160)[:, None]
        angle, size = 0.3 * value * time, value / np.sqrt(1 + 50 * np.exp(-0.15 * value * time))
        return size * np.cos(6 * X - angle) + size**2 * np.cos(12 * X - 2 * angle) / 3

    known = np.linspace(1, 1.4, 5)
    model = xdmd.fit([wake(value) for value in known], parameters={"gain": known})
    assert model.method == "runs interpolated at equal phase"
    assert miss(model.simulate([1.25])[0], wake(1.25)) < 0.01
    modes = model.given(gain=1.25).mode_table
    assert abs(modes["frequency"][modes["share"].idxmax()]) == pytest.approx(
        0.375 / 2 / np.pi, 1e-3
    )


def test_inputs_drive_the_runs():
    random = np.random.default_rng(0)

    def tank(leak, pump):
        level = [np.zeros(2)]
        for flow in pump[:-1]:
            level.append((1 - leak * np.array([1, 2])) * level[-1] + flow * np.array([1, 0.3]))
        return np.array(level)

    known, pumps = [0.1, 0.2, 0.3, 0.4], 5 + random.random((5, 30))
    runs = list(map(tank, known, pumps))
    model = xdmd.fit(runs, inputs=[p[:, None] for p in pumps[:4]], parameters={"leak": known})
    truth = tank(0.25, pumps[4])
    assert miss(model.simulate([0.25], inputs=pumps[4])[0], truth) < 1e-5
    assert miss(model.given(leak=0.25).predict(truth[0], 29, pumps[4]), truth) < 1e-5


def test_products_and_parameters_compose():
    known, starts = [0.5, 0.7, 0.9, 1.1], [[1.5, 1], [0.6, 1.4], [1, 0.5], [1.8, 1.2]]
    runs = [predators(start, death=death) for start, death in zip(starts, known, strict=True)]
    model = xdmd.fit(runs, parameters={"death": known}, degree=2)
    truth = predators([1.2, 0.7], death=0.8)
    assert model.method == "quadratic flow"
    assert miss(model.simulate([0.8], initial=truth[0])[0], truth) < 1e-4
    with pytest.warns(xdmd.ModelWarning, match="start from different states"):
        model.simulate([0.8])


def test_complex_masked_runs_at_uneven_times():
    random = np.random.default_rng(0)

    def run(rate, times):
        values = np.exp((1j - rate) * np.outer(times, [1, 2, np.nan]))
        return xr.DataArray(values, {"time": times}, ("time", "x"))

    known = [0.1, 0.2, 0.3, 0.4]
    times = [np.cumsum([0, *random.uniform(0.03, 0.07, 50)]) for _ in known]
    with pytest.warns(xdmd.ModelWarning, match="uneven"):
        model = xdmd.fit(list(map(run, known, times)), parameters={"rate": known})
    guess = model.simulate([0.25])[0]
    assert guess["time"][0] == pytest.approx(0, abs=1e-12)
    assert np.allclose(guess, run(0.25, guess["time"].values), atol=1e-4, equal_nan=True)


def test_what_is_beyond_the_runs_is_warned_of(flow):
    start = ring(NEW)[0].values
    with pytest.warns(xdmd.ModelWarning, match="kappa = 0.05 is outside .* 0.004 to 0.04"):
        assert "outside" in flow.given(kappa=0.05).diagnostics[-1]
    for call in (
        lambda: flow.given(kappa=NEW).predict(start, 31),
        lambda: flow.given(kappa=NEW).predict(ring(NEW)[30], 1),
        lambda: flow.given(kappa=NEW).at([1]).predict(start, 31),
        lambda: flow.simulate([NEW], 31),
    ):
        with pytest.warns(xdmd.ModelWarning, match=r"1 step\(s\) past the end"):
            call()
    with pytest.warns(xdmd.ModelWarning, match="past the end"):
        lower, upper = flow.given(kappa=NEW).interval(3, 0.99)
    truth = ring(NEW, steps=33)[31:].values
    assert ((lower < truth) & (truth < upper)).all() and (upper - lower).max() < 0.01
    with pytest.warns(xdmd.ModelWarning, match="outside the model's patterns"):
        flow.given(kappa=NEW).predict(start + 0.3 * np.cos(14 * np.pi * X), 3)


@pytest.mark.filterwarnings("ignore:kappa = ")
@pytest.mark.parametrize("value", [-0.02, -5])
def test_an_explosion_is_never_silent(flow, value):
    for call in (
        lambda: flow.simulate([NEW, value]),
        lambda: flow.at([0]).simulate([NEW, value]),
        lambda: flow.given(kappa=value).predict(ring(NEW)[0], 30),
    ):
        with pytest.warns(xdmd.ModelWarning, match="leaves the training range"):
            call()


def test_values_in_the_wrong_order_and_untested_parameters_are_doubted():
    known = np.linspace(0.2, 1, 5)
    with pytest.warns(xdmd.ModelWarning, match="check that each run has its own values"):
        xdmd.fit([ring(0.004, v, 12) for v in known], parameters={"v": known[[2, 0, 4, 1, 3]]})
    grid = {"a": [0.01, 0.02, 0.03] * 2, "b": [0.4] * 3 + [0.6] * 3}
    with pytest.warns(xdmd.ModelWarning, match="only two values of b"):
        xdmd.fit(list(map(ring, *grid.values())), parameters=grid)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.given(), "give a value to each of: kappa"),
        (lambda model: model.given(kappa=NEW, nu=1), "no parameter 'nu'; it has: kappa"),
        (lambda model: model.given(kappa=np.nan), "'kappa' is nan"),
        pytest.param(
            lambda model: model.given(kappa=-1e3),
            "explodes in one step",
            marks=pytest.mark.filterwarnings("ignore:kappa = "),
        ),
        (lambda model: model.given(kappa="thin"), "'kappa' is 'thin'"),
        (lambda model: model.given(kappa=[0.01, 0.02]), "simulate takes several"),
        (lambda model: model.simulate({"run": [1]}), "'kappa' has no value"),
        (lambda model: model.simulate({"kappa": []}), "empty"),
        (lambda model: model.simulate([NEW], -1), "steps is -1"),
        (lambda model: model.simulate([NEW] * 3, 1, np.ones((2, 24))), "2 initial states for 3"),
        (lambda model: model.simulate([NEW], 1, ring(NEW)[4]), "dated otherwise"),
        (lambda model: model.given(kappa=NEW).simulate([NEW]), "no parameters"),
        (lambda model: model.predict(ring(NEW)[0], 1), r"given\(kappa=...\)"),
        (lambda model: model.forecast(1), "depends on kappa"),
        (lambda model: model.update(ring(NEW, steps=35)[31:]), "depends on kappa"),
        (lambda model: model.modes, "depends on kappa"),
        (lambda model: model.source, "depends on kappa"),
        (lambda model: model.at([0]).response(), "depends on kappa"),
    ],
)
def test_a_wrong_call_is_refused(flow, call, message):
    with pytest.raises(xdmd.InputError, match=message):
        call(flow)


def test_a_large_result_is_lazy(tmp_path):
    def wide(value):
        return ring(value, steps=12).pad(x=(0, 23976), mode="wrap").drop_vars("x")

    xdmd.fit([wide(value) for value in KNOWN], parameters={"kappa": KNOWN}).save(tmp_path / "m.nc")
    model = xdmd.load(tmp_path / "m.nc", memory="4GB")
    runs = model.simulate(np.linspace(0.004, 0.04, 2001), initial=wide(NEW)[0])
    assert runs.chunks and runs.nbytes > 4e9
    assert miss(runs[1000], wide(0.022)) < 1e-4
