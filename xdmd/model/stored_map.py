"""A map, and the candidate that it was fitted as, in the model file."""

from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np
import xarray as xr

from xdmd.data.cycle import Cycle
from xdmd.dynamics.autoregression import Autoregression
from xdmd.dynamics.map import Map
from xdmd.dynamics.rank import RankRule
from xdmd.dynamics.signals import Signals
from xdmd.dynamics.terms import Term
from xdmd.dynamics.variants import Variant
from xdmd.selection.candidates import Candidate

_ARRAYS = {
    "read": (("amplitude", "stack"), "the amplitudes, from the state"),
    "drive": (("amplitude", "signal"), "the amplitudes, from 1, the inputs and the cycle's terms"),
    "excitation": (("amplitude",), "singular values of the training states"),
    "normal": (("coordinate", "cycle"), "the normal, from 1 and the cycle's terms"),
}


def _tuples(settings: dict) -> dict:
    return {key: tuple(v) if isinstance(v, list) else v for key, v in settings.items()}


def cycle_from(settings: dict) -> Cycle:
    return Cycle(**_tuples(settings))


def map_settings(fitted: Map) -> dict:
    return {
        "terms": [type(term).__name__ for term in fitted.terms],
        "signals": asdict(fitted.signals),
        "rate": fitted.shared.rate,
        "stacked": fitted.stacked,
        "floor": fitted.floor,
    }


def map_variables(fitted: Map, prefix: str = "") -> dict:
    variables: dict = {
        name: ([f"xdmd_{prefix}{dim}" for dim in dims], getattr(fitted, name), {"long_name": text})
        for name, (dims, text) in _ARRAYS.items()
    }
    variables["alpha"] = (
        [f"xdmd_{prefix}lag"],
        fitted.shared.alpha,
        {"long_name": "weight of each lag"},
    )
    for number, term in enumerate(fitted.terms):
        for entry in fields(term):
            name, values = f"term_{number}_{entry.name}", np.asarray(getattr(term, entry.name))
            variables[name] = [f"xdmd_{prefix}{name}_{axis}" for axis in range(values.ndim)], values
    return {prefix + name: variable for name, variable in variables.items()}


def map_from(root: xr.Dataset, settings: dict, prefix: str = "") -> Map:
    kinds, signals = (Term.kinds[name] for name in settings["terms"]), _tuples(settings["signals"])
    return Map(
        shared=Autoregression(root[f"{prefix}alpha"].values, settings["rate"]),
        terms=tuple(
            kind(*(root[f"{prefix}term_{number}_{entry.name}"].values for entry in fields(kind)))
            for number, kind in enumerate(kinds)
        ),
        signals=replace(Signals(**signals), cycle=cycle_from(signals["cycle"])),
        floor=settings["floor"],
        stacked=settings["stacked"],
        **{name: root[prefix + name].values for name in _ARRAYS},
    )


def candidate_settings(candidate: Candidate | None) -> dict | None:
    return None if candidate is None else {"kind": type(candidate).__name__} | asdict(candidate)


def candidate_from(settings: dict | None) -> Candidate | None:
    if settings is None:
        return None
    own: dict[str, Any] = _tuples(settings) | {"cycle": cycle_from(settings["cycle"])}
    if "rule" in own:
        own |= {"rule": RankRule(**own["rule"]), "variant": Variant(*own["variant"])}
    return Candidate.kinds[own.pop("kind")](**own)
