"""Ctrl-C: put off while a lock is held, and in a process of our own, the end at once."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_ENDINGS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]
_abrupt: list[int] = []


@contextmanager
def _handled(numbers: list[int], handler: Callable[[int, Any], None]) -> Iterator[None]:
    main = threading.current_thread() is threading.main_thread()
    ours = [number for number in numbers if main and signal.getsignal(number) is not None]
    before = {number: signal.signal(number, handler) for number in ours}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Raise a KeyboardInterrupt only after this block, which must be short."""
    caught: list[int] = []
    raises = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    try:
        with _handled([signal.SIGINT] * raises, lambda number, _: caught.append(number)):
            yield
    finally:
        if caught:
            raise KeyboardInterrupt


def end_abruptly() -> None:
    """Let the kernel end this process on Ctrl-C. Python would wait for LAPACK to return.

    Nothing is left behind: scratch files have no name, and outputs are under `tidying`.
    """
    _abrupt[:] = [number for number in _ENDINGS if signal.getsignal(number) != signal.SIG_IGN]
    for number in _abrupt:
        signal.signal(number, signal.SIG_DFL)


@contextmanager
def tidying(tidy: Callable[[], None]) -> Iterator[None]:
    """Call `tidy` after this block, even if the process ends abruptly within it."""
    outer = {number: signal.getsignal(number) for number in _abrupt}

    def end(number: int, frame: Any) -> None:
        tidy()
        if callable(handler := outer[number]):
            handler(number, frame)
        signal.signal(number, signal.SIG_DFL)
        os.kill(os.getpid(), number)

    with _handled(_abrupt, end):
        try:
            yield
        finally:
            tidy()
