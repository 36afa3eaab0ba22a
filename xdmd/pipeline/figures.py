"""Draw an experiment's figures, and the overview of all."""

import csv
import json

import xarray as xr

from xdmd.evaluation.paper.results import read_results
from xdmd.pipeline.job import Job
from xdmd.report import error_figures, gallery, style


def plot_experiment(job: Job) -> None:
    (result,), (folder,) = read_results(job.inputs[:1]).values(), job.outputs
    if result.is_inversion:
        items = gallery.of_inversion(result)
    else:
        groups = xr.open_groups(job.inputs[1], engine="netcdf4", auto_complex=True)
        items = gallery.of_experiment(result, {n.lstrip("/"): g.load() for n, g in groups.items()})
    folder.mkdir(parents=True, exist_ok=True)
    captions = {}
    with style.styled():
        for name, caption, figure in items:
            captions[name] = caption
            style.save(figure, folder / name)
    (folder / "captions.json").write_text(json.dumps(captions, indent=1), encoding="utf-8")


def plot_overview(job: Job) -> None:
    with job.inputs[0].open(encoding="utf-8", newline="") as file, style.styled():
        style.save(
            error_figures.overview(list(csv.DictReader(file))), job.outputs[0].with_suffix("")
        )
