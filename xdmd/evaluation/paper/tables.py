"""The summary of all errors, and the counterpart of the paper's Table 1."""

import numpy as np

from xdmd.evaluation.paper.results import Result

SUMMARY = (
    "experiment",
    "mode",
    "case",
    "variant",
    "rank",
    "median_log_error",
    "max_log_error",
    "rmse",
)
TABLE_1 = (
    *("experiment", "method", "fit_seconds", "run_seconds", "relative_error"),
    *("paper_seconds", "paper_relative_error"),
)
#: Seconds and relative error, from Table 1 of Lu and Tartakovsky.
PAPER = {"simulation": (29.0776, None), "dmd": (2.1352, 2.0515e-5), "xdmd": (2.1654, 3.1193e-6)}


def summary(result: Result) -> list[dict]:
    rows = []
    for mode, case in [] if result.is_inversion else result.tests():
        for series, curve in result.curves(mode, case).items():
            errors = curve["log_error"].values
            if len(errors):
                logs = round(float(np.median(errors)), 3), round(float(errors.max()), 3)
                rmse = float(f"{curve['rmse'].item():.4g}")
                values = result.name, mode, case, series, curve["rank"].item(), *logs, rmse
                rows.append(dict(zip(SUMMARY, values, strict=True)))
    return rows


def table_1(result: Result) -> list[dict]:
    """Times of a `timed` experiment, and its mean squared relative error over both windows."""
    times, rows = result.times, []
    if "fit xdmd" not in times:
        return []
    for method, paper in PAPER.items():
        if method == "simulation" and "simulate" in times:
            measured: tuple = None, round(times["simulate"], 3), None
        elif f"predict {method}" in times:
            modes = (result.curves(mode) for mode in ("representation", "extrapolation"))
            logs = np.concatenate([curves[method]["log_error"] for curves in modes if curves])
            seconds = times["compress"] + times[f"fit {method}"], times[f"predict {method}"]
            measured = *(round(s, 3) for s in seconds), float(f"{np.mean(10**logs):.3g}")
        else:
            continue
        beside = paper if result.name == "navier_stokes" else (None, None)
        rows.append(dict(zip(TABLE_1, (result.name, method, *measured, *beside), strict=True)))
    return rows


def inversion(result: Result) -> dict:
    """Coverage, accuracy and convergence for each forward model, and what the surrogate saves."""
    data, times = result.data, result.times
    series = {
        str(name): {
            "covered": int(part["covered"].sum()),
            "intervals": part["covered"].size,
            "error": float(part["surrogate_error"].max()) / result.info("parameters")["noise"],
            "converged": int(part["converged"].sum()),
            "r_hat": float(part["r_hat"].max()),
            "tau": float(part["autocorrelation_time"].max()),
        }
        for name in data["series"].values
        for part in [data.sel(series=name)]
    }
    saved = times["solver"] - times["surrogate"]
    return times | {
        "series": series,
        "releases": data.sizes["release"],
        "evaluations": int(data["evaluations"].max()),
        "speed_up": times["solver"] / times["surrogate"],
        "break_even": int(np.ceil(times["training"] / saved)) if saved > 0 else None,
    }
