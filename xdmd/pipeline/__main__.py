"""Run one job of the workflow: python -m xdmd.pipeline RULE --input ... --output ..."""

import argparse
import importlib
import json
import logging
import os
import sys
import time
from dataclasses import replace
from pathlib import Path

from xdmd.errors import InputError
from xdmd.pipeline.job import Job
from xdmd.pipeline.lease import POLL, Lease
from xdmd.pipeline.rules import MODULES
from xdmd.runtime.atomic import NO_ROOM, unwritable
from xdmd.runtime.seal import seal
from xdmd.runtime.signals import end_abruptly

#: Checking a seal takes a pass over the file. Larger files have only their chunks' checksums.
_LARGEST_SEALED = 2 * 10**9


def _work(rule: str, job: Job, scheduler: str | None) -> None:
    stage = getattr(importlib.import_module(MODULES[rule]), rule)
    if scheduler is None:
        stage(job)
    else:
        from xdmd.runtime.scheduling import connect

        with connect(scheduler):
            stage(job)
    for output in job.outputs:
        if output.suffix == ".nc" and output.is_file() and output.stat().st_size <= _LARGEST_SEALED:
            seal(output)


def _leave() -> None:
    time.sleep(3 * POLL)  # a node's Snakemake must leave first; see `start`
    os._exit(1)


def _work_under(lease: Lease, rule: str, job: Job, scheduler: str | None) -> None:
    lease.watch(_leave)
    try:
        with lease.folder() as folder:
            made = [folder / output.relative_to(output.anchor) for output in job.outputs]
            for path in made:
                path.parent.mkdir(parents=True, exist_ok=True)
            _work(rule, replace(job, outputs=made), scheduler)
            for path, output in zip(made, job.outputs, strict=True):
                lease.publish(path, output)
    finally:
        if lease.alive() is False:
            _leave()


def main() -> int:
    end_abruptly()
    parser = argparse.ArgumentParser(prog="python -m xdmd.pipeline", description=__doc__)
    parser.add_argument("rule", choices=MODULES)
    parser.add_argument("--input", nargs="*", type=Path, default=[])
    parser.add_argument("--output", nargs="+", type=Path, required=True)
    parser.add_argument("--settings", type=json.loads, default={})
    parser.add_argument("--log", required=True)
    parser.add_argument("--threads", default="1")
    parser.add_argument("--memory")
    parser.add_argument("--scheduler")
    arguments = parser.parse_args()
    os.environ["DASK_NUM_WORKERS"] = arguments.threads
    style = "%(asctime)s %(levelname)s %(message)s"
    logging.basicConfig(filename=arguments.log, filemode="w", encoding="utf-8", format=style)
    logging.captureWarnings(True)
    logging.raiseExceptions = False  # on a full disk the log fails too
    log = logging.getLogger("xdmd")
    log.setLevel(logging.INFO)
    log.info("%s with %s", arguments.rule, json.dumps(arguments.settings))
    job = Job(arguments.input, arguments.output, arguments.settings, arguments.memory)
    try:
        if lease := Lease.inherited():
            _work_under(lease, arguments.rule, job, arguments.scheduler)
        else:
            _work(arguments.rule, job, arguments.scheduler)
    except Exception as error:
        if isinstance(error, OSError) and error.errno in NO_ROOM:
            error = unwritable(job.outputs[0], error)
        if not isinstance(error, InputError | MemoryError):
            log.exception("failed")
            raise
        log.error("%s", error)
        print(f"Error in {arguments.rule} for {job.outputs[0]}: {error}", file=sys.stderr)
        return 1
    log.info("done")
    return 0


if __name__ == "__main__":
    sys.exit(main())
