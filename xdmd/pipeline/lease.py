"""A run's right to its results, which ends with its Snakemake process.

The lease is a file that the process keeps locked in the kernel, so its death can be proved on its
own host. Jobs write into the lease's folder and publish by renaming. Ending a lease takes that
folder away, so that no job of an ended run can publish, on whatever host it runs.
"""

import fcntl
import os
import shutil
import socket
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from xdmd.errors import InputError
from xdmd.runtime.atomic import unwritable
from xdmd.runtime.signals import tidying

#: The environment variable that names a job's lease.
VARIABLE = "XDMD_LEASE"
_LEASES = Path(".snakemake/xdmd-leases")
#: Beside the results, since a rename cannot leave its disk.
_UNPUBLISHED = Path("results/.unpublished")
#: Seconds between two looks at a lease.
POLL = 0.25


@dataclass(frozen=True)
class Lease:
    name: str

    @classmethod
    def take(cls) -> "Lease":
        """A new lease, held until this process ends."""
        lease = cls(f"{uuid.uuid4().hex}@{socket.gethostname()}")
        _LEASES.mkdir(parents=True, exist_ok=True)
        unseen = _LEASES / f".{lease.name}"
        handle = os.open(unseen, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(handle, fcntl.LOCK_EX)
        except OSError:  # a file system without locks
            os.write(handle, b"unlocked")
        unseen.rename(lease.path)
        return lease

    @classmethod
    def inherited(cls) -> "Lease | None":
        return cls(name) if (name := os.environ.get(VARIABLE)) else None

    @classmethod
    def every(cls) -> list["Lease"]:
        paths = [*_LEASES.glob("[!.]*"), *_UNPUBLISHED.glob("[!.]*")]
        return [cls(name) for name in {path.name for path in paths}]

    @property
    def path(self) -> Path:
        return _LEASES / self.name

    @property
    def host(self) -> str:
        return self.name.partition("@")[2]

    @property
    def detached(self) -> bool:
        return self.path.read_bytes() == b"detached"

    def alive(self) -> bool | None:
        """Whether the run goes on; None if that cannot be told from here."""
        try:
            with self.path.open("rb") as file:
                if file.read() or self.host != socket.gethostname():
                    return None
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except FileNotFoundError:
            return False
        except BlockingIOError:
            return True
        except OSError:
            return None
        return False

    def detach(self) -> None:
        """Let the jobs outlive this process."""
        self.path.write_text("detached")

    def end(self) -> None:
        self.path.unlink(missing_ok=True)
        with suppress(OSError):
            (_UNPUBLISHED / self.name).rename(_UNPUBLISHED / f".{self.name}")
        for ended in _UNPUBLISHED.glob(".*"):
            shutil.rmtree(ended, ignore_errors=True)

    def watch(self, ended: Callable[[], None]) -> None:
        """Call `ended` once the run is over: at once if it is, else from a thread."""

        def wait() -> None:
            while self.alive() is not False:
                time.sleep(POLL)
            ended()

        if self.alive() is False:
            ended()
        threading.Thread(target=wait, daemon=True).start()

    @contextmanager
    def folder(self) -> Iterator[Path]:
        """A folder for one job's outputs until they are published."""
        try:
            (_UNPUBLISHED / self.name).mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(dir=_UNPUBLISHED / self.name))
        except OSError as error:
            raise unwritable(_UNPUBLISHED.parent, error) from error
        with tidying(lambda: shutil.rmtree(folder, ignore_errors=True)):
            yield folder

    def publish(self, made: Path, output: Path) -> None:
        if self.alive() is False:
            raise InputError("the run that started this job is over; run the workflow again")
        if output.is_dir():
            output.rename(made.with_name(f".{made.name}"))
        shutil.move(made, output)
