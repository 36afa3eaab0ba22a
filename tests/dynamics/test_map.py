"""The map's roll-out, forcing and eigenvalues, against its recursion with dense matrices."""

from dataclasses import replace

import numpy as np
import pytest
from records import draws
from support import close

from xdmd.data.cycle import Cycle
from xdmd.dynamics.autoregression import Autoregression, running_level
from xdmd.dynamics.map import Map
from xdmd.dynamics.signals import Signals
from xdmd.dynamics.spectrum import Spectrum, companion, radius, summed
from xdmd.dynamics.terms import Coupling, Forcing, SeasonalCoupling

SIZE, RANK, PERIOD = 5, 2, 7.3
FORMS = {
    "plain": {},
    "lags": {"lags": 3},
    "many lags": {"lags": 140},
    "level": {"lags": 2, "rate": 0.1},
    "cycle": {"lags": 2, "cycle": True},
    "season": {"cycle": True, "season": True},
    "inputs": {"lags": 2, "offsets": (1, 0, -2)},
    "complex": {"lags": 3, "complex_": True, "cycle": True},
    "all": {"lags": 3, "rate": 0.05, "cycle": True, "season": True, "offsets": (1, -1)},
}


def cycle_at(phase):
    return [np.cos(2 * np.pi * phase / PERIOD), np.sin(2 * np.pi * phase / PERIOD), phase]


class System:
    """A random map, and the same written out with a dense matrix for each lag."""

    def __init__(self, lags=1, rate=0.0, cycle=False, season=False, offsets=(), complex_=False):
        self.random = random = np.random.default_rng(lags)
        self.lags, self.rate, self.cycle, self.offsets = lags, rate, cycle, offsets
        signals = Signals(Cycle.of([PERIOD] * cycle, 1, cycle), 2 * bool(offsets), offsets or (0,))
        alpha, reach = random.uniform(-0.7, 0.7, lags) / lags, min(lags, 2)
        self.directions = lift = np.linalg.qr(draws(random, SIZE, RANK, complex_=complex_))[0]
        matrix = 0.15 * draws(random, RANK, reach * RANK, complex_=complex_)
        self.pushes = draws(random, SIZE, signals.size, complex_=complex_)
        self.normal = draws(random, SIZE, 1 + 3 * cycle, complex_=complex_)
        terms = [Coupling(lift, matrix), Forcing(self.pushes)]
        self.blocks = [weight * np.eye(SIZE) for weight in alpha]
        for lag, block in enumerate(np.hsplit(matrix, reach)):
            self.blocks[lag] = self.blocks[lag] + lift @ block @ lift.conj().T
        self.seasonal = []
        if season:
            matrix = 0.2 * draws(random, RANK, 2 * RANK)
            terms.append(SeasonalCoupling(lift, matrix, signals.of_cycle[1:3]))
            self.seasonal = [lift @ block @ lift.conj().T for block in np.hsplit(matrix, 2)]
        shared, drive = Autoregression(alpha, rate), np.zeros((RANK, signals.size))
        read = lift.conj().T
        self.map = Map(shared, tuple(terms), signals, read, drive, np.ones(RANK), 0.0, self.normal)

    def of_time(self, phase):
        return cycle_at(phase) if self.cycle else []

    def run(self, state, phase, steps, inputs):
        """`inputs` has a row for each step from the earliest that the first step reads."""
        fields, path = list(state.reshape(-1, SIZE)), []
        level = fields.pop() if self.rate else 0
        for step in range(steps):
            first = step - min([0, *self.offsets])
            known = [value for offset in self.offsets for value in inputs[first + offset]]
            now = self.of_time(phase + step)
            new = self.pushes @ [1, *known, *now] + np.hstack(self.blocks) @ np.hstack(fields)
            for block, factor in zip(self.seasonal, now, strict=False):
                new = new + factor * block @ fields[0]
            path.append(self.normal @ [1, *self.of_time(phase + step + 1)] + level + new)
            fields, level = [new, *fields[:-1]], level + self.rate * new
        return np.array(path)

    def eigenvalues(self):
        size = SIZE * self.lags
        return np.linalg.eigvals(np.vstack([np.hstack(self.blocks), np.eye(size - SIZE, size)]))


@pytest.mark.parametrize("leads", [[1], [1, 2, 5, 9], [3, 150, 300], range(1, 301)], ids=len)
@pytest.mark.parametrize("form", FORMS)
def test_a_roll_is_the_dense_recursion(form, leads):
    system, leads, phases = System(**FORMS[form]), np.array(leads), np.array([-11.0, 2.5])
    fitted, steps = system.map, leads[-1]
    start = draws(system.random, fitted.shared.fields * SIZE, 2, complex_=form == "complex")
    inputs = draws(system.random, steps + 4, 2, 2)
    signals = fitted.signals.at(np.arange(steps + 1)[:, None] + phases, inputs)
    rolled = fitted.roll(start, leads, phases, signals)
    for column in range(2):
        path = system.run(start[:, column], phases[column], steps, inputs[..., column])
        close(rolled[:, column], path[leads - 1])


@pytest.mark.parametrize("steps", [5, 400])
@pytest.mark.parametrize("alpha", [0, 1])
@pytest.mark.parametrize(
    ("stacked", "cycle", "complex_"), [(1, 0, 0), (1, 1, 1), (3, 0, 1), (3, 1, 0)]
)
def test_a_roll_of_two_factors_is_the_dense_recursion(stacked, cycle, complex_, alpha, steps):
    random, signals = np.random.default_rng(0), Signals(Cycle.of([PERIOD] * cycle, 1, bool(cycle)))
    read = np.linalg.qr(draws(random, stacked * SIZE, 4, complex_=complex_))[0].conj().T
    inner = 0.99 * np.linalg.qr(draws(random, 4, 4))[0] - alpha * np.eye(4)
    outside = draws(random, stacked * SIZE, 4)
    lift = read.conj().T @ (inner - read @ outside) + outside
    drive, start = draws(random, 4, signals.size), draws(random, stacked * SIZE, 1)
    fitted = Map.factored(lift, read, drive, alpha, np.ones(4), 0.0, signals, stacked)
    state, path = start[:, 0], []
    for step in range(steps):
        known = [1, *cycle_at(step - 4)] if cycle else [1]
        state = alpha * state + lift @ (read @ state + drive @ known)
        path.append(state[:SIZE])
    leads = np.arange(1, steps + 1)
    close(fitted.roll(start, leads, np.array([-4.0]))[:, 0], path)
    close(fitted.later(6.5).roll(start, leads, np.array([-10.5]))[:, 0], path)
    close(fitted.forcing(), (lift @ drive)[:SIZE])


@pytest.mark.parametrize("form", FORMS)
def test_a_later_map_is_the_same_at_the_same_times(form):
    system, leads = System(**FORMS[form]), np.arange(1, 12)
    start = draws(system.random, system.map.shared.fields * SIZE, 1)
    path = system.run(start[:, 0], 17.25, 11, np.zeros((20, 2)))
    close(system.map.later(17.25).roll(start, leads)[:, 0], path)


@pytest.mark.parametrize("form", ["plain", "lags", "cycle", "inputs", "complex"])
def test_the_forcing_is_what_a_step_adds_to_snapshots_of_zero(form):
    system, inputs = System(**FORMS[form]), np.random.default_rng(0).standard_normal((4, 2))
    for phase in -3.0, 0.0, 4.5:
        normals = [system.normal @ [1, *system.of_time(phase - lag)] for lag in range(system.lags)]
        signals = system.map.signals.at(np.array([[phase]]), inputs[..., None])[0, 0]
        close(system.map.forcing() @ signals, system.run(-np.hstack(normals), phase, 1, inputs)[0])


@pytest.mark.parametrize("form", ["plain", "lags", "season", "complex"])
def test_the_eigenvalues_are_those_of_the_dense_map(form):
    system = System(**FORMS[form])
    dense, factors = system.eigenvalues(), companion(system.map, system.directions, np.ones(RANK))
    found = Spectrum(factors, 9).eigenvalues
    assert len(found) == RANK * system.lags
    assert abs(found[:, None] - dense).min(axis=1).max() < 1e-9
    assert radius(system.map) == pytest.approx(abs(dense).max())


@pytest.mark.parametrize("growth", [0.99, 1.002])
def test_the_radius_of_many_lags_is_found_without_their_eigenvalues(growth):
    system = System(lags=110)
    turn = growth * np.array([[0.8, -0.6], [0.6, 0.8]])
    shared, terms = Autoregression(np.zeros(110)), (Coupling(system.directions, turn),)
    assert radius(replace(system.map, shared=shared, terms=terms)) == pytest.approx(growth)


def test_the_steady_state_is_a_fixed_point_of_all_lags():
    system = System(lags=3)
    steady = Spectrum(summed(system.map), 9).steady_state(np.ones((SIZE, 1)), 1.0)
    close(sum(system.blocks) @ steady + system.pushes[:, 0], steady)


def test_a_state_holds_the_departures_from_the_exponential_mean_and_that_mean():
    system = System(lags=2, rate=0.1)
    anomalies = draws(system.random, system.map.delays, SIZE)
    levels = [np.zeros(SIZE)]
    for anomaly in anomalies:
        levels.append(0.9 * levels[-1] + 0.1 * anomaly)
    close(running_level(anomalies, 0.1), levels[:-1])
    fields = [anomalies[-1] - levels[-2], anomalies[-2] - levels[-3], levels[-1]]
    close(system.map.state(anomalies[::-1, None])[:, 0], np.hstack(fields))
