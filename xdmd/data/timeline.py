"""The time side of a model: where a run starts, how it is dated, and which inputs drive it."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from xdmd.data.clock import Clock
from xdmd.data.inputs import at_steps, require_complete
from xdmd.errors import InputError
from xdmd.io.conventions.times import convert_times, in_units, order, show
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
    #: The time of each training snapshot, and the labels of the members that a forecast continues.
    times: np.ndarray | None = None
    members: xr.DataArray | None = None

    def dated(self, times: np.ndarray) -> dict:
        return {self.clock.name or self.dim: (self.dim, times, self.clock.attrs)}

    def training_times(self, phases: np.ndarray) -> np.ndarray:
        """The times of the training snapshots, which are at `phases`, perhaps by resampling."""
        times = self.times
        assert times is not None
        own = (
            len(times) == len(phases) and np.allclose(self.phases(times), phases)
            if self.clock.uneven
            else True
        )
        return times if own else self.clock.after(self.end, phases)

    def read_times(self, given: Any) -> np.ndarray:
        """`given`, which may be text or other kinds of dates, as times of the data's kind."""
        clock = self.clock
        try:
            times = convert_times(given, self.end, clock.attrs)
        except (ValueError, TypeError, OverflowError) as error:
            times = np.array([str(error)])
        if times.ndim != 1 or not clock.accepts(times) or (times != times).any():
            raise InputError(
                f"cannot place the times {given!r:.60} on the data's axis, which ends at "
                f"{show(self.end)}; give a list of times of that kind"
            )
        return times

    def phases(self, times: np.ndarray) -> np.ndarray:
        """Steps from the last training snapshot."""
        return self.clock.phases(times, self.end)

    def coords(self, origin: Any, steps: np.ndarray) -> dict:
        """The time coordinate `steps` after `origin`; the elapsed time if there is no origin."""
        clock = self.clock
        if origin is None:
            attrs = {"long_name": "time since the initial state", "units": clock.units or "1"}
            return {self.dim: (self.dim, steps * clock.dt, attrs)}
        return self.dated(clock.after(origin, steps))

    def start(self, initial: xr.Dataset, history: int, partial: bool) -> tuple[xr.Dataset, Any]:
        """`initial` with its last `history` times in order along `dim`, and the newest of them."""
        name = self.clock.name or self.dim
        times = np.atleast_1d(initial[name].values) if name in initial.coords else None
        if times is None or initial[name].dims not in ((), (self.dim,)):
            return initial, None
        if not self.clock.accepts(times):
            return initial, None
        times = in_units(times, initial[name].attrs, self.clock.attrs, "the initial state")
        if history > 1 and len(times) > 1:
            ranks = order(times)[-history:]
            initial, times = initial.isel({self.dim: ranks}), times[ranks]
            run = np.diff(self.clock.steps_to(times, times[-1])) == 1
            if partial and not run.all():  # the snapshots since the last gap will do
                since = slice(np.flatnonzero(~run)[-1] + 1, None)
                initial, times = initial.isel({self.dim: since}), times[since]
            elif not run.all():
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
