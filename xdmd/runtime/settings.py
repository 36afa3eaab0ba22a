"""Settings of the whole process, held by any number of threads and left as they were found."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any


class Setting:
    """`apply(value)` is in force for the newest holder's value, and undone when the last leaves.

    Threads that each entered `apply` themselves would leave in any order, and one would restore
    what another had set.
    """

    def __init__(self, apply: Callable[[Any], AbstractContextManager]) -> None:
        self._apply, self._lock, self._applied = apply, threading.Lock(), ExitStack()
        self._values: dict[object, Any] = {}
        self._newest: list = []

    @contextmanager
    def held(self, value: Any) -> Iterator[None]:
        holder = object()
        try:
            with self._lock:
                self._values[holder] = value
                self._update()
            yield
        finally:
            with self._lock:
                self._values.pop(holder, None)
                self._update()

    def _update(self) -> None:
        newest = list(self._values.values())[-1:]
        if newest != self._newest:
            self._applied.close()
            self._newest = []
            for value in newest:
                self._applied.enter_context(self._apply(value))
            self._newest = newest
