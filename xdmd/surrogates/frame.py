"""Coordinates about the mean state, in which states and inputs are of size 1."""

from dataclasses import dataclass, replace

import numpy as np

from xdmd.compression.svd import lower_triangle
from xdmd.data.cycle import Cycle
from xdmd.dynamics.autoregression import Autoregression
from xdmd.dynamics.flow import Flow
from xdmd.dynamics.flow_terms import Products
from xdmd.dynamics.map import Map
from xdmd.dynamics.rank import RankRule
from xdmd.dynamics.record import Record, spaced
from xdmd.dynamics.signals import Signals
from xdmd.dynamics.terms import Coupling, Forcing, Term

#: The leading directions of the compression that are looked at, and the snapshots that show them.
_MOST_DIRECTIONS, _MOST_SNAPSHOTS = 256, 4096


def driven(record: Record, cycle: Cycle) -> Record:
    """The record with the terms of `cycle` as further inputs."""
    return replace(record, inputs=np.vstack([record.inputs, record.terms(cycle)[1:]]))


@dataclass(frozen=True)
class Frame:
    """z = mean + lift @ a, and a = read @ (z − mean). The strongest direction comes first."""

    mean: np.ndarray
    lift: np.ndarray
    read: np.ndarray
    #: The singular values of the states about their mean.
    strengths: np.ndarray
    #: The inputs' means and standard deviations, as columns.
    input_mean: np.ndarray
    input_size: np.ndarray

    @classmethod
    def of(cls, record: Record) -> "Frame":
        """With every direction that stands above rounding, and at least one."""
        mean, count = record.mean[:, None], min(record.directions, _MOST_DIRECTIONS)
        sample = spaced(record.columns, _MOST_SNAPSHOTS)
        centred = record.coefficients[:count, sample] - mean[:count]
        lower = lower_triangle(centred) if len(sample) > 2 * count else centred
        left, values, _ = np.linalg.svd(lower, full_matrices=False)
        directions = np.zeros((len(mean), max(1, (values > record.floor).sum())), left.dtype)
        directions[:count] = left[:, : directions.shape[1]]
        size = np.linalg.norm(values) / np.sqrt(len(sample)) or 1.0
        inputs = record.inputs[:, record.starts()]
        spread = inputs.std(axis=1, keepdims=True)
        varies = spread > 1e-12 * abs(inputs).max(axis=1, keepdims=True)
        return cls(
            mean,
            directions * size,
            directions.conj().T / size,
            np.maximum(values[: directions.shape[1]], 1e-300)
            * np.sqrt(len(record.columns) / len(sample)),
            inputs.mean(axis=1, keepdims=True),
            np.where(varies, spread, 1),
        )

    @property
    def rank(self) -> int:
        return len(self.read)

    def rank_by(self, rule: RankRule, record: Record) -> int | None:
        """The rank that the user's `rule` gives; None if it is left open."""
        if not rule.is_fixed:
            return None
        shape = record.points, len(record.columns)
        return max(1, rule.apply(self.strengths, self.strengths[0], shape, 0))

    def leading(self, rank: int) -> "Frame":
        lift, read, strengths = self.lift[:, :rank], self.read[:rank], self.strengths[:rank]
        return replace(self, lift=lift, read=read, strengths=strengths)

    @property
    def size(self) -> float:
        """The root mean square distance of the states from their mean, which is the unit of a."""
        return float(np.linalg.norm(self.lift[:, 0]))

    def listed(self) -> tuple[np.ndarray, np.ndarray]:
        """The directions that modes are listed on, and their singular values."""
        return self.lift / self.size, self.strengths

    def encode(self, states: np.ndarray) -> np.ndarray:
        return self.read @ (states - self.mean)

    def decode(self, coordinates: np.ndarray) -> np.ndarray:
        return self.mean + self.lift @ coordinates

    def signals(self, inputs: np.ndarray) -> np.ndarray:
        return (inputs - self.input_mean) / self.input_size

    def for_raw_inputs(self, matrix: np.ndarray) -> np.ndarray:
        """`matrix`, which multiplies [1, u, a], for inputs in their own units."""
        inputs, raw = slice(1, 1 + len(self.input_mean)), matrix.copy()
        raw[:, inputs] /= self.input_size.T
        raw[:, :1] -= raw[:, inputs] @ self.input_mean
        return raw

    def map(self, flow: Flow, signals: Signals, floor: float, *more: Term) -> Map:
        """The map that takes a step of `flow`, and adds the terms `more`."""
        tangent = self.for_raw_inputs(flow.linearised())
        forced, coupling = np.split(tangent, [signals.size], axis=1)
        terms = [Coupling(self.lift, coupling), Forcing(self.lift @ forced), *more]
        if not flow.is_linear:
            linear, substeps = self.for_raw_inputs(flow.linear), np.array(flow.substeps)
            terms.append(Products(self.lift, linear, flow.quadratic, substeps, tangent))
        return Map(
            shared=Autoregression(np.zeros(1)),
            terms=tuple(terms),
            signals=signals,
            read=self.read,
            drive=np.zeros((self.rank, signals.size)),
            excitation=self.strengths,
            floor=floor,
            normal=np.pad(self.mean, ((0, 0), (0, signals.cycle.size))),
        )

    def rebased(self, forward: np.ndarray, backward: np.ndarray) -> "Frame":
        mean, lift = forward @ self.mean, forward @ self.lift
        return replace(self, mean=mean, lift=lift, read=self.read @ backward)
