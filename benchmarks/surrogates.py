"""Parameters and quadratic terms, beside peers whose settings are tuned against the truth."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import count, product

import numpy as np
import opinf
from pydmd import DMD, ParametricDMD
from scipy.interpolate import RBFInterpolator

import xdmd
from benchmarks import systems
from benchmarks.common import header, row, timed
from benchmarks.systems import Study
from xdmd.problems.navier_stokes import NavierStokes

RANKS, RIDGES = (5, 8, 12, 16, 20, 30), (1e-8, 1e-5, 1e-3, 1e-2, 1e-1, 1)


class _Pod:
    """The reduction that ParametricDMD asks for."""

    def __init__(self, study: Study, rank: int) -> None:
        self.basis = np.linalg.svd(np.vstack(study.runs), full_matrices=False)[2][:rank].T

    def fit(self, snapshots: np.ndarray) -> "_Pod":
        return self

    def reduce(self, snapshots: np.ndarray) -> np.ndarray:
        return self.basis.T @ snapshots

    def expand(self, coefficients: np.ndarray) -> np.ndarray:
        return self.basis @ coefficients


class _Rbf:
    """The interpolation that ParametricDMD asks for."""

    def __init__(self, kernel: str) -> None:
        self.kernel = kernel

    def fit(self, points: np.ndarray, values: np.ndarray) -> None:
        self.predict = RBFInterpolator(points, values.real, kernel=self.kernel)


def _points(study: Study, scale: np.ufunc = np.positive) -> list[np.ndarray]:
    """The known and the new values, with the known from 0 to 1."""
    known, new = (scale(np.column_stack(list(v.values()))) for v in (study.known, study.new))
    return [(points - known.min(axis=0)) / np.ptp(known, axis=0) for points in (known, new)]


def _pydmd(study: Study) -> Iterator[np.ndarray]:
    kernels, scales = ("cubic", "quintic"), (np.positive, np.log)
    for rank, kernel, scale, apart in product(RANKS, kernels, scales, (False, True)):
        known, new = _points(study, scale)
        each = [DMD(svd_rank=1 - 1e-12, opt=True) for _ in known]
        model = ParametricDMD(each if apart else each[0], _Pod(study, rank), _Rbf(kernel))
        with suppress(np.linalg.LinAlgError):
            model.fit(study.runs.swapaxes(1, 2), known)
            model.parameters = new
            yield model.reconstructed_data.swapaxes(1, 2)


def _opinf_models(study: Study, ridge: float) -> list:
    solver, operators = partial(opinf.lstsq.L2Solver, ridge), opinf.operators
    if not study.known:
        return [opinf.models.ContinuousModel("cAH", solver())]

    def affine(values: np.ndarray) -> np.ndarray:
        return np.append(1, values)

    def terms(*more: object) -> list:
        linear = operators.AffineLinearOperator(affine, len(study.known) + 1)
        return [operators.ConstantOperator(), linear, *more]

    return [
        opinf.models.ParametricContinuousModel(chosen, solver())
        for chosen in (terms(), terms(operators.QuadraticOperator()))
    ]


def _opinf_path(flow: object, start: np.ndarray, times: np.ndarray) -> np.ndarray:
    """A roll-out. One that runs away would take the solver for ever, and is given up."""
    steps = count()

    def watch(_: float, state: np.ndarray, *__: object) -> float:
        if next(steps) > 10 * len(times) or not abs(state).max() < 1e4:
            raise OverflowError
        return 1.0

    path = flow.predict(start, times, method="LSODA", rtol=1e-7, atol=1e-9, events=watch)
    if path.shape[1] < len(times):
        raise OverflowError
    return path


def _opinf(study: Study) -> Iterator[np.ndarray]:
    times = study.dt * np.arange(study.truth.shape[1])
    for rank in RANKS:
        pod = _Pod(study, rank)
        states = [pod.reduce(run.T) for run in study.runs]
        rates = [opinf.ddt.ddt_uniform(run, study.dt, 6) for run in states]
        for model in (model for ridge in RIDGES for model in _opinf_models(study, ridge)):
            if study.known:
                known, new = _points(study)
                flows = map(model.fit(known, states, rates).evaluate, new)
            else:
                flows = [model.fit(np.hstack(states), np.hstack(rates))] * len(study.truth)
            starts = zip(flows, pod.reduce(study.truth[:, 0].T).T, strict=True)
            with suppress(OverflowError):
                yield np.array([pod.expand(_opinf_path(*start, times)).T for start in starts])


def _percent(error: float) -> str:
    return f"{float(f'{100 * error:.2g}'):g}%"


def _best(study: Study, guesses: Iterator[np.ndarray]) -> str:
    return _percent(min(map(study.error, guesses), default=np.inf))


def _predicted(study: Study, model: xdmd.Model) -> str:
    steps = study.truth.shape[1] - 1
    return _percent(study.error(np.array([model.predict(run[0], steps) for run in study.truth])))


def sweeps() -> None:
    names = ("xdmd", "its held-out error", "fit (s)", "runs pooled", "ParametricDMD", "opinf")
    header("sweep", "noise", *names)
    for make in systems.SWEEPS:
        clean = make()
        for noise, study in ("none", clean), ("1%", clean.noisy(0.01)):
            fit = partial(xdmd.fit, list(study.runs), dt=study.dt)
            seconds, model = timed(partial(fit, parameters=study.known), 1)
            error = study.error(model.simulate(study.new, initial=study.truth[:, 0]))
            held_out = model.parameters.query("inner")["held_out_error"].mean()
            ours = _percent(error), _percent(held_out), f"{seconds:.1f}", _predicted(study, fit())
            row(
                make.__name__,
                noise,
                *ours,
                _best(study, _pydmd(study)),
                _best(study, _opinf(study)),
            )


def quadratic() -> None:
    header("system", "noise", "`degree=2`", "fit (s)", "default", "fit (s)", "opinf")
    for make in systems.QUADRATIC:
        clean = make()
        for noise, study in ("none", clean), ("1%", clean.noisy(0.01)):
            horizon, cells = study.truth.shape[1] - 1, []
            fit = partial(xdmd.fit, list(study.runs), dt=study.dt, horizon=horizon)
            for degree in 2, 1:
                seconds, model = timed(partial(fit, degree=degree), 1)
                cells += [_predicted(study, model), f"{seconds:.1f}"]
            row(make.__name__, noise, *cells, _best(study, _opinf(study)))


def wake() -> None:
    """A Monte Carlo study of the cylinder's wake, beside one run of its solver."""

    def solve(viscosity: float) -> object:
        return NavierStokes(viscosity=viscosity, dt=0.003, steps=1000).solve()["speed"][::5]

    known = 1 / np.linspace(500, 800, 5)
    solver_seconds, truth = timed(partial(solve, 1 / 680), 1)
    model = xdmd.fit([solve(value) for value in known], parameters={"viscosity": known})
    guess = model.simulate({"viscosity": 1 / 680})[0].values
    error = np.linalg.norm(guess - truth.values) / np.linalg.norm(truth.values)
    sensors = model.at(x=np.linspace(0.5, 1.9, 20), y=0.55)
    draws = {"viscosity": np.random.default_rng(0).uniform(known.min(), known.max(), 1000)}
    header("wake: error", "1,000 viscosities at 20 sensors (s)", "one run of the solver (s)")
    row(
        _percent(error),
        f"{timed(partial(sensors.simulate, draws), 1)[0]:.2f}",
        f"{solver_seconds:.1f}",
    )


def run() -> None:
    sweeps()
    quadratic()
    wake()
