"""The paper's formulas to the letter, with the N by N operator formed.

This is how the paper computes, and it is here only to show what that round-off costs.
"""

import numpy as np
import xarray as xr


def dense_map(x: np.ndarray, y: np.ndarray, bias: bool, residual: bool) -> tuple[np.ndarray, int]:
    """[A, b] or [B, b] for snapshots in columns, and the rank that MATLAB's `pinv` keeps."""
    augmented = np.vstack([x, np.ones(x.shape[1])]) if bias else x
    values = np.linalg.svd(augmented, compute_uv=False)
    cut = max(augmented.shape) * np.spacing(values[0])
    matrix = (y - x if residual else y) @ np.linalg.pinv(augmented, rtol=cut / values[0])
    return matrix if bias else np.hstack([matrix, np.zeros((len(x), 1))]), int((values > cut).sum())


def dense_predict(
    matrix: np.ndarray, residual: bool, initial: xr.Dataset, steps: int, inputs: object
) -> xr.Dataset:
    """`initial`, which has one time, and the `steps` states after it. Inputs are not used."""
    states = [np.concatenate([field.values.ravel() for field in initial.values()])]
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(steps):
            change = matrix[:, :-1] @ states[-1] + matrix[:, -1]
            states.append(states[-1] + change if residual else change)
    parts = np.split(np.array(states), len(initial), axis=1)
    return xr.Dataset(
        {
            name: (field.dims, part.reshape(-1, *field.shape[1:]))
            for (name, field), part in zip(initial.items(), parts, strict=True)
        }
    )
