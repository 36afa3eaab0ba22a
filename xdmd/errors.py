"""The one exception and the one warning of the package."""

import importlib
import os
import sys
import warnings
from types import FrameType, ModuleType


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class ModelWarning(UserWarning):
    """A result was produced, but there is a reason to doubt it."""


def warn(message: str) -> None:
    """Issue a ModelWarning that points at the caller's line, outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ModelWarning, stacklevel=level)


def require_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {module}; install xdmd's extra '{extra}' "
            f"(xdmd[{extra}]), or run: pip install {module}"
        ) from error


def unreadable(path: os.PathLike | str, error: Exception | str) -> InputError:
    cause = getattr(error, "strerror", None) or str(error).partition("\n")[0]
    return InputError(
        f"cannot read {path} ({cause}): it is truncated or damaged; copy or write it again"
    )
