"""Records of coefficients, for tests of the engine without the stages before it."""

import numpy as np

from xdmd.dynamics.record import Record


def draws(random, *shape, complex_=False):
    return random.standard_normal(shape) + (1j * random.standard_normal(shape) if complex_ else 0)


def record_of(rows, inputs=None, present=None):
    """One run with a column a snapshot, of which only those `present` exist."""
    steps = np.arange(rows.shape[1])
    inputs, columns = (
        rows[:0] if inputs is None else inputs,
        steps[... if present is None else present],
    )
    return Record(rows, inputs, 0 * steps, steps, steps - steps[-1] * 1.0, columns, len(rows), 0.0)
