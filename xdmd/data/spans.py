"""A length of time in words. `lengths` are those of the units on offer, longest first."""

import math

LENGTHS = {"day": 86400.0, "hour": 3600.0, "minute": 60.0, "second": 1.0}


def counted(count: float, unit: str) -> str:
    return f"1 {unit}" if count == 1 else f"{count:.5g} {unit}s"


def in_whole_units(length: float, lengths: dict[str, float]) -> str | None:
    """In the longest unit of which it is a small whole number, if there is one."""
    for unit, size in lengths.items():
        count = length / size
        if 0 < count < 1000 and math.isclose(count, round(count), rel_tol=1e-5):
            return counted(round(count), unit)
    return None


def in_words(length: float, lengths: dict[str, float]) -> str:
    """In whole units, or else in the longest unit that fits twice."""
    unit = next((unit for unit, size in lengths.items() if length >= 2 * size), [*lengths][-1])
    return in_whole_units(length, lengths) or counted(length / lengths[unit], unit)
