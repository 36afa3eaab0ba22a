"""The errors of an experiment: one curve for each mode, case and series."""

import numpy as np
import xarray as xr

from xdmd.evaluation.paper.measures import log_error

MODES = ("representation", "extrapolation", "interpolation", "generalizability")
#: The series that answers every test state as it would the training data.
BLIND = "blind"


class Curves:
    def __init__(self, length: int) -> None:
        self._length = length
        self._curves: dict[tuple[str, str, str], tuple[int, np.ndarray]] = {}

    def add(self, key: tuple[str, str, str], rank: int, rows: range, sums: np.ndarray) -> None:
        padded = np.zeros((self._length, 3))
        padded[rows] = sums
        self._curves[key] = rank, padded

    def relative(self, key: tuple[str, str, str]) -> float:
        """Σ|u - û|² / Σ|u|² over a curve."""
        total = self._curves[key][1].sum(axis=0)
        return float(total[0] / total[1])

    def dataset(self) -> xr.Dataset:
        keys = sorted(self._curves, key=lambda key: (MODES.index(key[0]), key[1]))
        sums = np.array([self._curves[key][1] for key in keys])
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            of_steps = np.sqrt(sums[..., 0] / sums[..., 2])
            whole = np.sqrt(sums[..., 0].sum(axis=1) / sums[..., 2].sum(axis=1))
        paper = {"long_name": "log10(|u - prediction|^2 / |u|^2)", "units": "1"}
        rmse = {"long_name": "root mean square error"}
        labels = zip(("mode", "case", "variant"), zip(*keys, strict=True), strict=True)
        return xr.Dataset(
            {
                "log_error": (("curve", "row"), [log_error(curve) for curve in sums], paper),
                "step_rmse": (("curve", "row"), of_steps, rmse),
                "rmse": ("curve", whole, rmse),
                "rank": ("curve", [self._curves[key][0] for key in keys]),
            },
            {name: ("curve", list(values)) for name, values in labels},
        )
