"""Start a Snakemake run: check the config, wait for the folder, and take a lease."""

import atexit
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from xdmd.errors import InputError
from xdmd.pipeline import locks
from xdmd.pipeline.config_file import read_yaml
from xdmd.pipeline.lease import VARIABLE, Lease
from xdmd.pipeline.plan import Plan
from xdmd.pipeline.rules import MODULES

#: How Snakemake's options begin that change no result, so that they need not wait for a live run.
_LOOKING = (
    *("--dag", "--rulegraph", "--filegraph", "--d3dag", "--lint", "--list", "--containerize"),
    *("--summary", "--detailed-summary", "--print-compilation"),
)


@contextmanager
def _refusing(prefix: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        print(f"{prefix}: {error}", file=sys.stderr, flush=True)
        raise SystemExit(1) from None


def start(workflow: Any, overrides: Mapping, folder: Path, alone: bool) -> Plan:
    """The plan of the workflow in `folder`, which is `alone` unless a user's Snakefile uses it."""
    if not workflow.is_main_process and (lease := Lease.inherited()):
        # On a cluster's node. Left to see its job fail, Snakemake would delete the job's outputs,
        # which by then may be a newer run's.
        lease.watch(lambda: os._exit(1))

    def is_made(path: str) -> bool:
        return not alone and any(rule.is_producer(path) for rule in workflow.rules)

    with _refusing("Error in the config"):
        for path in workflow.config_settings.configfiles:
            read_yaml(Path(path))  # Snakemake has read it, but lets a repeated key pass
        # The targets are not known to a Snakefile while it is read, but they are among these words.
        plan = Plan(folder / "config.yaml", overrides, sys.argv, is_made)
        if workflow.is_main_process:
            # A user's rule, which may not have been read yet, may make the data or make them anew.
            plan.check([*MODULES, "write_page"], data=alone)
    if workflow.is_main_process:
        with _refusing("Error"):
            _take_folder(workflow)
    return plan


def _take_folder(workflow: Any) -> None:
    """This comes before Snakemake plans its jobs, so that it plans from what other runs left."""
    if "--unlock" in sys.argv:
        locks.unlock()
        return
    if workflow.output_settings.dryrun or any(word.startswith(_LOOKING) for word in sys.argv):
        return
    lease = Lease.inherited()
    # A module is read once for each `use rule`, and must not wait for its own run.
    if lease is None or lease.alive() is False:
        locks.take_turn()
        lease = Lease.take()
        os.environ[VARIABLE] = lease.name
        atexit.register(_finish, workflow, lease)
    workflow.register_envvars(VARIABLE)


def _finish(workflow: Any, lease: Lease) -> None:
    if getattr(workflow.remote_execution_settings, "immediate_submit", False):
        lease.detach()
    else:
        lease.end()
