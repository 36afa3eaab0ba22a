"""A program written against release 0.1: every name, argument, flag and config key of it."""

import inspect

import numpy as np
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
        {"delays", "missing", "members", "horizon", "periods", "trend"}
        if function == "fit_pairs"
        else set()
    )
    assert set(OPTIONS) - set(parameters) == lacking
    assert set(parameters) - set(OPTIONS) <= {"data", "x", "y", "variant", "variants"}
    assert all(f"{name}: " in xdmd.fit.__doc__ for name in OPTIONS)
