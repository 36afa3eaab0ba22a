"""The time side of a model: where a run starts, how it is dated, and which inputs drive it."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xdmd.data.clock import Clock
from xdmd.data.inputs import Inputs, labelled, of_state, require_complete
from xdmd.errors import InputError
from xdmd.io.conventions.times import ZONE, parse_times
from xdmd.runtime import limits

_LABELLED = xr.Dataset | xr.DataArray | pd.DataFrame | pd.Series | dict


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
    #: The names of the known forcing signals, and their values at `end` (NaN if unknown): one
    #: for each signal, or signal by member if the members were driven differently.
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
        clock, attrs = self.clock, getattr(given, "attrs", {})
        # Dates that are marked with a zone are held in UTC.
        zone = None if ZONE in attrs else clock.attrs.get(ZONE)
        try:
            parsed = parse_times(given, clock.kind, clock.calendar, zone)
        except (ValueError, TypeError, OverflowError, IndexError):
            parsed = np.empty(0)
        times = None
        if parsed.ndim == 1 and (parsed.dtype.kind == "O" or np.isfinite(parsed).all()):
            times = clock.convert(parsed, attrs, "this call")
        if times is None:
            raise InputError(
                f"cannot place the times {given!r:.60} on the data's axis, which ends at "
                f"{self.clock.show(self.end)}; give a list of times of that kind"
            )
        return times

    def times_of(self, data: xr.Dataset, what: str) -> np.ndarray | None:
        """The times of `data` on the clock's axis, if it has one or a series of such times."""
        name = self.clock.name or self.dim
        if name not in data.coords or data[name].dims not in ((), (self.dim,)):
            return None
        return self.clock.convert(np.atleast_1d(data[name].values), data[name].attrs, what)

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

    def drive(
        self,
        inputs: Any,
        origin: Any,
        steps: int,
        from_end: bool = False,
        *,
        before: int = 0,
        after: int = 0,
        states: xr.DataArray | None = None,
    ) -> Any:
        """The inputs of `steps` steps from `origin`, as (step, signal, state); None without any.

        They begin `before` steps earlier, where they may be NaN, and end `after` steps later.
        `states` has the dimensions and labels of the states, which `from_end` are the members. If
        these share their inputs, the last axis has one entry.
        """
        if not self.inputs:
            if inputs is not None:
                raise InputError("this model was fitted without inputs; leave them out, or refit")
            return None
        if inputs is None:
            raise InputError(
                f"this model is driven by the input(s) {', '.join(map(repr, self.inputs))}; "
                "give their future values as inputs (--inputs FILE)"
            )
        every = np.arange(-before, max(1, steps + after))
        each = self._for_each_state(inputs, self.members if from_end else states)
        signals = [Inputs.read(own, self.inputs, self.dim, self.clock) for own in each]
        lasts = list(self.last_inputs.reshape(len(self.inputs), -1).T) if from_end else [None]
        parts = [
            signals[n % len(signals)].at_steps(self.clock, origin, every, lasts[n % len(lasts)])
            for n in range(max(len(signals), len(lasts)))
        ]

        def when(step: int) -> str:
            if origin is None or not self.clock.name:
                return f"step {step}"
            return self.clock.show(self.clock.after(origin, np.array([step]))[0])

        for values in parts:
            require_complete(values[before:], self.inputs, when)
        return np.stack(parts, axis=2)

    def _are_runs(self, entries: list | tuple) -> bool:
        """Whether a list holds the inputs of several runs, rather than the rows of one."""
        if all(isinstance(entry, np.ndarray) for entry in entries):
            return any(entry.shape not in ((), (len(self.inputs),)) for entry in entries)
        return all(isinstance(entry, _LABELLED) for entry in entries)

    def _for_each_state(self, inputs: Any, states: xr.DataArray | None) -> list:
        """The inputs of each of `states` in their flat order, or only those that they share."""
        states = xr.DataArray(0) if states is None else states
        axis, entries = (self.dim, self.clock.name), [inputs]
        if isinstance(inputs, list | tuple) and inputs and self._are_runs(inputs):
            entries = list(inputs)
        if len(entries) == states.size > 1:
            return entries
        # Of a list of runs, a forecast continues the last.
        data = labelled(entries[-1], *axis, None if self.members is None else self.members.name)
        dims = getattr(data, "dims", ())
        names = [name for name in {*states.dims, *states.coords} if name in dims]
        if not names:
            return entries[-1:]
        labels = [states[name].broadcast_like(states).values.ravel() for name in names]
        return [
            of_state(data, dict(zip(names, own, strict=True)), *axis)
            for own in zip(*labels, strict=True)
        ]
