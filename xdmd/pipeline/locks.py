"""One run at a time in a folder, by a lock that the kernel lifts when its process ends.

It stands in for Snakemake's own locks, which name no owner and so outlive a killed run.
"""

import fcntl
import os
import sys
from pathlib import Path

from xdmd.errors import InputError
from xdmd.pipeline.lease import Lease

_LOCK = Path(".snakemake/xdmd.lock")


def _lock(wait: bool) -> bool:
    """Hold the folder until this process ends; False if another run holds it."""
    _LOCK.parent.mkdir(exist_ok=True)
    handle = os.open(_LOCK, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(handle)
        return False
    except OSError:  # on a file system without locks, the leases alone keep runs apart
        os.close(handle)
    return True


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def take_turn() -> None:
    """Wait until no other run works in this folder, and clear what killed runs have left."""
    if not _lock(wait=False):
        _say("Another run is working in this folder. Waiting for it to end; Ctrl-C gives up.")
        _lock(wait=True)
    for lease in Lease.every():
        if lease.alive() is False:
            lease.end()
        elif not lease.detached:
            raise InputError(
                f"a run that began on {lease.host} may still be working in this folder; wait for "
                "it, or if it was killed, run the same command once with --unlock"
            )


def unlock() -> None:
    """End the runs that cannot be seen from here, on the user's word that they are over."""
    if not _lock(wait=False):
        _say("A run is working in this folder, and keeps it until it ends.")
        return
    for lease in Lease.every():
        if not lease.alive():
            lease.end()
