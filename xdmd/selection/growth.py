"""Whether a bounded basis is worth doubling."""

from collections.abc import Sequence
from functools import partial

from xdmd.compression.compress import MoreNeeded
from xdmd.compression.probe import last_gap
from xdmd.compression.result import Compression
from xdmd.data.cycle import Cycle
from xdmd.data.preparation import Prepared
from xdmd.dynamics.record import record_of
from xdmd.dynamics.ridge import AMPLE
from xdmd.dynamics.variants import AUTO
from xdmd.options import Options
from xdmd.selection.candidates import Ridge
from xdmd.selection.directions import principal_axes
from xdmd.selection.task import Task
from xdmd.selection.trials import Trials, splits

#: The last doubling of B's size must have cut the held-out squared error by this factor, a tenth
#: of the error itself, for two more passes over the data to be made.
_GAIN = 1.23
#: The harmonics and the ridge of the two models that are compared.
_HARMONICS, _RIDGE = 2, 10.0


def _gains(prepared: Prepared, options: Options, compression: Compression) -> bool:
    record, count = record_of(prepared, compression), compression.leading or 0
    task = Task.of(prepared.snapshots, record, record, options)
    record = record.latest(AMPLE)
    if last_gap(principal_axes(record)[1][:count]) > count // 4:
        return False  # B would gain from what lies before the gap, which the basis has already
    trials = Trials(record, splits(record, 1, task.dated, 1), task.leads)
    cycle = Cycle.of(task.periods, _HARMONICS, False)
    sizes = [Ridge(cycle=cycle, rank=count // part, reach=1, damping=_RIDGE) for part in (4, 2)]
    trials.run(sizes)
    return (
        bool(trials.folds) and trials.scores[sizes[0]].error > _GAIN * trials.scores[sizes[1]].error
    )


def more_needed(prepared: Prepared, options: Options, variants: Sequence[str]) -> MoreNeeded | None:
    """The test; None if the compression must be exact, as a named variant needs it."""
    return partial(_gains, prepared, options) if set(variants) == {AUTO} else None
