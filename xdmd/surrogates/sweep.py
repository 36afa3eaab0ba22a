"""What a fit with parameters has learned: the run, and the map, at any of their values."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from xdmd.dynamics.flow import Flow
from xdmd.dynamics.flow_terms import Schedule
from xdmd.dynamics.map import Map
from xdmd.dynamics.signals import Signals
from xdmd.surrogates.flows import Polynomial
from xdmd.surrogates.frame import Frame
from xdmd.surrogates.interpolation import Interpolant
from xdmd.surrogates.path_map import PathMap, followed
from xdmd.surrogates.space import Space

#: The numbers that a block of runs may hold, in its paths or in its flows.
_BLOCK = 2**20


@dataclass(frozen=True)
class Sweep:
    space: Space
    frame: Frame
    #: A flow with the runs' first states, or else the whole runs.
    flow: Polynomial | None
    runs: Interpolant
    #: The scale of each varied parameter, in the flow and in the runs.
    flow_scales: tuple[str, ...]
    run_scales: tuple[str, ...]
    #: For each run: its steps, its relative error when it was held out, and whether it was then
    #: surrounded by the others.
    lengths: np.ndarray
    errors: np.ndarray
    inner: np.ndarray
    #: The root mean square held-out error of the first states, in the frame's unit.
    start_error: float

    @property
    def steps(self) -> int:
        return int(self.lengths.max())

    def blocks(self, count: int, steps: int) -> Iterator[slice]:
        """So many runs, in parts that take little memory."""
        size = (max(steps, self.runs.steps) + 1) * self.frame.rank
        if self.flow is not None:
            size += self.flow.linear[0].size + self.flow.quadratic[0].size
        each = max(16, _BLOCK // size)
        return (slice(start, start + each) for start in range(0, count, each))

    def paths(
        self, values: np.ndarray, steps: int, starts: np.ndarray | None, inputs: np.ndarray
    ) -> np.ndarray:
        """(run, step, coordinate), from the rows of `starts` or else from the runs' own.

        `inputs` is (step, run, signal), with the cycle's terms; one run stands for all.
        """
        points, leads = self.space.scaled(values, self.run_scales), np.arange(steps + 1)
        if self.flow is None and starts is None and steps <= self.steps:
            return self.runs.paths(points, steps)
        own = self.runs.paths(points, self.steps)
        first = (own[:, 0] if starts is None else starts)[..., None]
        if self.flow is None:
            rolled = followed(own, first, leads)
        else:
            flows = self.flow.at(self.space.scaled(values, self.flow_scales))
            rolled = flows.roll(first, leads, self.frame.signals(inputs[..., None]))
        return np.broadcast_to(rolled[..., 0], (len(leads), *own[:, 0].shape)).swapaxes(0, 1)

    def map_at(self, value: np.ndarray, signals: Signals, floor: float) -> tuple[Map, Frame]:
        """The map at one value of the parameters, and the frame that it reads the state in."""
        frame = self.frame
        if self.flow is not None:
            flow = self.flow.at(self.space.scaled(value[None], self.flow_scales)[0])
            return frame.map(flow, signals, floor), frame
        path = self.runs.paths(self.space.scaled(value[None], self.run_scales), self.steps)[0]
        own = PathMap.of(path)
        centred, rank = path.T - own.centre, len(own.matrix)
        states = own.axes.conj().T @ centred
        rest = centred[:, 1:] - own.axes @ (own.bias + own.matrix @ states[:, :-1])
        narrow = replace(
            frame,
            mean=frame.decode(own.centre),
            lift=frame.lift @ own.axes,
            read=own.axes.conj().T @ frame.read,
            strengths=np.maximum(frame.size * np.linalg.norm(states, axis=1), 2 * floor + 1e-300),
        )
        unforced = np.zeros((rank, signals.size - 1))
        flow = Flow(np.hstack([own.bias, unforced, own.matrix - np.eye(rank)]), unforced[:, :0], 0)
        return narrow.map(flow, signals, floor, Schedule(frame.lift, rest.T)), narrow

    def covered(self, values: np.ndarray) -> int:
        """For how many steps all of `values` lie within runs that are still going."""
        if self.flow is not None:
            return self.steps
        known, inside = self.space.values, values.clip(self.space.low, self.space.high)
        for steps in np.unique(self.lengths)[::-1]:
            going = known[self.lengths >= steps]
            if ((going.min(axis=0) <= inside) & (inside <= going.max(axis=0))).all():
                break
        return int(steps)

    def needed(self) -> list[np.ndarray]:
        """Columns that the basis must span."""
        return [self.frame.mean, self.frame.lift]

    def rebased(self, forward: np.ndarray, backward: np.ndarray) -> "Sweep":
        return replace(self, frame=self.frame.rebased(forward, backward))
