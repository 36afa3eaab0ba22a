"""Snakemake's locks, signed with their run's lease so that a stale one can be told from any other.

Snakemake has no hook for this: its locks name no owner, and a run that ends removes those of all.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from xdmd.pipeline.lease import Lease

_LOCKS = Path(".snakemake/locks")
_SIGNED = "xdmd lease "


def _remove(chosen: Callable[[Lease], bool]) -> None:
    for lock in _LOCKS.glob("*.lock"):
        with suppress(OSError), lock.open(errors="replace") as file:
            first = file.readline()
            if first.startswith(_SIGNED) and chosen(Lease(first.split()[2])):
                lock.unlink()


def clear_dead_runs() -> None:
    """Remove the locks and the unpublished files of every run that is proved to be over."""
    for lease in Lease.every():
        if lease.alive() is False:
            lease.end()
    _remove(lambda owner: owner.alive() is False)


def sign_locks(lease: Lease) -> None:
    """With a Snakemake that keeps its locks otherwise, they stay unsigned and are left alone."""
    try:
        from snakemake.persistence.file import FilePersistence

        persistence: Any = FilePersistence
        write, remove_all = persistence._write_locks, persistence.unlock  # noqa: SLF001
    except (ImportError, AttributeError):
        return

    def write_signed(self: Any, kind: str, files: Iterable[str]) -> None:
        write(self, kind, [f"{_SIGNED}{lease.name} {kind}", *files])

    def unlock_by_hand(self: Any) -> None:
        for other in Lease.every():
            if not other.alive():  # the user vouches for those that we cannot see
                other.end()
        remove_all(self)

    persistence._write_locks = write_signed  # noqa: SLF001
    persistence.unlock = lambda self: _remove(lambda owner: owner == lease)
    persistence.cleanup_locks = unlock_by_hand
