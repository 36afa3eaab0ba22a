"""From what was fitted on the compression to Models on the user's grid."""

from typing import Any

import numpy as np

from xdmd.compression.basis import realise
from xdmd.compression.result import Compression
from xdmd.data.inputs import units_with
from xdmd.data.preparation import Prepared
from xdmd.data.timeline import Timeline
from xdmd.model.model import Model
from xdmd.model.parts import Parts
from xdmd.model.patterns import with_patterns
from xdmd.model.supplement import Supplement
from xdmd.runtime.memory import Budget
from xdmd.selection.fitted import Fitted


def _timeline(prepared: Prepared, compression: Compression) -> Timeline:
    snapshots = prepared.snapshots
    rows = np.lexsort((snapshots.step, snapshots.member))
    last = rows[compression.present[rows]][-1]
    ends = np.isin(snapshots.member, snapshots.continued) & (snapshots.step == snapshots.step[last])
    # Members that were driven differently keep their own last inputs.
    shared = (prepared.inputs[:, ends] == prepared.inputs[:, [last]]).all(axis=1)
    own = not shared.all() and ends.sum() == len(snapshots.continued)
    return Timeline(
        clock=snapshots.clock,
        dim=snapshots.layout.dim,
        end=None if snapshots.paired else snapshots.times[last],
        inputs=tuple(prepared.input_names),
        last_inputs=prepared.inputs[:, ends]
        if own
        else np.where(shared, prepared.inputs[:, last], np.nan),
        times=None if snapshots.paired else snapshots.times,
        members=snapshots.members,
    )


def make_models(
    chosen: dict[str, Fitted],
    prepared: Prepared,
    compression: Compression,
    budget: Budget,
    inputs: Any = None,
) -> dict[str, Model]:
    """Models that share one basis, which holds no more than they need.

    `inputs` are as the user gave them, unless they are variables of the data.
    """
    units = units_with(prepared.snapshots, inputs, prepared.input_names, {})
    needed = (columns for fitted in chosen.values() for columns in fitted.needed())
    basis, *maps = realise(compression, needed, prepared, budget)
    shared = basis, prepared.snapshots.layout, _timeline(prepared, compression)
    supplement, models = Supplement.of_fit(prepared, compression, maps[1], budget), {}
    for name, fitted in chosen.items():
        placed = with_patterns(fitted.rebased(*maps), basis, maps[0], prepared, compression)
        models[name] = Model(Parts(placed, *shared, None, units, supplement))
    return models
