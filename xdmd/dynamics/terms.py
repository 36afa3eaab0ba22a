"""The terms of the map. A term knows how to compute its rows, and nothing else.

A step adds `lift · rows` of each term to the next state. The rows depend on

- `past`: the amplitudes of the latest states side by side, newest first;
- `signals`: 1, the inputs and the cycle's terms, in the order that `Signals` gives;
- `phases`: the steps from the last training snapshot.

These have the same leading axes, and so has the result. A term is a frozen dataclass of arrays,
which the model file stores under the name of its class.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np


@dataclass(frozen=True)
class Term:
    #: One column a row. It is all of a term that depends on the basis.
    lift: np.ndarray

    #: Whether the rows are `slope · past`, plus a part that does not depend on the past.
    is_affine: ClassVar[bool] = True
    #: Whether the rows are linear in the past, though perhaps in another way at each time.
    is_linear: ClassVar[bool] = True
    kinds: ClassVar[dict[str, type["Term"]]] = {}

    def __init_subclass__(cls) -> None:
        Term.kinds[cls.__name__] = cls

    def rows(self, past: np.ndarray, signals: np.ndarray, phases: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def slope(self, width: int) -> np.ndarray | None:
        """The rows' derivative by the past, at the mean state and averaged over the seasons."""
        return None

    def of_signals(self, mixing: np.ndarray) -> "Term":
        """The same term for new signals, of which the old ones are `mixing` · new."""
        return self


@dataclass(frozen=True)
class Amplitudes(Term):
    """The newest amplitudes as they are. With the map's `read`, B is two thin factors."""

    def rows(self, past: np.ndarray, signals: np.ndarray, phases: np.ndarray) -> np.ndarray:
        return past[..., : self.lift.shape[1]]

    def slope(self, width: int) -> np.ndarray:
        return np.eye(self.lift.shape[1], width)


@dataclass(frozen=True)
class Coupling(Term):
    """A matrix on the amplitudes of one or more of the latest states."""

    matrix: np.ndarray

    def rows(self, past: np.ndarray, signals: np.ndarray, phases: np.ndarray) -> np.ndarray:
        return past[..., : self.matrix.shape[1]] @ self.matrix.T

    def slope(self, width: int) -> np.ndarray:
        missing = np.zeros((len(self.matrix), width - self.matrix.shape[1]))
        return np.hstack([self.matrix, missing]) if missing.size else self.matrix


@dataclass(frozen=True)
class Forcing(Term):
    """The signals as they are: the bias b(t), and the inputs' footprints."""

    def rows(self, past: np.ndarray, signals: np.ndarray, phases: np.ndarray) -> np.ndarray:
        return signals

    def of_signals(self, mixing: np.ndarray) -> Term:
        return Forcing(self.lift @ mixing)


@dataclass(frozen=True)
class SeasonalCoupling(Term):
    """A matrix on the newest amplitudes times each of some signals: a cosine and a sine."""

    matrix: np.ndarray
    #: The places of those signals.
    which: np.ndarray

    is_affine = False

    def rows(self, past: np.ndarray, signals: np.ndarray, phases: np.ndarray) -> np.ndarray:
        newest = past[..., : self.matrix.shape[1] // len(self.which)]
        return products(newest, signals[..., self.which]) @ self.matrix.T

    def of_signals(self, mixing: np.ndarray) -> Term:
        size = self.matrix.shape[1] // len(self.which)
        turn = np.kron(mixing[np.ix_(self.which, self.which)], np.eye(size))
        return replace(self, matrix=self.matrix @ turn)


def products(amplitudes: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """The amplitudes times the first factor, beside those times the second, and so on."""
    each = factors[..., :, None] * amplitudes[..., None, :]
    return each.reshape(*each.shape[:-2], -1)
