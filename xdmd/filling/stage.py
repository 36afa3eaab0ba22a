"""The stage of a fit that fills the holes, once the compression has come upon some."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from xdmd.compression.compress import MoreNeeded, compress
from xdmd.compression.refusals import HolesFound
from xdmd.compression.result import Compression
from xdmd.data.preparation import Prepared, variables_of, weighted
from xdmd.filling.matrix import LEAST_KNOWN, Filled, Holed, block_size, fill, require_enough
from xdmd.filling.rivals import Axis
from xdmd.options import Options
from xdmd.runtime.progress import phase

#: `fit_pairs` has no option `missing`.
_WHOLE_PAIRS = "to do without them, give fit_pairs(x[whole], y[whole]) only the pairs with no holes"


def _doubt(filled: Filled, holed: Holed, prepared: Prepared, options: Options) -> str:
    text = filled.describe("interpolated" if options.missing == "interpolate" else "estimated")
    counts, steps = holed.in_column, (holed.in_row > 0).sum()
    scarce = ((counts > 0) & (counts < LEAST_KNOWN * steps)).nonzero()[0]
    if len(scarce):
        text += (
            f"; {len(scarce)} point(s), such as {prepared.snapshots.layout.locate(scarce[0])}, "
            f"have under {LEAST_KNOWN:.0%} of their values, and may be further off"
        )
    if prepared.snapshots.paired:
        return f"{text}; {_WHOLE_PAIRS}"
    if not (counts == steps).any():  # 'drop' would leave no point
        return f"{text}; to see the estimates, use model.fill(data), or set missing to 'refuse'"
    return f"{text}; set missing to 'drop' to mask the points with holes, or to 'refuse'"


def with_holes_filled(prepared: Prepared, options: Options, size: int) -> Prepared:
    """`prepared` with its holes filled in blocks of `size` values. Missing snapshots stay gaps."""
    snapshots, budget = prepared.snapshots, options.budget
    interpolates = options.missing == "interpolate"
    with phase("filling the holes"):
        holed = Holed.of(snapshots.matrix, budget)
        present = holed.in_row > 0
        if not interpolates:
            require_enough(
                int(holed.in_row.sum()),
                int(present.sum() * (holed.in_column > 0).sum()),
                _WHOLE_PAIRS
                if snapshots.paired
                else "fit the times and points that have values, or set missing to 'interpolate'",
            )
        axis = Axis.of(snapshots.member, snapshots.step, present)
        filled = fill(holed, axis, variables_of(snapshots.layout), budget, size, interpolates)
    return replace(
        prepared,
        matrix=weighted(filled.matrix, prepared.weights),
        measured=weighted(holed.matrix, prepared.weights),
        fills=False,
        doubt=_doubt(filled, holed, prepared, options),
    )


def fill_and_compress(
    prepared: Prepared, options: Options, more: Callable[[Prepared], MoreNeeded | None]
) -> tuple[Prepared, Compression]:
    """Data without holes pay nothing for this, since compressing counts the holes anyway."""
    with suppress(HolesFound), phase("compressing"):
        return prepared, compress(prepared, options, more(prepared))
    prepared = with_holes_filled(prepared, options, block_size(options.budget))
    with phase("compressing"):
        return prepared, compress(prepared, options, more(prepared))
