"""Say how far a long computation has come, and nothing about a short one."""

import sys
import time
from typing import Any

from dask.callbacks import Callback


class Progress(Callback):
    """One line that is rewritten on a terminal; an occasional new line in a log."""

    def __init__(self) -> None:
        super().__init__()
        self._terminal, self._passes = sys.stderr.isatty(), 0

    def _start(self, graph: Any) -> None:
        self._began, self._due, self._shown = time.monotonic(), 2.0, False

    def _posttask(self, key: Any, result: Any, graph: Any, state: dict, worker: Any) -> None:
        if time.monotonic() - self._began >= self._due:
            done = len(state["finished"])
            self._show(done / (done + sum(len(state[k]) for k in ("ready", "waiting", "running"))))

    def _finish(self, graph: Any, state: Any, failed: bool) -> None:
        if self._shown and not failed:
            self._show(1.0)
        if self._shown and self._terminal:
            print(file=sys.stderr)

    def _show(self, share: float) -> None:
        elapsed = time.monotonic() - self._began
        self._passes += not self._shown
        self._shown, self._due = True, elapsed + (0.2 if self._terminal else 10)
        text = f"xdmd: pass {self._passes} over the data: {share:4.0%}, {elapsed:.0f} s"
        print(text, end="\r" if self._terminal else "\n", file=sys.stderr, flush=True)
