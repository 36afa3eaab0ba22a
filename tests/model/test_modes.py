"""The modes' table, dynamics, subsets and the times between steps, against exact answers."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import ROOT, VARIANTS, affine_system, close, rmse, seasonal, undoubted

import xdmd
from xdmd.runtime.memory import Budget

X = np.arange(24) * np.pi / 12


def wave(time, number, frequency, growth=0.0):
    time = np.asarray(time)[:, None]
    return np.exp(growth * time) * np.cos(number * X - 2 * np.pi * frequency * time)


def two_waves(time, growth=0.0):
    values = 5 + np.sin(3 * X) + 2 * wave(time, 1, 0.31) + wave(time, 2, 0.74, growth)
    return xr.DataArray(values, {"time": time, "x": X}, name="u", attrs={"units": "m"})


TIME = 0.1 * np.arange(200)


def test_the_table_has_each_waves_frequency_amplitude_and_share():
    table = xdmd.fit(two_waves(TIME)).mode_table
    waves = table[table.frequency > 0.01].sort_values("frequency")
    assert list(table) == ["frequency", "period", "growth_rate", "amplitude", "share", "residual"]
    close(waves.frequency, [0.31, 0.74])
    close(waves.period, [1 / 0.31, 1 / 0.74])
    close(waves.amplitude, np.sqrt(24) * np.array([1, 0.5]))
    close(waves.share, [0.4, 0.1], 2e-3)
    assert table.share.sum() == pytest.approx(1) and abs(waves.growth_rate).max() < 1e-10


def forms():
    matrix, bias, states = affine_system(steps=50)
    pump, driven = np.random.default_rng(0).random(50), [states[0]]
    for value in pump[:-1]:
        driven.append(matrix @ driven[-1] + bias + value * np.arange(6))
    data = two_waves(TIME[:60], -0.1)
    masked = xr.Dataset({"u": data.where(data.x > 1), "v": 100 * data[:, ::3].rename(x="y")})
    return {
        **{variant: (data, {"variant": variant}) for variant in VARIANTS},
        "masks": (masked, {"scale": True, "weights": {"u": 1 + X}}),
        "delays": (states[:, :2], {"variant": "gdmd", "delays": 3}),
        "inputs": (np.array(driven), {"variant": "xdmd", "inputs": pump}),
        "complex": (data * np.exp(1j * data.x), {"variant": "xdmd"}),
        "gaps": (data.drop_isel(time=[7, 30]), {"variant": "xdmd", "delays": 2}),
    }


def flat(result):
    if isinstance(result, xr.Dataset):
        return np.hstack([flat(variable) for variable in result.values()])
    return np.asarray(result)


@pytest.mark.parametrize("form", forms())
def test_exact_data_are_rebuilt_from_their_modes(form, tmp_path):
    data, options = forms()[form]
    inputs = np.ones(5) if "inputs" in options else None
    with undoubted():
        xdmd.fit(data, **options).save(tmp_path / "model.nc")
        model = xdmd.load(tmp_path / "model.nc")
        rebuilt, dynamics = model.reconstruct(), model.dynamics
        close(flat(rebuilt), flat(data), 1e-9)
        if not isinstance(data, np.ndarray):
            xr.testing.assert_equal(rebuilt["time"], data["time"])
        assert dynamics.dims == ("time", "mode")
        close(model.project(data), dynamics, 1e-9)
        close(dynamics[0], model.amplitudes, 1e-8)
        if form not in ("inputs", "gaps"):
            close(
                dynamics,
                model.amplitudes * model.eigenvalues ** np.arange(len(dynamics))[:, None],
                1e-8,
            )
        model.select(slice(None)).save(tmp_path / "all.nc")
        again = xdmd.load(tmp_path / "all.nc")
        close(flat(again.forecast(5, inputs)), flat(model.forecast(5, inputs)), 1e-8)
        close(flat(again.reconstruct()), flat(data), 1e-8)


def test_amplitudes_fit_the_whole_window_and_not_one_bad_frame():
    data = 2 * wave(TIME, 1, 0.31, 0.02) + wave(TIME, 2, 0.74, -0.1)
    data[0] += 0.4 * wave([0], 1, 0.31)[0]
    model = xdmd.fit(data, "dmd", 4)
    terms = model.modes.T * model.eigenvalues ** np.arange(200)[:, None, None]
    close(model.amplitudes, np.linalg.lstsq(terms.reshape(-1, 4), data.ravel())[0])


def test_amplitudes_are_pydmds_optimal_ones():
    pydmd = pytest.importorskip("pydmd")
    data = wave(TIME, 1, 0.31, -0.05) + wave(TIME, 2, 0.74)
    data += 0.1 * np.random.default_rng(0).standard_normal(data.shape)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        peer = pydmd.DMD(svd_rank=4, exact=True, opt=True).fit(data.T)
    model = xdmd.fit(data, "dmd", 4)
    ours = (model.amplitudes * model.eigenvalues ** np.arange(200)[:, None]) @ model.modes
    close(ours, peer.reconstructed_data.T, 1e-3)


@pytest.mark.parametrize("options", [{}, {"variant": "xdmd"}, {"variant": "gdmd", "delays": 2}])
def test_a_band_of_frequencies_keeps_its_wave_and_the_fixed_point(options):
    with undoubted():
        model = xdmd.fit(two_waves(TIME[:100]), **options)
    part = model.select(np.flatnonzero(model.frequencies > 0.5))
    expected = 5 + np.sin(3 * X) + wave(TIME, 2, 0.74)
    close(np.sort(part.frequencies), [-0.74, 0.74])
    assert part.forecast(1).dtype == float and part.method.startswith("selected")
    close(part.forecast(100), expected[100:], 1e-9)
    close(part.reconstruct(), expected[:100], 1e-9)
    close(part.predict(two_waves(TIME[: part.delays]), 5)[1:], expected[part.delays :][:5], 1e-9)
    close(part.mode_table.share, [0.1, 0.1], 0.02)
    close(model.select([]).forecast(2), [5 + np.sin(3 * X)] * 2, 1e-9)
    assert (part.interval(1)[1] - part.forecast(1)).mean() > 1
    with pytest.raises(xdmd.InputError, match="give numbers from 0"):
        model.select([99])


def test_stabilizing_stops_growth_and_nothing_else():
    model = xdmd.fit(two_waves(TIME[:100], 0.05))
    stable = model.stabilized()
    close(abs(stable.eigenvalues), np.ones(len(model.eigenvalues)))
    close(np.sort(stable.frequencies), np.sort(model.frequencies))
    expected = (
        5 + np.sin(3 * X) + 2 * wave(TIME, 1, 0.31) + np.exp(0.05 * 9.9) * wave(TIME, 2, 0.74)
    )
    close(stable.forecast(100), expected[100:], 1e-9)


@pytest.mark.parametrize("options", [{}, {"variant": "rdmd"}, {"variant": "xdmd", "delays": 2}])
def test_forecasts_between_steps_follow_the_waves(options):
    times = np.array([12.345, 9.93, 10.0, 31.07])
    with undoubted():
        model = xdmd.fit(two_waves(TIME[:100], -0.1), **options)
    xr.testing.assert_allclose(model.forecast(times=times), two_waves(times, -0.1), atol=1e-8)
    for wrong, cause in (
        ([9.0], "before the last"),
        (["2001-01-01"], "cannot place"),
        ([1e30], "limit"),
    ):
        with pytest.raises(xdmd.InputError, match=cause):
            model.forecast(times=wrong)


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_dates_between_months_lie_between_their_forecasts(calendar):
    times = xr.date_range("2001-01-01", periods=12, freq="MS", calendar=calendar)
    model = xdmd.fit(xr.DataArray(0.5 ** np.arange(12), {"time": times}))
    close(model.forecast(times=["2002-02-01", "2002-04-16"]), 0.5 ** np.array([13, 15.5]))


def test_between_steps_an_input_is_held_and_a_negative_eigenvalue_swings():
    pump, level = np.random.default_rng(0).random(31), [0.0]
    for value in pump[:30]:  # dx/dt = u - x
        level.append(value + (level[-1] - value) / np.e)
    model = xdmd.fit(np.array(level), inputs=pump)
    close(model.forecast(times=[30.25], inputs=[2.0]), [2 + (level[-1] - 2) * np.exp(-0.25)])
    swinging = xdmd.fit((-0.9) ** np.arange(10))
    close(
        swinging.forecast(times=[9.25, 10]),
        0.9 ** np.array([9.25, 10]) * np.cos(np.pi * np.array([9.25, 10])),
    )


def test_the_seasons_that_auto_took_are_modes_too(tmp_path):
    times = pd.date_range("2001", periods=240, freq="MS")
    data, normal = seasonal(times, 12)
    xdmd.fit(data).save(tmp_path / "model.nc")
    model = xdmd.load(tmp_path / "model.nc")
    table = model.mode_table
    assert table.period[table.share.idxmax()] == pytest.approx(365.2425)
    assert 0.85 < table.share.sum() < 1 + 1e-12
    annual = model.select(abs(table.period - 365.2425) < 1)
    assert len(annual.eigenvalues) == 2
    assert rmse(annual.reconstruct(), normal(np.arange(240))) < 0.3
    assert rmse(annual.forecast(12), normal(np.arange(240, 252))) < 0.3
    assert rmse(model.forecast(times=["2031-04-16"]), normal([363.5])) < 0.3
    assert model.select([]).forecast(12).std("time").max() < 1e-9
    close(model.project(data[100:130])[-10:], model.dynamics[120:130], 1e-9)


@pytest.mark.parametrize("labels", ["member", pd.Index(["a", "b", "c"], name="member")])
def test_members_are_forecast_followed_and_rebuilt_under_their_labels(labels, tmp_path):
    runs = [two_waves(TIME[:40] + shift).assign_coords(time=TIME[:40]) for shift in (0, 1.3, 2.1)]
    data = xr.concat(runs, labels).transpose("time", ...)
    xdmd.fit(data[:30]).save(tmp_path / "model.nc")
    model = xdmd.load(tmp_path / "model.nc")
    xr.testing.assert_allclose(model.forecast(10), data[30:], atol=1e-9)
    xr.testing.assert_allclose(model.interval(2)[0], data[30:32], atol=1e-8)
    xr.testing.assert_allclose(model.reconstruct(), data[:30], atol=1e-9)
    xr.testing.assert_allclose(model.project(data[:30]), model.dynamics, atol=1e-9)
    assert model.forecast(times=[3.33]).dims == ("time", "member", "x")
    assert "member" not in model.modes.dims


def test_a_large_reconstruction_is_lazy(monkeypatch):
    data = two_waves(TIME)
    model = xdmd.fit(data)
    monkeypatch.setattr(Budget, "kept", 1000)
    assert model.reconstruct().chunks
    close(model.reconstruct(), data)


def test_a_file_of_version_1_gives_what_it_can():
    model = xdmd.load(ROOT / "tests/formats/version_1/several.xdmd")
    with pytest.warns(xdmd.ModelWarning, match="refit"):
        assert model.mode_table.share.isna().all() and model.mode_table.amplitude.notna().all()
    for needs_refit in (lambda: model.dynamics), model.reconstruct:
        with pytest.raises(xdmd.InputError, match=r"version 1.*refit"):
            needs_refit()
    ahead = model.forecast(4)
    xr.testing.assert_allclose(model.select(slice(None)).forecast(4), ahead, atol=1e-7)
    close(model.project(ahead)[1], model.project(ahead)[0] * model.eigenvalues, 1e-8)


def uneven_times(seed):
    return np.sort(np.random.default_rng(seed).uniform(0, 20, 100))


@pytest.mark.parametrize("seed", range(4))
def test_waves_at_random_times_give_their_frequencies(seed):
    data = two_waves(uneven_times(seed))
    noisy = data + 0.01 * float(data.std()) * np.random.default_rng(seed).standard_normal(
        data.shape
    )
    with pytest.warns(xdmd.ModelWarning, match="continuous time"):
        model = xdmd.fit(noisy)
    table = model.mode_table.nlargest(4, "share")
    np.testing.assert_allclose(np.sort(table.frequency)[2:], [0.31, 0.74], rtol=1e-3)
    assert rmse(model.forecast(times=[21.3, 25]), two_waves(np.array([21.3, 25]))) < 0.02
    assert rmse(model.reconstruct() - data, 0) < 0.02 and model.dynamics.sizes["time"] == 100


def test_one_sensor_at_random_times_gives_its_frequencies():
    with undoubted():
        model = xdmd.fit(two_waves(uneven_times(0))[:, 3])
    close(np.sort(model.frequencies)[-2:], [0.31, 0.74], 1e-5)


def test_a_named_variant_resamples_and_reports_what_that_costs():
    times = np.cumsum(0.05 * (1.5 + np.sin(np.arange(200) / 20)))
    with pytest.warns(xdmd.ModelWarning, match="resampled.*RMS error"):
        model = xdmd.fit(two_waves(times) - 5 - np.sin(3 * X), "dmd", 4)
    close(np.sort(model.frequencies)[2:], [0.31, 0.74], 1e-5)
    assert model.dt == pytest.approx(np.diff(times).mean())


@pytest.mark.parametrize("variant", ["auto", "dmd"])
def test_a_last_output_off_the_step_costs_only_its_pair(variant):
    data = two_waves(np.append(TIME[:30], 2.94))
    with pytest.warns(xdmd.ModelWarning, match=r"uneven at 1 place.*after time 2\.9;"):
        model = xdmd.fit(data, variant)
    xr.testing.assert_allclose(
        model.forecast(5), two_waves(2.94 + 0.1 * np.arange(1, 6)), atol=1e-9
    )
    xr.testing.assert_allclose(model.reconstruct(), data, atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_eigenvalues_of_noisy_waves_are_as_close_as_bopdmds(seed):
    pydmd = pytest.importorskip("pydmd")
    data = 2 * wave(TIME, 1, 0.31, -0.05) + wave(TIME, 2, 0.74)
    data += 0.3 * np.random.default_rng(seed).standard_normal(data.shape)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = pydmd.BOPDMD(svd_rank=4).fit(data.T, TIME).eigs
    model = xdmd.fit(data, dt=0.1)
    exact = np.array([[-0.05 + 0.62j * np.pi], [1.48j * np.pi]])
    ours = model.growth_rates + 2j * np.pi * model.frequencies
    misses = [np.linalg.norm(abs(found - exact).min(axis=1)) for found in (ours, theirs)]
    assert misses[0] < 1.1 * misses[1] < 0.01


def test_between_steps_the_seasons_keep_their_curve():
    def forced(time):
        return np.exp(-0.1 * time) + np.cos(2 * np.pi * time / 7)

    with undoubted():
        model = xdmd.fit(forced(np.arange(40.0)), "xdmd", periods=[7])
    close(model.forecast(times=[39.5, 45.2]), forced(np.array([39.5, 45.2])), 1e-8)
