"""Find a contaminant release from noisy well readings, with a surrogate as the forward model."""

from collections.abc import Callable
from typing import Any

import numpy as np

from xdmd.errors import require_extra
from xdmd.model.model import Model

PARAMETERS = ("x", "y", "strength")
#: From releases (n, 3) to readings (n, wells).
Forward = Callable[[np.ndarray], np.ndarray]


def place_wells(
    problem: Any, count: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Cell indices (y, x): a Latin hypercube over the band that the plumes reach."""
    grid, travel = problem.grid(), problem.velocity * problem.lag
    x = problem.x_range[0] + 0.5 * travel, problem.x_range[1] + 1.25 * travel
    places = []
    for name, (low, high) in ("y", problem.y_range), ("x", x):
        wanted = low + (high - low) * (random.permutation(count) + 0.5) / count
        places.append(abs(grid[name].values - wanted[:, None]).argmin(axis=1))
    return places[0], places[1]


def prior_box(problem: Any) -> np.ndarray:
    """Lower and upper bounds (2, 3): the training box less a margin, and ±50% in strength."""
    margin = np.array([1, -1]) * min(2 * problem.radius, 0.2 * np.ptp(problem.x_range))
    strength = problem.strength * np.array([0.5, 1.5])
    return np.column_stack([problem.x_range + margin, problem.y_range + margin, strength])


def solver(problem: Any, wells: tuple[np.ndarray, np.ndarray]) -> Forward:
    return lambda releases: problem.advance(problem.release(*releases.T))[:, *wells]


def surrogate(model: Model, problem: Any, wells: tuple[np.ndarray, np.ndarray]) -> Forward:
    """The model at the wells. A release is an outer product, so not even it is built as a field."""
    response, offset = model.at(np.column_stack(wells)).response()
    (field,) = (response[name].transpose("x", "y", "sensor").values for name in problem.variables)

    def forward(releases: np.ndarray) -> np.ndarray:
        along_y, along_x = problem.release_profiles(*releases.T)
        reached = np.flatnonzero(along_x.any(axis=0))
        band = slice(reached[0], reached[-1] + 1)
        rows = along_x[:, band] @ field[band].reshape(len(field[band]), -1)
        return (along_y[:, None] @ rows.reshape(len(releases), *field.shape[1:]))[:, 0] + offset

    return forward


def sample(
    forward: Forward, readings: np.ndarray, box: np.ndarray, settings: dict, seed: list[int]
) -> tuple[np.ndarray, dict[str, Any]]:
    """Posterior draws (n, 3) under a uniform prior, and the chain's convergence figures."""
    emcee = require_extra("emcee", "inversion", "the inversion")
    random, walkers, steps = np.random.default_rng(seed), settings["walkers"], settings["steps"]

    def log_posterior(releases: np.ndarray) -> np.ndarray:
        inside = ((releases >= box[0]) & (releases <= box[1])).all(axis=1)
        misfit = ((forward(releases.clip(*box)) - readings) / settings["noise"]) ** 2
        return np.where(inside, -0.5 * misfit.sum(axis=1), -np.inf)

    # Walkers start at the best of many prior draws, so that none is stranded in a poor local mode.
    draws = random.uniform(box[0], box[1], (200 * walkers, 3))
    merit = np.concatenate([log_posterior(part) for part in np.split(draws, 50)])
    start = draws[np.argsort(-merit)[:walkers]]
    moves = [(emcee.moves.DEMove(), 0.8), (emcee.moves.StretchMove(), 0.2)]
    sampler = emcee.EnsembleSampler(walkers, 3, log_posterior, moves=moves, vectorize=True)
    state = emcee.State(start, random_state=np.random.RandomState(seed).get_state())
    sampler.run_mcmc(state, steps)
    chain = sampler.get_chain(discard=steps // 4)
    tau = float(emcee.autocorr.integrated_time(chain, tol=0).max())
    figures = {
        "autocorrelation_time": tau,
        "r_hat": split_r_hat(chain),
        "evaluations": walkers * steps + len(draws),
    }
    figures["converged"] = bool(len(chain) >= 50 * tau and figures["r_hat"] < 1.05)
    return chain.reshape(-1, 3), figures


def split_r_hat(chain: np.ndarray) -> float:
    """Gelman and Rubin's statistic over the halves of all walkers; the worst of the parameters."""
    half = len(chain) // 2
    halves = np.concatenate([chain[:half], chain[half : 2 * half]], axis=1)
    within = halves.var(axis=0, ddof=1).mean(axis=0)
    between = halves.mean(axis=0).var(axis=0, ddof=1)
    return float(np.sqrt((half - 1) / half + between / within).max())
