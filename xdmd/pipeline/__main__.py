"""Run one job of the workflow: python -m xdmd.pipeline RULE --input ... --output ..."""

import argparse
import importlib
import json
import logging
import os
import sys
from pathlib import Path

from xdmd.errors import InputError
from xdmd.pipeline.job import Job
from xdmd.pipeline.rules import MODULES


def main() -> int:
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
    log = logging.getLogger("xdmd")
    log.setLevel(logging.INFO)
    log.info("%s with %s", arguments.rule, json.dumps(arguments.settings))
    job = Job(arguments.input, arguments.output, arguments.settings, arguments.memory)
    try:
        stage = getattr(importlib.import_module(MODULES[arguments.rule]), arguments.rule)
        if arguments.scheduler is None:
            stage(job)
        else:
            from xdmd.runtime.scheduling import connect

            with connect(arguments.scheduler):
                stage(job)
    except InputError as error:
        log.error("%s", error)
        print(f"Error in {arguments.rule} for {job.outputs[0]}: {error}", file=sys.stderr)
        return 1
    except Exception:
        log.exception("failed")
        raise
    log.info("done")
    return 0


if __name__ == "__main__":
    sys.exit(main())
