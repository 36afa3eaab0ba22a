"""One experiment's results, as the claims, the tables and the report read them."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr


@dataclass(frozen=True)
class Result:
    name: str
    data: xr.Dataset
    #: Measured seconds, by what was timed.
    times: dict[str, float]

    @property
    def is_inversion(self) -> bool:
        return "curve" not in self.data.dims

    def info(self, key: str) -> Any:
        """An attribute that holds JSON."""
        return json.loads(self.data.attrs.get(key) or "{}")

    def curves(self, mode: str, case: str | None = None) -> dict[str, xr.Dataset]:
        """The curves of a mode and its first or given case, by series, over the rows they have."""
        data = self.data.isel(curve=(self.data["mode"] == mode).values)
        if not data.sizes["curve"]:
            return {}
        data = data.isel(curve=(data["case"] == (case or data["case"][0])).values)
        each = (data.isel(curve=n) for n in range(data.sizes["curve"]))
        return {str(c["variant"].item()): c.dropna("row", subset=["log_error"]) for c in each}

    def tests(self) -> list[tuple[str, str]]:
        """The modes and cases that were evaluated."""
        pairs = zip(
            self.data["mode"].values.tolist(), self.data["case"].values.tolist(), strict=True
        )
        return list(dict.fromkeys(pairs))

    def median(self, mode: str, series: str, case: str | None = None) -> float:
        return float(np.median(self.curves(mode, case)[series]["log_error"]))


def read_results(paths: list[Path]) -> dict[str, Result]:
    """The results among `paths`, each with the times that lie in its folder."""
    results = {}
    for path in [path for path in paths if path.suffix == ".nc"]:
        times = [p for p in paths if p.suffix == ".json" and p.parents[1] == path.parent]
        seconds = {k: v for p in times for k, v in json.loads(p.read_text()).items()}
        data = xr.load_dataset(path, engine="netcdf4", decode_timedelta=False)
        results[path.parent.name] = Result(path.parent.name, data, seconds)
    return results
