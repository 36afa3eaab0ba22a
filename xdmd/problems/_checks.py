"""Checks on settings. Each message names the key and a value that works."""

from decimal import ROUND_FLOOR, Context
from typing import TypeVar

import numpy as np

from xdmd.errors import InputError

Names = TypeVar("Names", bound=tuple[str, ...])

# Lets a step that sits on its limit pass whichever way the limit was rounded.
_SLACK = 1 + 1e-12


def dividing(dx: float, length: float) -> float:
    """The spacing that divides `length` exactly, if `dx` is that spacing to six digits."""
    exact = length / max(round(length / dx), 1)
    if abs(dx - exact) > 1e-5 * exact:
        raise ValueError(f"dx = {dx:g} does not divide the length {length:g}; use dx = {exact:g}")
    return exact


def require_stable(dt: float, limits: dict[str, tuple[float, float]]) -> None:
    """`limits` maps the name of a number proportional to dt to its value and its bound."""
    name, (number, bound) = max(limits.items(), key=lambda item: item[1][0] / item[1][1])
    if number > bound * _SLACK:
        longest = Context(3, ROUND_FLOOR).create_decimal(f"{dt * bound / number:.13g}")
        raise ValueError(
            f"dt = {dt:g} is unstable: the {name} is {number:.4g}; use dt <= {float(longest):g}"
        )


def distinct(tests: Names) -> Names:
    """`tests`, unless a case is listed twice."""
    for case in tests:
        if tests.count(case) > 1:
            raise ValueError(f"tests lists {case} more than once; list it once")
    return tests


def require_finite(values: np.ndarray, dt: float) -> None:
    """Stop a run that has blown up, before it fills a file with NaN."""
    if not np.isfinite(values).all():
        raise InputError(f"the solution is no longer finite with dt = {dt:g}; use a smaller dt")
