"""Start a Snakemake run: check the config, and recover from a killed run."""

import os
import socket
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from xdmd.errors import InputError
from xdmd.pipeline.config_file import read_yaml
from xdmd.pipeline.plan import Plan
from xdmd.pipeline.rules import MODULES


def start(workflow: Any, overrides: Mapping) -> Plan:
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
        _clear_dead_run()
    return plan


def _clear_dead_run() -> None:
    """Remove the lock and the partial files of a run that was killed on this host.

    Every run holds a shared lock of the kernel's, which dies with it; whoever can take that lock
    exclusively is the only run.
    """
    import fcntl

    marker = Path(".snakemake/xdmd-run")
    marker.parent.mkdir(exist_ok=True)
    handle = os.open(marker, os.O_RDWR | os.O_CREAT, 0o666)  # held until the process ends
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        fcntl.flock(handle, fcntl.LOCK_SH)
        return
    except OSError:  # a file system without locks
        return
    locks = list(Path(".snakemake/locks").glob("*.lock"))
    if os.read(handle, 256).decode() == socket.gethostname():
        if any("results/" in lock.read_text() for lock in locks):
            for path in [*locks, *Path("results").rglob(".*.partial")]:
                path.unlink(missing_ok=True)
    elif locks:  # another host's run may be alive
        return
    os.ftruncate(handle, 0)
    os.pwrite(handle, socket.gethostname().encode(), 0)
    fcntl.flock(handle, fcntl.LOCK_SH)
