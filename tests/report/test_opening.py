"""The sentences that a report opens with, and the look that all its figures share."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb

from xdmd.evaluation.paper.results import Result
from xdmd.report import conclusions, error_figures, style

SERIES = ["dmd", "gdmd", "rdmd", "xdmd", "auto"]


def result(name, logs, mode="extrapolation", steps=60):
    """With a constant log error for each series."""
    count = len(logs)
    data = xr.Dataset(
        {
            "log_error": (("curve", "row"), np.outer(list(logs.values()), np.ones(steps))),
            "rmse": ("curve", np.ones(count)),
            "rank": ("curve", [3] * count),
        },
        {
            "variant": ("curve", list(logs)),
            "mode": ("curve", [mode] * count),
            "case": ("curve", ["training"] * count),
            "time": ("row", np.arange(steps) / 10),
        },
    )
    return Result(name, data, {})


def test_the_conclusion_counts_wins_and_names_losses_on_unseen_data():
    results = [
        result("won", {"dmd": -2, "xdmd": -6}),
        result("tied", {"dmd": -2, "xdmd": -2.01}),
        result("lost", {"dmd": -4, "xdmd": -3}),
        result("seen", {"dmd": -1, "xdmd": -30}, "representation"),
        result("alone", {"xdmd": -3}),
    ]
    assert conclusions.against_dmd(results) == (
        "On unseen data, xDMD beats DMD in 1 of 3 tests, typically by a factor of 100. "
        "It loses in lost."
    )
    assert conclusions.against_dmd(results[3:]) is None


def test_the_conclusion_gives_the_worst_recovered_source():
    results = [result(name, {"xdmd": -3}) for name in "abc"]
    assert conclusions.of_sources(results) is None
    for one, error in zip(results, (0.031, 0.002), strict=False):
        one.data.attrs["recovered"] = f'{{"source_error": {error}}}'
    assert "2 simulations" in (text := conclusions.of_sources(results)) and "3.1%" in text


def test_the_claims_are_tallied_for_each_way_that_was_run():
    verdicts = ["holds", "holds", "does not hold"]
    claims = [{"computed_stably": v, "as_the_paper_computes": "not tested"} for v in verdicts]
    assert conclusions.of_claims(claims).endswith("claims: 2 hold and 1 does not hold.")
    claims[0]["as_the_paper_computes"] = "partly holds"
    assert conclusions.of_claims(claims).endswith("1 partly holds and 2 are not tested.")
    claims[1]["computed_stably_rests_on"] = "timing"
    assert conclusions.of_claims(claims).endswith("may differ in another run.")


@pytest.mark.parametrize("steps", [10, 600])
def test_curves_that_coincide_each_show_their_own_colour(steps):
    figure = error_figures.curves(result("same", dict.fromkeys(SERIES, -3.0), steps=steps))
    figure.legends[0].remove()
    figure.set_dpi(style.DPI)
    (canvas := FigureCanvasAgg(figure)).draw()
    pixels = np.asarray(canvas.buffer_rgba())[..., :3] / 255
    for series in SERIES:
        colour = to_rgb(style.line(series)["color"])
        assert (abs(pixels - colour).max(axis=-1) < 0.02).sum() > 20, series


def test_no_two_series_share_a_colour_or_a_name():
    series = [*SERIES, "xdmd_no_inputs", "blind", "mean", "persistence", "reference"]
    series += ["last season", "climatology", "damped anomaly", "pooled", "linear", "recovered"]
    for key in "color", "label":
        assert len({style.line(name)[key] for name in series}) == len(series)
