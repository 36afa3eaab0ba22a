"""A program written against the releases: every name, argument, flag and config key of them."""

import inspect
import pickle
from operator import attrgetter

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from matplotlib.figure import Figure
from support import ROOT, affine_system, close, undoubted

import xdmd
from xdmd.cli.command import main
from xdmd.options import OPTIONS
from xdmd.pipeline import config_file

MATRIX, BIAS, STATES = affine_system()
PUMP = np.random.default_rng(0).random(len(STATES))
DATA = xr.Dataset(
    {"u": (("step", "x"), STATES), "pump": ("step", PUMP), "area": ("x", np.arange(1.0, 7))},
    {"x": np.arange(6.0)},
)
SHARED = {"variables": ["u"], "weights": "area", "scale": True, "dt": 0.5, "memory": "2GB"}
SERIES = SHARED | {"dim": "step", "delays": 1, "missing": "drop", "inputs": ["pump"]}

CONFIG = """
run: [own]
memory: 2GB
scheduler: null
experiments:
  own:
    data: {path: [own.nc], variables: [u], dim: step, inputs: [pump]}
    train: 30
    variants: [dmd, gdmd, rdmd, xdmd, auto]
    rank: noise
    delays: 2
    weights: area
    scale: true
    missing: interpolate
    interpolation: {pairs: 10, seed: 1}
    start: last
    memory: 1GB
    threads: 2
  heat:
    problem: {name: diffusion_1d, dx: 0.05, dt: 0.01, steps: 30, seed: 1, diffusivity: 0.2,
              source: exponential, boundary: dirichlet, ends: [1, 2], initial: uniform,
              forcing: true, hold: 3, tests: [shifted_gaussian, new_schedule]}
    rtol: 1e-8
    dense: true
    timed: true
  noisy: {noise: {twin: heat, level: 0.01, seed: 1}}
  a: {problem: {name: advection_1d, velocity: 1, diffusivity: 0.1, tests: [one_plume, two_plumes]}}
  b: {problem: {name: cavity, triangles: 200, diffusivity: 1}}
  c: {problem: {name: navier_stokes, viscosity: 0.002, spin_up: 1, kick: 0.1}}
  d: {problem: {name: burgers, viscosity: 0.01}}
  e: {problem: {name: advection_2d, velocity: -2.75, diffusivity: 0.5, members: 9, lag: 4}}
  water:
    problem: {name: groundwater, velocity: 0.5, porosity: 0.3, dispersion: 0.5, inflow: 0.1,
              heterogeneity: 1, correlation_length: 10, strength: 50, radius: 2,
              x_range: [5, 20], y_range: [10, 50], tests: [line_source]}
    blocks: 2
  found:
    inversion: {surrogate: water, wells: 5, noise: 0.1, releases: 1, walkers: 8, steps: 100,
                seed: 1}
"""


def test_the_functions_and_the_model(tmp_path):
    model = xdmd.fit(data=DATA, variant="xdmd", rank=None, rtol=None, **SERIES)
    model.save(path=tmp_path / "model.nc")
    model = xdmd.load(path=tmp_path / "model.nc", memory="2GB")
    assert isinstance(model, xdmd.Model) and xdmd.__version__
    assert (model.variant, model.method, model.rank, model.delays) == ("xdmd", "xdmd", 7, 1)
    assert (model.dt, model.time_units, model.diagnostics) == (0.5, "", ())
    first, following = DATA.isel(step=0), STATES[-1] @ MATRIX.T + BIAS
    close(model.predict(initial=first, steps=3, inputs=PUMP)["u"], STATES[:4])
    close(model.forecast(steps=1, inputs=PUMP)["u"], [following])
    lower, upper = model.interval(steps=1, level=0.9, inputs=PUMP)
    close((lower + upper)["u"] / 2, [following])
    for sensors in model.at(points=[2]), model.at(x=[2.0]):
        close(sensors.predict(initial=first, steps=3, inputs=PUMP)["u"], STATES[:4, 2:3])
    close(model.bias["u"], BIAS)
    close(model.source["u"], 2 * BIAS)
    close(model.footprints["u"].sel(input="pump"), np.zeros(6))
    close(model.steady_state()["u"], np.linalg.solve(np.eye(6) - MATRIX, BIAS))
    close(np.exp((model.growth_rates + 2j * np.pi * model.frequencies) / 2), model.eigenvalues)
    swing = model.amplitudes @ model.modes["u"].transpose("mode", "x").values
    close(swing + model.steady_state()["u"].values, STATES[0])
    assert model.residuals.max() < 1e-8
    assert {"method", "rank", "delays", "damping", "error", "chosen"} <= set(model.selection)
    assert isinstance(xdmd.plot.spectrum(model=model), Figure)
    assert isinstance(xdmd.plot.modes(model=model, count=2, variable="u"), Figure)
    assert isinstance(xdmd.plot.source(model=model, variable="u"), Figure)

    models = xdmd.fit_variants(data=DATA, variants=("gdmd", "auto"), rank=None, rtol=0, **SERIES)
    close(models["auto"].bias["u"], BIAS)
    x, y = DATA.isel(step=slice(-1)), DATA.isel(step=slice(1, None))
    paired = xdmd.fit_pairs(x, y, "step", "gdmd", None, rtol=1e-12, inputs=None, **SHARED)
    close(paired.at([0]).response(steps=1)[1], BIAS[:1])
    assert issubclass(xdmd.InputError, ValueError) and issubclass(xdmd.ModelWarning, Warning)


def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_netcdf("own.nc")
    DATA[["pump"]].rename(step="time").to_netcdf("pump.nc")
    assert xdmd.open_snapshots(paths="own.nc", variables="u", dim="step", memory="2GB")["u"].chunks
    fit = "fit own.nc --variant xdmd --var u --dim step --dt 0.5 --delays 1 --weights area --scale"
    with undoubted():
        for line in [
            f"{fit} --rank 7 --missing drop --input pump --memory 2GB --quiet --output model.nc",
            f"{fit} --rtol 1e-12 --input pump -q -o model.nc",
            "forecast model.nc --steps 2 --interval 0.9 --inputs pump.nc --output ahead.nc -q",
            "info model.nc --plots figures --output modes.nc --memory 2GB --quiet",
        ]:
            assert main(line.split()) == 0, line
    ahead, modes = xr.load_dataset("ahead.nc"), xr.load_dataset("modes.nc")
    close(ahead["u"][0], STATES[-1] @ MATRIX.T + BIAS)
    assert {"u_lower", "u_upper"} <= set(ahead)
    assert {"u_source", "u_mode_real", "u_mode_imag", "eigenvalue_real", "frequency"} <= set(modes)
    assert {"modes", "source", "spectrum"} <= {path.stem for path in tmp_path.glob("figures/*")}


def test_the_config_keys():
    defaults = config_file.read_yaml(ROOT / "config.yaml")
    own = config_file.validate(config_file.merge(defaults, yaml.safe_load(CONFIG))).experiments[
        "own"
    ]
    assert (own.rank, own.delays, own.data.inputs, own.scale) == ("noise", 2, ["pump"], True)


@pytest.mark.parametrize("function", ["fit", "fit_variants", "fit_pairs"])
def test_the_signatures_spell_out_the_declared_options(function):
    parameters = inspect.signature(getattr(xdmd, function)).parameters
    lacking = (
        {"delays", "missing", "members", "horizon", "periods", "trend", "parameters", "degree"}
        if function == "fit_pairs"
        else set()
    )
    assert set(OPTIONS) - set(parameters) == lacking
    assert set(parameters) - set(OPTIONS) <= {"data", "x", "y", "variant", "variants"}
    assert all(f"{name}: " in xdmd.fit.__doc__ for name in OPTIONS)


# What the second release added.

DAYS = pd.date_range("2020-01-01", periods=90)
WEEKLY = xr.DataArray(
    5 + np.cos(2 * np.pi * np.arange(90)[:, None] / 7 + np.arange(4)) + np.arange(90)[:, None] / 50,
    {"time": DAYS, "x": np.arange(4.0)},
    name="u",
)
SEASONS = {"horizon": 5, "periods": [7], "trend": True, "engine": None, "members": False}
#: The arguments that may be given by position.
POSITIONAL = {
    "fit": "data variant rank",
    "fit_variants": "data variants rank",
    "fit_pairs": "x y dim variant rank",
    "load": "path",
    "open_snapshots": "paths",
    "backtest": "data horizon origins",
    "Model.predict": "self initial steps inputs",
    "Model.forecast": "self steps inputs",
    "Model.interval": "self steps level inputs",
    "Model.at": "self points",
    "plot.modes": "model count variable",
    "plot.dynamics": "model count",
    "plot.source": "model variable",
    "plot.skill": "result variable",
    "plot.forecast": "result variable",
}


@pytest.mark.parametrize("name", POSITIONAL)
def test_arguments_keep_their_names_and_places(name):
    released = POSITIONAL[name].split()
    assert list(inspect.signature(attrgetter(name)(xdmd)).parameters)[: len(released)] == released


def test_seasons_and_forecasts_at_any_time():
    with undoubted():
        model = xdmd.fit(WEEKLY[:80], "auto", None, energy=None, missing="refuse", **SEASONS)
        named = xdmd.fit_variants(WEEKLY[:80], ["gdmd"], energy=1.0, **SEASONS)["gdmd"]
        for one in model, named:
            assert (one.periods, one.horizon, one.time_units) == ((7.0,), 5, "days")
            close(one.forecast(10), WEEKLY[80:], 1e-6)
            close(one.forecast(times=DAYS[83:85]), WEEKLY[83:85], 1e-6)
            assert one.source_at(times=DAYS[:3]).shape == (3, 4)
        close(pickle.loads(pickle.dumps(model)).forecast(2), WEEKLY[80:82], 1e-6)
    assert {"method", "rank", "delays", "damping", "cycle", "error", "chosen"} <= set(
        model.selection
    )


def test_modes_in_time_and_models_of_some_modes():
    data = DATA["u"].rename(step="time")
    model = xdmd.fit(data, "gdmd", energy=1.0)
    columns = ["frequency", "period", "growth_rate", "amplitude", "share", "residual"]
    assert list(model.mode_table) == columns and model.dynamics.dims == ("time", "mode")
    close(model.project(data=data), model.dynamics)
    close(model.reconstruct(), STATES, 1e-8)
    for same in model.select(which=np.ones(6, bool)), model.select(range(6)), model.stabilized():
        close(same.forecast(2), model.forecast(2), 1e-8)
    axes = Figure().subplots(3)
    assert isinstance(xdmd.plot.modes(model, 1, "u", polar=True), Figure)
    assert xdmd.plot.dynamics(model=model, count=2, ax=axes[0]) is axes[0].figure
    assert xdmd.plot.source(model, ax=axes[1]) is axes[0].figure
    assert xdmd.plot.modes(model, 1, ax=axes[2]) is axes[0].figure


def test_tables_and_ensembles():
    table = WEEKLY.to_pandas()
    with undoubted():
        forecast = xdmd.fit(table[:80]).forecast(10)
        assert forecast.index.equals(DAYS[80:]) and np.allclose(forecast, table[80:])
        assert isinstance(xdmd.fit(table[0.0]).forecast(1), pd.Series)
        ensemble = xr.concat([WEEKLY, 2 * WEEKLY], "trial")
        forecast = xdmd.fit(ensemble[:, :80], members="trial").forecast(10)
        close(forecast.transpose(*ensemble.dims), ensemble[:, 80:], 1e-6)


def test_a_backtest_and_its_plots():
    noisy = WEEKLY + 0.1 * np.random.default_rng(0).standard_normal(WEEKLY.shape)
    with undoubted():
        result = xdmd.backtest(data=noisy, horizon=3, origins=2, variant="auto", periods=[7])
    assert result["rmse"].dims == ("method", "lead") and result["coverage"].dims == ("lead",)
    assert {"field_rmse", "u_rmse", "u_truth", "u_forecast", "chosen"} <= set(result.variables)
    assert float(result["rmse"].loc["xdmd"].max()) < 0.2 and result.attrs["headline"]
    for plot in xdmd.plot.skill, xdmd.plot.forecast:
        ax = Figure().subplots()
        assert plot(result=result, variable="u", ax=ax) is ax.figure


def test_the_later_flags(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    WEEKLY[:80].to_netcdf("own.nc")
    assert xdmd.open_snapshots("own.nc", engine="netcdf4")["u"].shape == (80, 4)
    seasons = "--horizon 3 --periods 7 --trend --members false --engine netcdf4 -q"
    with undoubted():
        for line in [
            "fit own.nc --variant dmd --energy 0.99 --no-trend --periods -q -o model.nc",
            f"fit own.nc {seasons} --missing refuse --output model.nc",
            f"backtest own.nc {seasons} --origins 2 --report skill.html --output scores.nc",
            *(f"forecast model.nc -n 2 -q -o ahead.{end}" for end in ("csv", "tsv", "pvd", "xdmf")),
            "forecast model.nc -n 2 -q -o ahead.result",
            "fit own.nc --variant dmd -q -o waves.nc",
            "info waves.nc -q --plots figures --output modes.pvd",
        ]:
            assert main(line.split()) == 0, line
    close(xr.load_dataset("ahead.result", engine="netcdf4")["u"], WEEKLY[80:82], 1e-6)
    assert len(pd.read_csv("ahead.csv")) in (2, 8) and "rmse" in xr.load_dataset("scores.nc")
    written = "skill.html ahead.tsv ahead.pvd.steps ahead.xdmf.h5 modes.pvd figures/dynamics.png"
    assert all((tmp_path / name).exists() for name in written.split())


def test_the_later_config_keys():
    later = """
    experiments:
      own:
        data: {path: own.csv, dt: 0.5, engine: netcdf4, members: trial}
        energy: 0.99
        horizon: 5
        periods: [7, 365.25]
        trend: false
        origins: 0
    """
    defaults = config_file.read_yaml(ROOT / "config.yaml")
    config = config_file.validate(config_file.merge(defaults, yaml.safe_load(later)))
    own = config.experiments["own"]
    assert (own.energy, own.horizon, own.periods, own.trend) == (0.99, 5, [7, 365.25], False)
    assert (own.origins, own.data.dt, own.data.members) == (0, 0.5, "trial")
