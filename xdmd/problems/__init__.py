"""Reference solvers, one PDE a file. A problem's name in the config is its file's name."""

import importlib
import pkgutil

from xdmd.problems._base import Ensemble, Evolution, Problem

__all__ = ["Ensemble", "Evolution", "Problem", "from_settings", "names", "problem_class"]


def names() -> list[str]:
    """The problems that a config may name."""
    return sorted(m.name for m in pkgutil.iter_modules(__path__) if not m.name.startswith("_"))


def problem_class(name: str) -> type[Problem]:
    """The one Problem that the module `name` defines."""
    module = importlib.import_module(f"{__name__}.{name}")
    (found,) = (
        value
        for value in vars(module).values()
        if isinstance(value, type)
        and issubclass(value, Problem)
        and value.__module__ == module.__name__
    )
    return found


def from_settings(settings: dict) -> Problem:
    """The problem that a config's `problem` section describes."""
    rest = {key: value for key, value in settings.items() if key != "name"}
    return problem_class(settings["name"]).model_validate(rest)
