"""Fit every variant, on all training pairs and on a random subset, from the one compression."""

import time
from dataclasses import replace

from xdmd.dynamics.record import record_of
from xdmd.evaluation.paper.subset import random_pairs
from xdmd.io.runs import reading
from xdmd.model.making import make_models
from xdmd.pipeline.compress import as_compressed, read_compression, training
from xdmd.pipeline.job import Job
from xdmd.selection.choice import choose
from xdmd.surrogates.quadratic import with_products


def fit_models(job: Job) -> None:
    compression, folder = read_compression(job.inputs[1], job.budget), job.outputs[0]
    variants, interpolation = job.settings["variants"], job.settings["interpolation"]
    began = time.perf_counter()
    with reading():
        prepared, options = training(job)
        prepared = as_compressed(prepared, options, job.inputs[1])
        further = with_products if options.degree == 2 else None
        chosen = choose(prepared, compression, variants, options, further=further)
        if interpolation:
            subset = random_pairs(len(record_of(prepared, compression).starts()), interpolation)
            sparse = choose(prepared, compression, variants, options, subset, further=further)
            chosen |= {f"interpolation/{name}": fitted for name, fitted in sparse.items()}
        models = make_models(chosen, prepared, compression, job.budget)
        seconds = {"fit": time.perf_counter() - began}
        if prepared.input_names:
            blind = replace(prepared, input_names=[], inputs=prepared.inputs[:0])
            chosen = {"xdmd_no_inputs": choose(blind, compression, ["xdmd"], options)["xdmd"]}
            models |= make_models(chosen, blind, compression, job.budget)
        for name, model in models.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            model.save(folder / f"{name}.nc")
        # Above, the variants share their SVDs; what one costs is seen only by fitting it alone.
        for variant in ("dmd", "xdmd") if job.settings["timed"] else ():
            began = time.perf_counter()
            alone = choose(prepared, compression, [variant], options)
            make_models(alone, prepared, compression, job.budget)
            seconds[f"fit {variant}"] = time.perf_counter() - began
    job.record_times(**seconds)
