"""Fit every variant, on all training pairs and on a random subset, from the one compression."""

import time

from xdmd.evaluation.subset import random_pairs
from xdmd.pipeline.compress import read_compression, study
from xdmd.pipeline.job import Job
from xdmd.study import reading


def fit_models(job: Job) -> None:
    compression, folder = read_compression(job.inputs[1]), job.outputs[0]
    interpolation, seconds = job.settings["interpolation"], {}
    began = time.perf_counter()
    with reading():
        work = study(job, compression)
        subsets = [random_pairs(len(work.record.starts()), interpolation)] if interpolation else []
        results = work.fit([None, *subsets])
        seconds["fit"] = time.perf_counter() - began
        if work.input_names:
            blind = study(job, compression, inputs=None, variants=["xdmd"]).fit()[0]
            results[0]["xdmd_no_inputs"] = blind["xdmd"]
        for place, models in zip([folder, folder / "interpolation"], results, strict=False):
            place.mkdir(parents=True, exist_ok=True)
            for variant, model in models.items():
                model.save(place / f"{variant}.nc")
        # Above, the variants share their SVDs; what one costs is seen only by fitting it alone.
        for variant in ("dmd", "xdmd") if job.settings["timed"] else ():
            began = time.perf_counter()
            study(job, compression, variants=[variant]).fit()
            seconds[f"fit {variant}"] = time.perf_counter() - began
    job.record_times(**seconds)
