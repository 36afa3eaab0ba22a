"""The time side of a model: where a run starts, how it is dated, and which inputs drive it."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from xdmd.data.clock import Clock
from xdmd.data.inputs import at_steps, require_complete
from xdmd.errors import InputError
from xdmd.io.times import order, show
from xdmd.runtime import limits


def require_steps(steps: Any, least: int) -> int:
    if not isinstance(steps, Integral) or isinstance(steps, bool) or int(steps) < least:
        raise InputError(f"steps is {steps!r}; give a whole number, {least} or more")
    limits.STEPS.check("steps", int(steps))
    return int(steps)


@dataclass(frozen=True)
class Timeline:
    clock: Clock
    dim: str
    #: The time of the last training snapshot; None for a fit to pairs.
    end: Any
    #: The names of the known forcing signals, and their values at `end` (NaN if unknown).
    inputs: tuple[str, ...]
    last_inputs: np.ndarray

    def coords(self, origin: Any, steps: np.ndarray) -> dict:
        """The time coordinate `steps` after `origin`; the elapsed time if there is no origin."""
        clock = self.clock
        if origin is None:
            attrs = {"long_name": "time since the initial state", "units": clock.units or "1"}
            return {self.dim: (self.dim, steps * clock.dt, attrs)}
        return {clock.name or self.dim: (self.dim, clock.after(origin, steps), clock.attrs)}

    def start(self, initial: xr.Dataset, history: int) -> tuple[xr.Dataset, Any]:
        """`initial` with its last `history` times in order along `dim`, and the newest of them."""
        name = self.clock.name or self.dim
        times = np.atleast_1d(initial[name].values) if name in initial.coords else None
        if times is None or initial[name].dims not in ((), (self.dim,)):
            return initial, None
        if not self.clock.accepts(times):
            return initial, None
        if history > 1 and initial[name].ndim:
            ranks = order(times)[-history:]
            initial, times = initial.isel({self.dim: ranks}), times[ranks]
            if not np.array_equal(self.clock.steps_to(times, times[0]), np.arange(len(times))):
                raise InputError(
                    f"the initial states are not {self.clock.describe()} apart; give a run of them"
                )
        return initial, times[-1] if history > 1 or len(times) == 1 else None

    def drive(self, inputs: Any, origin: Any, steps: int, from_end: bool = False) -> Any:
        """The inputs of `steps` steps from `origin`, as (step, signal, 1); None without any."""
        if not self.inputs:
            if inputs is not None:
                raise InputError("this model was fitted without inputs; leave them out, or refit")
            return None
        if inputs is None:
            raise InputError(
                f"this model is driven by the input(s) {', '.join(map(repr, self.inputs))}; "
                "give their future values as inputs"
            )
        every = np.arange(max(1, steps))
        values = at_steps(inputs, self.inputs, self.dim, self.clock, origin, every)[1]
        if from_end:
            values[0] = np.where(np.isnan(values[0]), self.last_inputs, values[0])

        def when(step: int) -> str:
            dated = origin is not None and self.clock.name
            return show(self.clock.after(origin, np.array([step]))[0]) if dated else f"step {step}"

        require_complete(values, self.inputs, when)
        return values[:, :, None]
