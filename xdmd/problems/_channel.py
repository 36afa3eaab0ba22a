"""Incompressible flow through a channel with an obstacle, on a staggered grid.

With (ny, nx) cells, u lies on the faces across x, (ny, nx + 1), and v on those across y,
(ny + 1, nx). The flow enters on the left and leaves on the right, where the pressure is zero.
"""

import numpy as np

from xdmd.problems._finite_volumes import potential_solver


class Channel:
    """The discrete operators. `free_u` and `free_v` are false on the faces in the obstacle."""

    def __init__(self, free_u: np.ndarray, free_v: np.ndarray, dx: float, viscosity: float) -> None:
        self._dx, self._viscosity = dx, viscosity
        self._free_u, self._free_v = free_u.astype(float), free_v.astype(float)
        self._free_u[:, 0] = self._free_v[[0, -1]] = 0
        # Any pressure will do in a cell with no free face; a leak makes the matrix regular.
        faces = self._free_u[:, 1:] + self._free_u[:, :-1] + self._free_v[1:] + self._free_v[:-1]
        leak = (faces == 0).astype(float)
        leak[:, -1] = 2  # the outlet is half a cell from the last centre
        self._pressure = potential_solver((self._free_u[:, 1:-1], self._free_v[1:-1]), leak)

    def acceleration(self, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Minus the divergence of the advective and viscous fluxes of momentum."""
        drag = self._viscosity / self._dx
        # Ghost values: no slip on the walls, v = 0 at the inlet, no gradient at the outlet.
        u_across = np.concatenate([-u[:1], u, -u[-1:]])
        u_along = np.concatenate([u, u[:, -1:]], axis=1)
        v_along = np.concatenate([-v[:, :1], v, v[:, -1:]], axis=1)

        uv = (u_across[1:] + u_across[:-1]) * (v_along[:, 1:] + v_along[:, :-1]) / 4
        u_along_x = (u_along[:, 1:] + u_along[:, :-1]) ** 2 / 4 - drag * np.diff(u_along, axis=1)
        u_along_y = uv - drag * np.diff(u_across, axis=0)
        v_along_x = uv - drag * np.diff(v_along, axis=1)
        v_along_y = (v[1:] + v[:-1]) ** 2 / 4 - drag * np.diff(v, axis=0)

        lost_u, lost_v = np.diff(u_along_y, axis=0), np.diff(v_along_x, axis=1)
        lost_u[:, 1:] += np.diff(u_along_x, axis=1)
        lost_v[1:-1] += np.diff(v_along_y, axis=0)
        return lost_u * self._free_u / -self._dx, lost_v * self._free_v / -self._dx

    def project(self, u: np.ndarray, v: np.ndarray) -> None:
        """Subtract, in place, the pressure gradient that leaves no divergence."""
        pressure = self._pressure(-np.diff(u, axis=1) - np.diff(v, axis=0))
        u[:, 1:-1] -= self._free_u[:, 1:-1] * np.diff(pressure, axis=1)
        u[:, -1] += 2 * pressure[:, -1]
        v[1:-1] -= self._free_v[1:-1] * np.diff(pressure, axis=0)
