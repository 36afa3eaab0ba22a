"""The paper's formulas to the letter, with the pseudo-inverse and the N by N operator formed.

pinv(X) has entries of size 1 / s_min, whose rounding Y no longer cancels. That, not the size of
the operator, costs the digits: the same matrix made as (Y V / s) Uᵀ keeps nearly all of them.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xdmd.dynamics.variants import PAPER_VARIANTS

#: How the names of the series begin: Y @ pinv(X) as in the paper, and (Y V / s) @ Uᵀ.
LITERAL, REORDERED = "dense_", "dense_svd_"
#: Up to this many points the SVD is whole and each step a product. Above it both would take
#: minutes, and give way to shortcuts that differ from them by rounding alone.
SMALL = 2000
#: A sketch is wide enough when its spectrum ends this far below the cut of `pinv`.
_MARGIN = 0.01
#: What a step may leave out, relative to the state: about the rounding of one dense product.
_NEGLIGIBLE = 1e-15


def _cut(shape: tuple[int, ...], largest: float) -> float:
    """The tolerance of MATLAB's `pinv`."""
    return max(shape) * float(np.spacing(largest))


def leading_svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The SVD down to well below the cut, from a random sketch of the range if that is cheaper."""
    random, width = np.random.default_rng(0), 128
    while 2 * width < min(matrix.shape):
        span = np.linalg.qr(matrix @ random.standard_normal((matrix.shape[1], width)))[0]
        left, values, right = np.linalg.svd(span.T @ matrix, full_matrices=False)
        if values[-1] < _MARGIN * _cut(matrix.shape, values[0]):
            return span @ left, values, right
        width *= 2
    return np.linalg.svd(matrix, full_matrices=False)


@dataclass(frozen=True)
class DenseMap:
    #: [A, b] or [B, b], with b = 0 for a variant without a bias.
    matrix: np.ndarray
    residual: bool
    rank: int

    @classmethod
    def fit(
        cls, x: np.ndarray, y: np.ndarray, variant: str, way: str = LITERAL, rank: int | None = None
    ) -> "DenseMap":
        """For snapshots in columns; by default with the rank that MATLAB's `pinv` keeps."""
        bias, residual = PAPER_VARIANTS[variant]
        augmented = x if bias == "none" else np.vstack([x, np.ones(x.shape[1])])
        left, values, right = (
            leading_svd(augmented) if len(x) > SMALL else np.linalg.svd(augmented, False)
        )
        kept = int((values > _cut(augmented.shape, values[0]))[:rank].sum())
        left, values, right = left[:, :kept], values[:kept], right[:kept]
        if bias == "none":
            left = np.vstack([left, np.zeros(kept)])
        del augmented
        target = y - x if residual else y
        if way == LITERAL:
            return cls(target @ (right.T @ (left * (1 / values)).T), residual, kept)
        return cls((target @ right.T / values) @ left.T, residual, kept)

    def step(self, states: np.ndarray) -> np.ndarray:
        """Of one state, or of states in rows."""
        change = states @ self.matrix[:, :-1].T + self.matrix[:, -1]
        return states + change if self.residual else change

    def run(self, start: np.ndarray, steps: int) -> np.ndarray:
        """`start` and the `steps` states after it."""
        with np.errstate(over="ignore", invalid="ignore"):
            if len(start) > SMALL:
                return self.run_in_krylov_space(start, steps)
            states = [start]
            for _ in range(steps):
                states.append(self.step(states[-1]))
            return np.array(states)

    def run_in_krylov_space(self, start: np.ndarray, steps: int) -> np.ndarray:
        """The same run from far fewer products with the same matrix, by Arnoldi's process.

        The states [x, 1] stay in the span of a few vectors, whose images are known. The span grows
        whenever a step would leave it by more than rounding.
        """
        first = np.append(start, 1)
        basis = (first / np.linalg.norm(first))[None]
        images, outside = np.empty((1, 0)), first
        path = [np.array([np.linalg.norm(first)])]
        for _ in range(steps):
            if images.shape[1] < len(basis):
                outside, inside = np.append(self.matrix @ basis[-1], 0), np.zeros(len(basis))
                outside[-1] = 0 if self.residual else basis[-1, -1]
                for _ in range(2):
                    inside += (overlap := basis @ outside)
                    outside -= overlap @ basis
                images = np.column_stack([images, inside])
            now, size = path[-1], np.linalg.norm(outside)
            following = images @ now + (now if self.residual else 0)
            if size * abs(now[-1]) > _NEGLIGIBLE * np.linalg.norm(now) and len(basis) < len(first):
                basis = np.vstack([basis, outside / size])
                images = np.vstack([images, size * np.eye(len(now))[-1]])
                following = np.append(following, size * now[-1])
            path.append(following)
        padded = np.array([np.pad(state, (0, len(basis) - len(state))) for state in path])
        return padded @ basis[:, :-1]

    def predict(self, initial: xr.Dataset, steps: int, inputs: object) -> xr.Dataset:
        """`initial`, which has one time, and the `steps` states after it. Inputs are not used."""
        start = np.concatenate([field.values.ravel() for field in initial.values()])
        parts = np.split(self.run(start, steps), len(initial), axis=1)
        return xr.Dataset(
            {
                name: (field.dims, part.reshape(-1, *field.shape[1:]))
                for (name, field), part in zip(initial.items(), parts, strict=True)
            }
        )
