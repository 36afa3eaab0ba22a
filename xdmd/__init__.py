"""Linear surrogates with a source term, fitted out-of-core to snapshots of a field."""

import importlib
from typing import TYPE_CHECKING, Any

from xdmd._version import __version__
from xdmd.errors import InputError, ModelWarning

if TYPE_CHECKING:
    from xdmd import plot
    from xdmd.evaluation.backtest.refits import backtest
    from xdmd.fitting import fit, fit_pairs, fit_variants
    from xdmd.io.reader import open_snapshots
    from xdmd.model.model import Model, load
    from xdmd.recovery.source import recover_source

__all__ = [
    "InputError",
    "Model",
    "ModelWarning",
    "__version__",
    "backtest",
    "fit",
    "fit_pairs",
    "fit_variants",
    "load",
    "open_snapshots",
    "plot",
    "recover_source",
]

# Imported on first use, so that the Snakefile and `xdmd --help` do not wait for xarray and dask.
_HOMES = {
    "Model": "model.model",
    "backtest": "evaluation.backtest.refits",
    "fit": "fitting",
    "fit_pairs": "fitting",
    "fit_variants": "fitting",
    "load": "model.model",
    "open_snapshots": "io.reader",
    "recover_source": "recovery.source",
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return importlib.import_module("xdmd.plot")
    if name in _HOMES:
        return getattr(importlib.import_module(f"xdmd.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'xdmd' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
