"""The known functions of time that drive a map."""

from dataclasses import dataclass, field

import numpy as np

from xdmd.data.cycle import Cycle


@dataclass(frozen=True)
class Signals:
    """In this order: 1, all the inputs at each of their offsets, and the terms of the cycle."""

    cycle: Cycle = field(default_factory=Cycle)
    #: How many inputs there are.
    inputs: int = 0
    #: The step from t takes the inputs at t + offset: 1 acts at once, and -2 is two steps late.
    offsets: tuple[int, ...] = (0,)

    @property
    def of_inputs(self) -> slice:
        return slice(1, 1 + self.inputs * len(self.offsets))

    @property
    def of_cycle(self) -> np.ndarray:
        """The places of the 1 and of the cycle's terms."""
        return np.append(0, self.of_inputs.stop + np.arange(self.cycle.size))

    @property
    def size(self) -> int:
        return self.of_inputs.stop + self.cycle.size

    @property
    def before(self) -> int:
        """How many steps before its own time a step needs the inputs of."""
        return max(0, -min(self.offsets))

    @property
    def after(self) -> int:
        return max(0, *self.offsets)

    def footprints(self, forcing: np.ndarray) -> np.ndarray:
        """From a column for each signal, one for each input: the sum over its offsets."""
        return forcing[:, self.of_inputs].reshape(len(forcing), len(self.offsets), -1).sum(axis=1)

    def at(self, phases: np.ndarray, inputs: np.ndarray | None = None) -> np.ndarray:
        """The signals (step, column, signal) at `phases` (step, column).

        `inputs` is (step, input, column), from `before` steps before the first. Its last row is
        held for as long as is needed; without it, the inputs are zero.
        """
        terms = np.moveaxis(self.cycle.with_constant(phases), 0, -1)
        if not self.inputs:
            return terms
        inputs = np.zeros((1, self.inputs, 1)) if inputs is None else inputs
        steps = np.arange(len(phases))[:, None] + self.before + np.array(self.offsets)
        known = np.moveaxis(inputs[steps.clip(max=len(inputs) - 1)], -1, 1)
        known = known.reshape(*known.shape[:2], -1)
        shape = len(phases), max(known.shape[1], terms.shape[1])
        parts = terms[..., :1], known, terms[..., 1:]
        return np.concatenate([np.broadcast_to(p, (*shape, p.shape[2])) for p in parts], axis=2)
