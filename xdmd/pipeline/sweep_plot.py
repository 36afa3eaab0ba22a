"""Draw a sweep's figures."""

from pathlib import Path

from xdmd.evaluation.paper.results import Result, read_results
from xdmd.pipeline.figures import read_groups, save_figures
from xdmd.pipeline.job import Job, read_times
from xdmd.report import sweep_figures


def _seconds(result: Result, inputs: list[Path]) -> dict[str, float]:
    """The costs to show, by their labels. A user's own runs have no solver to time."""
    times, count = read_times(inputs), result.info("sweep").get("draws")
    runs = [read_times([path])["simulate"] for path in inputs if path.match("runs/*.json")]
    seconds = {}
    if runs:
        seconds["solver, one run"] = sum(runs) / len(runs)
        seconds[f"solver, {len(runs)} training runs"] = sum(runs)
    seconds |= {"fitting the surrogate": times["fit"], "surrogate, one run": times["run"]}
    if count:
        seconds[f"solver, {count:,} draws"] = times["draws"]
        seconds[f"surrogate, {count:,} draws"] = times["model's draws"]
    return seconds


def plot_sweep(job: Job) -> None:
    (result,) = read_results(job.inputs[:1]).values()
    items = sweep_figures.of_sweep(result, read_groups(job.inputs[1]), _seconds(result, job.inputs))
    save_figures(items, job.outputs[0])
