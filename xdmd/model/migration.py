"""The maps of model files of versions 1 and 2, which had two layouts, as the one map."""

from typing import Any

import numpy as np
import xarray as xr

from xdmd.dynamics.autoregression import Autoregression
from xdmd.dynamics.map import Map
from xdmd.dynamics.rank import RankRule
from xdmd.dynamics.record import Record
from xdmd.dynamics.signals import Signals
from xdmd.dynamics.terms import Coupling, Forcing
from xdmd.dynamics.variants import PAPER_VARIANTS
from xdmd.model.stored_map import cycle_from
from xdmd.selection.candidates import CENTRED, Baseline, Candidate, CutSVD, Refined, Ridge, Window

#: The most steps of a run that stands in for training snapshots that a file lacks.
_STAND_IN = 2000


def of_the_map(root: xr.Dataset, settings: dict, record: Record | None) -> dict[str, Any]:
    """The fields of a `Fitted` that version 3 stores in another way, or has added."""
    signals = Signals(cycle_from(settings.get("cycle", {})), len(settings["inputs"]))
    own = (_with_alpha if "memory_weights" in root else _factored)(root, settings, signals)
    fitted = own["map"]
    if fitted.delays > 1:
        record = record or _run_of(fitted, root["first"].values, min(settings["pairs"], _STAND_IN))
        own["one_lag"] = own["candidate"].of_one_lag().fit(Window(record, record.starts())).map
    if root.attrs["method"].startswith(("selected", "stabilized")):
        own["candidate"] = None
    return own | {"provenance": tuple(settings.get("origins", ()))}


def _damping(settings: dict) -> float:
    table = settings["table"]
    return next(
        (d for d, chosen in zip(table["damping"], table["chosen"], strict=True) if chosen), 0.0
    )


def _factored(root: xr.Dataset, settings: dict, signals: Signals) -> dict[str, Any]:
    lift, read, drive, excitation = (
        root[n].values for n in ("lift", "read", "drive", "excitation")
    )
    delays, words = int(root.attrs["delays"]), root.attrs["method"].split()
    fitted = Map.factored(
        lift, read, drive, settings["residual"], excitation, settings["floor"], signals, delays
    )
    variant = PAPER_VARIANTS.get(words[-1], CENTRED)
    variant = variant._replace(bias="centred") if "centred" in words else variant
    shared: dict = {"cycle": signals.cycle, "delays": delays}
    candidate: Candidate = Refined(rank=fitted.rank, **shared)
    if "refined" not in words:
        rule, damping = RankRule(fitted.rank or None), _damping(settings) * ("damped" in words)
        candidate = CutSVD(variant=variant, rule=rule, damping=damping, **shared)
    return {"map": fitted, "candidate": candidate}


def _with_alpha(root: xr.Dataset, settings: dict, signals: Signals) -> dict[str, Any]:
    names = ("weights", "directions", "coupling", "drive", "excitation")
    alpha, directions, coupling, pushes, excitation = (root[f"memory_{n}"].values for n in names)
    (size, rank), method = directions.shape, root.attrs["method"]
    fitted = Map(
        shared=Autoregression(alpha),
        terms=(Coupling(directions, coupling), Forcing(pushes)),
        signals=signals,
        read=directions.conj().T,
        drive=np.zeros((rank, signals.size)),
        excitation=excitation,
        floor=settings["floor"],
        normal=np.zeros((size, 1 + signals.cycle.size)),
    )
    candidate: Candidate = Ridge(cycle=signals.cycle, delays=len(alpha))
    if method in ("persistence", "mean", "climatology"):
        candidate = Baseline(cycle=signals.cycle, repeats=method == "persistence")
    elif coupling.any():  # its ridge was a share of the sum of squares of all pairs
        ridge, reach = _damping(settings) * settings["pairs"], coupling.shape[1] // rank
        candidate = Ridge(
            cycle=signals.cycle, delays=len(alpha), rank=rank, reach=reach, damping=ridge
        )
    return {
        "map": fitted,
        "candidate": candidate,
        "directions": directions,
        "strengths": excitation,
    }


def _run_of(fitted: Map, first: np.ndarray, pairs: int) -> Record:
    """The map's own run from the `first` training state, under random inputs."""
    inputs = np.random.default_rng(0).standard_normal((pairs + 1, fitted.signals.inputs, 1))
    signals = fitted.signals.at(np.zeros((pairs + 1, 1)), inputs)
    path = fitted.roll(first, np.arange(1, pairs + 1), None, signals)[:, 0]
    rows = np.nan_to_num(
        np.vstack([first.reshape(fitted.delays, -1)[::-1], path]), posinf=0, neginf=0
    ).T
    inputs, steps = (
        np.pad(inputs[..., 0].T, ((0, 0), (fitted.delays - 1, 0))),
        np.arange(rows.shape[1]),
    )
    return Record(rows, inputs, 0 * steps, steps, 1.0 * steps, steps, fitted.size, fitted.floor)
