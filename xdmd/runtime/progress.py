"""Say what a long computation is doing and how far it has come, and nothing about a short one."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from dask.callbacks import Callback

#: Seconds before the first word, and between two on a terminal and in a log.
_PATIENCE, _TERMINAL, _LOG = 2.0, 0.2, 10.0
_ERASE = "\r\033[K"
_phases: list[str] = []


@contextmanager
def phase(name: str) -> Iterator[None]:
    """Name the work of this block or function, as in "choosing the model", for `Progress`.

    A phase within another is told after it.
    """
    _phases.append(name)
    try:
        yield
    finally:
        _phases.remove(name)


def say(text: str) -> None:
    """Print a line on stderr, in place of any line of progress."""
    print(_ERASE * sys.stderr.isatty() + text, file=sys.stderr, flush=True)


class Progress(Callback):
    """One line that is rewritten on a terminal; an occasional new line in a log."""

    def __init__(self) -> None:
        super().__init__()
        self._terminal, self._began, self._due = sys.stderr.isatty(), time.monotonic(), _PATIENCE
        #: How much of the running dask graph is done, and whether that has been told.
        self._share: float | None = None
        self._told = False
        self._over = threading.Event()
        self._ticker = threading.Thread(target=self._tick, daemon=True)

    def __enter__(self) -> "Progress":
        self._ticker.start()
        return super().__enter__()

    def __exit__(self, *error: Any) -> None:
        self._over.set()
        self._ticker.join()
        if self._terminal and self._due > _PATIENCE:
            print(end=_ERASE, file=sys.stderr, flush=True)
        super().__exit__(*error)

    def _tick(self) -> None:
        while not self._over.wait(_TERMINAL):
            self._show()

    def _start(self, graph: Any) -> None:
        self._share, self._told = 0.0, False

    def _posttask(self, key: Any, result: Any, graph: Any, state: dict, worker: Any) -> None:
        done = len(state["finished"])
        self._share = done / (done + sum(len(state[k]) for k in ("ready", "waiting", "running")))
        self._show()

    def _finish(self, graph: Any, state: Any, failed: bool) -> None:
        if self._told and not failed:
            self._show(even_if_early=True)
        self._share = None

    def _show(self, even_if_early: bool = False) -> None:
        elapsed, share = time.monotonic() - self._began, self._share
        if elapsed < self._due and not even_if_early:
            return
        self._told, self._due = True, elapsed + (_TERMINAL if self._terminal else _LOG)
        doing = ", ".join(dict.fromkeys(_phases)) or "working"
        done = "" if share is None else f", {share:.0%} of this pass"
        text = f"xdmd: {doing}{done}, {elapsed:.0f} s"
        sys.stderr.write(_ERASE + text if self._terminal else text + "\n")
        sys.stderr.flush()
