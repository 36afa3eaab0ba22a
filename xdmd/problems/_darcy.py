"""Steady Darcy flow through square cells, from a head of 1 on the left to 0 on the right."""

from dataclasses import dataclass

import numpy as np

from xdmd.problems._finite_volumes import Faces, potential_solver


@dataclass(frozen=True)
class DarcyFlow:
    """The head in each cell, and the discharge through the inner faces and the left edge."""

    head: np.ndarray
    discharge: Faces
    inflow: np.ndarray


def darcy_flow(conductivity: np.ndarray) -> DarcyFlow:
    """Solve ∇·(K ∇h) = 0 between an impermeable top and bottom."""
    resistance = 0.5 / conductivity
    across_x = 1 / (resistance[:, :-1] + resistance[:, 1:])
    across_y = 1 / (resistance[:-1] + resistance[1:])
    left, right = np.zeros((2, *conductivity.shape))
    left[:, 0], right[:, -1] = 1 / resistance[:, 0], 1 / resistance[:, -1]
    head = potential_solver((across_x, across_y), leak=left + right)(left)
    return DarcyFlow(
        head=head,
        discharge=(-across_x * np.diff(head, axis=1), -across_y * np.diff(head, axis=0)),
        inflow=left[:, 0] * (1 - head[:, 0]),
    )
