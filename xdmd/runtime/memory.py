"""The one memory setting, and the working sizes that follow from it."""

import math
import os
import re
from dataclasses import dataclass

from xdmd.errors import InputError
from xdmd.runtime import limits

MB = 10**6
#: The interpreter with its libraries, before any data.
_RESIDENT = 250 * MB
#: What the working sizes are planned for when the user sets no limit.
_PLAN = 1500 * MB
#: What one step of a run takes beside its state: its inputs, and its date as a Python object.
_STEP = 300
_PREFIXES = "kmgt"


def parse_size(size: str | float) -> int:
    """Bytes, from a number of bytes or a text such as '2GB' or '500 MiB'."""
    if isinstance(size, int):  # Python refuses to print a huge one
        limits.MEMORY.check("memory", abs(size))
    match = re.fullmatch(
        r"(\d+(?:\.\d*)?(?:e\+?\d+)?)\s*(?:([kmgt])(i?))?b?", str(size).lower().strip()
    )
    if not match:
        raise InputError(f"{size!r} is not a memory size; write it like '2GB' or '500MB'")
    number, prefix, binary = match.groups()
    power = _PREFIXES.index(prefix) + 1 if prefix else 0
    count = float(number) * (1024 if binary else 1000) ** power
    limits.MEMORY.check("memory", count)
    return int(count)


def format_size(size: float) -> str:
    if size >= 1000 * MB:
        return f"{math.ceil(size / (100 * MB)) / 10:g}GB"
    return f"{math.ceil(size / MB)}MB" if size >= MB else f"{size:.0f} bytes"


def _machine() -> int:
    """The machine's memory, or the cap of `ulimit -v` if that is lower."""
    try:
        import resource

        size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (ImportError, ValueError):  # Windows has neither
        return 2**62
    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    return size if cap == resource.RLIM_INFINITY else min(size, cap)


@dataclass(frozen=True)
class Budget:
    """A bound on the process's memory. Without one, only the machine's size refuses work."""

    limit: int | None = None

    @classmethod
    def of(cls, memory: str | float | None) -> "Budget":
        budget = cls(None if memory is None else parse_size(memory))
        budget.require(100 * MB, "any fit")
        return budget

    @property
    def planned(self) -> int:
        """The bytes that arrays are planned to take."""
        return (self.limit or _PLAN) - _RESIDENT

    @property
    def available(self) -> int:
        """The bytes that arrays may take."""
        return (_machine() if self.limit is None else self.limit) - _RESIDENT

    @property
    def block(self) -> int:
        """The size of a block that one task works on."""
        return min(32 * MB, self.planned // 24)

    @property
    def kept(self) -> int:
        """The size up to which a basis, a forecast or a re-cut record is held in memory."""
        return self.planned // 4

    def require(self, size: float, work: str, remedy: str = "") -> None:
        """Refuse `work` if it needs more than there is."""
        if size <= self.available:
            return
        needed = format_size(size + _RESIDENT)
        there = format_size(self.available + _RESIDENT)
        bounded = self.limit is not None
        has = f"memory is set to {there}" if bounded else f"this machine has {there}"
        ways = [f"set memory to {needed} or more"] if bounded else ["use a larger machine"]
        ways += [remedy] if remedy else []
        raise InputError(f"{work} needs about {needed} of memory, but {has}; {', or '.join(ways)}")

    def require_steps(self, steps: int) -> None:
        self.require(_STEP * steps, f"a run of {steps} steps", "ask for fewer steps at a time")
