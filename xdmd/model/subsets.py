"""New fits from the modes of a fit: some of them, or all with none growing."""

from dataclasses import replace
from typing import Any

import numpy as np

from xdmd.dynamics.map import Map
from xdmd.dynamics.record import spaced
from xdmd.errors import InputError
from xdmd.model.modal import Modal
from xdmd.selection.fitted import Fitted

#: Training states that are ample to tell how strongly each direction is excited.
_SAMPLED = 2048
#: Growth below this in a step is the rounding of an eigenvalue on the unit circle.
_ON_THE_CIRCLE = 1e-13


def _mask(which: Any, count: int) -> np.ndarray:
    given = np.arange(count)[which] if isinstance(which, slice) else np.atleast_1d(which)
    if given.dtype.kind == "b" and given.shape == (count,):
        return given
    numbered = given.ndim == 1 and (given.dtype.kind in "iu" or not given.size)
    if not numbered or ((given < -count) | (given >= count)).any():
        if not count:
            raise InputError("the model has no modes to select; it is a mean, or a given cycle")
        raise InputError(
            f"the model has {count} modes; give numbers from 0 to {count - 1}, or a mask of that "
            "length, such as abs(model.frequencies) < 0.1"
        )
    return np.isin(np.arange(count), given.astype(int) % max(1, count))


def select(modal: Modal, which: Any) -> Fitted:
    kept = _mask(which, len(modal.order))
    kept = kept | kept[modal.partners]
    if kept.all():  # with what lies past the listed modes, too
        return replace(modal.fitted, method=f"selected {modal.fitted.method}")
    return _rebuilt(modal, kept, modal.spectrum.eigenvalues, "selected")


def stabilized(modal: Modal) -> Fitted:
    values = modal.spectrum.eigenvalues
    shared = abs(np.roots([1, *-modal.fitted.map.shared.alpha])).max()
    if max(modal.spectrum.radius, shared) <= 1 + _ON_THE_CIRCLE:
        return modal.fitted
    every = np.ones(len(modal.order), bool)
    return _rebuilt(modal, every, values / np.maximum(abs(values), 1), "stabilized")


def _normal_of(modal: Modal, kept: np.ndarray) -> np.ndarray:
    """The normal without the listed harmonics that are not `kept`."""
    cycle, (angles, fields, sizes) = modal.fitted.cycle, modal.harmonics
    every, mixing = cycle.exponentials()
    dropped = (fields * sizes * ~kept) @ (angles[:, None] == every) @ np.linalg.pinv(mixing)
    return modal.normal - np.pad(modal.as_data(dropped), ((0, 0), (1, 0)))


def _factors(
    modal: Modal, images: np.ndarray, readers: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A lift and a read with the product images · readers, real for real data."""
    if not np.iscomplexobj(modal.fitted.first):
        single, upper = values.imag == 0, values.imag > 0
        images = np.hstack(
            [images[:, single].real, 2 * images[:, upper].real, -2 * images[:, upper].imag]
        )
        readers = np.vstack([readers[single].real, readers[upper].real, readers[upper].imag])
    span, triangle = np.linalg.qr(readers.conj().T)
    return images @ triangle.conj().T, span.conj().T


def _rebuilt(modal: Modal, listed: np.ndarray, values: np.ndarray, how: str) -> Fitted:
    """The map z ← normal + Σ mode · value · coefficient, over the modes that are `listed`."""
    fitted, old, record = modal.fitted, modal.fitted.map, modal.training
    cycle, delays, signals = fitted.cycle, old.depth, old.signals
    kept, kept_harmonics = np.split(listed[np.argsort(modal.order)], [len(values)])
    normal = _normal_of(modal, kept_harmonics)
    # A mode with eigenvalue 1 is a part of the fixed point, as a steady background is in DMD.
    steady = modal.spectrum.neutral & ~kept
    normal[:, 0] += modal.as_data(modal.free_vectors[:, steady] @ modal.mean_coefficients[steady])
    vectors, readers = modal.outward(modal.spectrum.vectors)[:, kept], modal.readers[kept]
    readers = modal.outward(readers.conj().T).conj().T

    def of_kept(states: np.ndarray, phases: np.ndarray) -> np.ndarray:
        free = modal.free(states, phases)[kept] if states.size else np.empty((kept.sum(), 0))
        return modal.as_data(vectors @ free)

    lift, read = _factors(modal, vectors * values[kept], readers, values[kept])
    phases, states = np.zeros(1), fitted.first
    if record is not None:
        sample = spaced(record.starts(delays), _SAMPLED)
        phases, states = record.phase[sample], record.states(sample, delays)
    excited = read @ of_kept(states, phases)
    squares, turn = np.linalg.eigh(excited @ excited.conj().T * fitted.pairs / len(phases))
    strength = np.sqrt(squares.clip(np.spacing(1) * squares.max(initial=0) or 1))[::-1]
    lift, read = lift @ turn[:, ::-1], turn[:, ::-1].conj().T @ read

    footprints = modal.as_data(vectors @ modal.pushes[kept, signals.of_inputs])
    count = footprints.shape[1]
    new = Map.factored(
        lift=np.hstack([footprints, lift]),
        read=np.pad(read, ((count, 0), (0, 0))),
        drive=np.pad(np.eye(count, signals.size, 1), ((0, len(read)), (0, 0))),
        alpha=0,
        excitation=np.pad(strength, (count, 0)),
        floor=old.floor,
        signals=signals,
        stacked=delays,
    )
    misfit = np.pad(fitted.misfit, ((0, len(vectors) - len(fitted.misfit)), (0, 0)))
    lost = np.nansum(modal.shares[~listed]) * fitted.variance
    if record is not None:
        rows = np.zeros_like(record.coefficients)
        free = np.nan_to_num(modal.free_along(record, record.columns)[kept])
        rows[:, record.columns] = modal.as_data(vectors[: old.size] @ free)
        record = replace(record, coefficients=rows + normal @ cycle.with_constant(record.phase))
    return replace(
        fitted,
        method=f"{how} {fitted.method}",
        map=replace(new, normal=normal),
        candidate=None,
        directions=None,
        strengths=None,
        first=of_kept(fitted.first, phases[:1]),
        last=of_kept(fitted.last, np.zeros(fitted.last.shape[1])),
        misfit=modal.as_data(vectors @ (readers @ misfit)),
        errors=replace(fitted.errors, sizes=np.sqrt(fitted.errors.sizes**2 + lost)),
        training=record,
    )
