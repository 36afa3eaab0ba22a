"""Draw an experiment's figures, and the overview of all."""

import csv
import json
from collections.abc import Iterable
from pathlib import Path

import xarray as xr

from xdmd.evaluation.paper.results import read_results
from xdmd.pipeline.job import Job
from xdmd.report import error_figures, gallery, style


def read_groups(path: Path) -> dict[str, xr.Dataset]:
    groups = xr.open_groups(path, engine="netcdf4", auto_complex=True)
    return {name.lstrip("/"): group.load() for name, group in groups.items()}


def save_figures(items: Iterable[gallery.Item], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    captions = {}
    with style.styled():
        for name, caption, figure in items:
            captions[name] = caption
            style.save(figure, folder / name)
    (folder / "captions.json").write_text(json.dumps(captions, indent=1), encoding="utf-8")


def plot_experiment(job: Job) -> None:
    (result,) = read_results(job.inputs[:1]).values()
    if result.is_inversion:
        items = gallery.of_inversion(result)
    else:
        items = gallery.of_experiment(result, read_groups(job.inputs[1]))
    save_figures(items, job.outputs[0])


def plot_overview(job: Job) -> None:
    with job.inputs[0].open(encoding="utf-8", newline="") as file, style.styled():
        style.save(
            error_figures.overview(list(csv.DictReader(file))), job.outputs[0].with_suffix("")
        )
