"""Start a Snakemake run: check the config, recover from killed runs, and take a lease."""

import atexit
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from xdmd.errors import InputError
from xdmd.pipeline import locks
from xdmd.pipeline.config_file import read_yaml
from xdmd.pipeline.lease import VARIABLE, Lease
from xdmd.pipeline.plan import Plan
from xdmd.pipeline.rules import MODULES


def start(workflow: Any, overrides: Mapping) -> Plan:
    if not workflow.is_main_process and (lease := Lease.inherited()):
        # On a cluster's node. Left to see its job fail, Snakemake would delete the job's outputs,
        # which by then may be a newer run's.
        lease.watch(lambda: os._exit(1))
    try:
        for path in workflow.config_settings.configfiles:
            read_yaml(Path(path))  # Snakemake has read it, but lets a repeated key pass
        # The targets are not known to a Snakefile while it is read, but they are among these words.
        plan = Plan(Path(workflow.basedir) / "config.yaml", overrides, sys.argv)
        if workflow.is_main_process:
            plan.check([*MODULES, "write_page"])
    except InputError as error:
        print(f"Error in the config: {error}", file=sys.stderr, flush=True)
        raise SystemExit(1) from None
    if workflow.is_main_process:
        locks.clear_dead_runs()
        lease = Lease.take()
        locks.sign_locks(lease)
        os.environ[VARIABLE] = lease.name
        workflow.register_envvars(VARIABLE)
        atexit.register(_finish, workflow, lease)
    return plan


def _finish(workflow: Any, lease: Lease) -> None:
    if getattr(workflow.remote_execution_settings, "immediate_submit", False):
        lease.detach()
    else:
        lease.end()
