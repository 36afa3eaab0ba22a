"""The options of a fit, declared once for the functions, the command and the config.

Light enough for the command's help and the Snakefile to import.
"""

from argparse import BooleanOptionalAction
from collections.abc import Callable, Iterable, Sequence, Sized
from dataclasses import dataclass, field, fields
from datetime import timedelta
from numbers import Integral, Real
from typing import Any, Literal, get_args

from xdmd.errors import InputError
from xdmd.runtime import limits
from xdmd.runtime.memory import Budget

Rank = int | Literal["noise"] | None
Missing = Literal["estimate", "refuse", "drop", "interpolate"]
Names = str | Sequence[str] | None
Period = float | str | timedelta
Periods = Period | Sequence[Period] | None
#: The first stage of a fit that an option changes; "run" for those that change no result.
Stage = Literal["read", "compress", "fit", "run"]


@dataclass(frozen=True)
class Option:
    help: str
    stage: Stage
    #: The type of its key in a config.
    key: Any
    #: The flag's arguments for argparse, and its name if that is not the option's.
    flag: dict[str, Any]
    #: Whether a value other than None will do, and what to give in place of one that will not.
    allows: Callable[[Any], bool]
    remedy: str
    #: The bound on a count, or on the length of a list.
    limit: limits.Limit | None

    def check(self, name: str, value: Any) -> None:
        if value is None:
            return
        if not self.allows(value):
            raise InputError(f"{name} is {value!r}; {self.remedy}")
        if self.limit and isinstance(value, Sized):
            self.limit.check(name, len(value))
        elif self.limit and self.key == int | None:
            self.limit.check(name, value)


def _option(
    help: str,
    stage: Stage,
    key: Any,
    rule: tuple[Callable[[Any], bool], str] = (lambda value: True, ""),
    default: Any = None,
    limit: limits.Limit | None = None,
    **flag: Any,
) -> Any:
    option = Option(help, stage, key, flag, *rule, limit)
    return field(default=default, metadata={"option": option})


def _is_count(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1


def _is_positive(value: Any) -> bool:
    return (
        isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < float("inf")
    )


def _listed(periods: Any) -> list:
    """A list, in which a number that came as text, as from `--config`, is a number."""
    if isinstance(periods, str) or not isinstance(periods, Iterable):
        periods = [periods]
    return [_period_flag(each) if isinstance(each, str) else each for each in periods]


def _is_duration(value: Any) -> bool:
    """Text, a timedelta of Python, pandas or numpy, or an offset; data/durations.py reads them."""
    of_numpy = type(value).__name__ == "timedelta64"
    return isinstance(value, str | timedelta) or of_numpy or hasattr(value, "freqstr")


def _are_periods(value: Any) -> bool:
    return all(_is_duration(period) or _is_positive(period) for period in _listed(value))


def _period_flag(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _rank_flag(text: str) -> int | str | None:
    return int(text) if text.isdigit() else None if text.lower() == "none" else text


def _members_flag(text: str) -> str | bool:
    return text.lower() not in ("false", "none") and text


@dataclass(frozen=True)
class Options:
    """The user's choices, checked before any data are read."""

    rank: Rank = _option(
        "an integer, or 'noise' for the optimal hard threshold; by default all above rounding "
        "for a named variant, and the best on held-out data for auto",
        "compress",
        Rank,
        (
            lambda rank: _is_count(rank) or (isinstance(rank, str) and rank == "noise"),
            "give a positive integer, 'noise' or none",
        ),
        type=_rank_flag,
    )
    dim: str | None = _option(
        "the time dimension or coordinate, where the metadata do not say; for files of bare "
        "arrays, the axis's number",
        "read",
        str | None,
    )
    variables: Names = _option(
        "the variables to fit; by default all fields in time",
        "read",
        list[str] | None,
        name="--var",
        action="append",
        metavar="NAME",
    )
    rtol: float | None = _option(
        "in place of rank, drop singular values below this fraction of the largest",
        "fit",
        float | None,
        (
            lambda rtol: isinstance(rtol, Real) and 0 <= float(rtol) < 1,
            "give a number from 0 to below 1, such as 1e-6",
        ),
        type=float,
    )
    delays: int | None = _option(
        "how many consecutive snapshots make up the state",
        "fit",
        int | None,
        (_is_count, "give how many snapshots make a state, 1 or more"),
        limit=limits.DELAYS,
        type=int,
    )
    energy: float | None = _option(
        "in place of rank, keep this share of the squared singular values",
        "fit",
        float | None,
        (lambda share: _is_positive(share) and share <= 1, "give a share up to 1, such as 0.99"),
        type=float,
    )
    horizon: int | None = _option(
        "how many steps ahead the choice of model and the intervals are scored; by default a "
        "number that follows from the step and the periods",
        "fit",
        int | None,
        (_is_count, "give how many steps you will forecast, 1 or more"),
        limit=limits.STEPS,
        type=int,
    )
    periods: Periods = _option(
        "the periods of a bias that varies in time: durations such as 52W or 1D, or numbers in the "
        "unit of dt (days, for dates); an empty list for none. By default auto takes them from "
        "the calendar or finds them",
        "compress",
        list[float | str] | None,
        (_are_periods, "give a list of durations or positive numbers, such as ['1D', 365.25]"),
        limit=limits.PERIODS,
        type=_period_flag,
        nargs="*",
        metavar="PERIOD",
    )
    trend: bool | None = _option(
        "whether the bias has a linear trend; by default auto decides",
        "fit",
        bool | None,
        (lambda trend: trend in (True, False), "give True, False or None"),
        action=BooleanOptionalAction,
    )
    weights: Any = _option(
        "each point's weight, such as its area: the name of a variable, or 'coslat'; in Python "
        "also an array, a DataArray, or a Dataset with an entry for each variable",
        "compress",
        str | None,
        metavar="NAME",
    )
    scale: bool | None = _option(
        "whether each variable counts alike, whatever its units; by default auto decides, and a "
        "named variant leaves the variables as they are",
        "compress",
        bool | None,
        (lambda scale: scale in (True, False), "give True, False or None"),
        action=BooleanOptionalAction,
    )
    missing: Missing = _option(
        "for values missing now and then: 'estimate' them (default), 'refuse' them, 'drop' those "
        "points, or 'interpolate' in time",
        "compress",
        Missing,
        (
            lambda missing: missing in get_args(Missing),
            "choose 'refuse', 'drop', 'interpolate' or 'estimate'",
        ),
        default="estimate",
    )
    inputs: Any = _option(
        "the names of variables that are known forcing signals; in Python also the signals "
        "themselves, on the same times. A value drives the step from its time",
        "read",
        list[str],
        name="--input",
        action="append",
        metavar="NAME",
    )
    parameters: Any = _option(
        "what differs between the runs: a table with a row for each run, and perhaps a column of "
        "their paths; or names of the runs' coordinates or attributes. In Python also a dict or "
        "a DataFrame",
        "read",
        str | list[str] | None,
        action="append",
        metavar="TABLE",
    )
    degree: int = _option(
        "1 for a linear map, or 2 to let auto add products of the state",
        "fit",
        int | None,
        (lambda degree: _is_count(degree) and degree <= 2, "give 1 (linear) or 2 (quadratic)"),
        default=1,
        limit=limits.DEGREE,
        type=int,
    )
    dt: float | None = _option(
        "the time step, for data without times",
        "read",
        float | None,
        (_is_positive, "give a positive number"),
        type=float,
    )
    engine: str | None = _option(
        "an xarray backend to open files with, in place of xdmd's own readers", "read", str | None
    )
    members: str | Literal[False] | None = _option(
        "the dimension whose entries are separate runs of one system, or false to keep all as "
        "space; by default one that is named like an ensemble's",
        "read",
        str | Literal[False] | None,
        (lambda name: name is False or isinstance(name, str), "name a dimension, or give False"),
        type=_members_flag,
        metavar="DIM",
    )
    memory: str | int | None = _option(
        "a bound on the process's memory, such as 2GB", "run", str | int | None, metavar="SIZE"
    )

    def __post_init__(self) -> None:
        for name, option in OPTIONS.items():
            option.check(name, getattr(self, name))
        rules = [name for name in ("rank", "rtol", "energy") if getattr(self, name) is not None]
        if len(rules) > 1:
            raise InputError(f"{' and '.join(rules[:2])} both set the rank; give only one of them")
        Budget.of(self.memory)

    @classmethod
    def among(cls, values: dict[str, Any]) -> "Options":
        """The options among a function's arguments, a command's flags or a config's keys."""
        return cls(**{name: value for name, value in values.items() if name in OPTIONS})

    @property
    def budget(self) -> Budget:
        return Budget.of(self.memory)

    @property
    def count(self) -> int | None:
        """The rank, if it is given as a number."""
        return None if self.rank is None or self.rank == "noise" else int(self.rank)

    @property
    def limits_rank(self) -> bool:
        return (self.rank, self.rtol, self.energy) != (None, None, None)

    @property
    def given_periods(self) -> list[Period] | None:
        if self.periods is None:
            return None
        return [each if _is_duration(each) else float(each) for each in _listed(self.periods)]

    @property
    def state(self) -> list[str] | None:
        """The names of the variables to fit, if they are given."""
        names = [self.variables] if isinstance(self.variables, str) else self.variables
        return None if names is None else list(names) or None

    @property
    def signals(self) -> list[str]:
        """The names, if `inputs` names variables of the data in place of giving values."""
        names = [self.inputs] if isinstance(self.inputs, str) else self.inputs
        named = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
        return list(names) if named else []

    @property
    def to_read(self) -> list[str] | None:
        """The variables to take from files; None for all."""
        return self.state and [*self.state, *self.signals]


OPTIONS: dict[str, Option] = {entry.name: entry.metadata["option"] for entry in fields(Options)}


def of_stages(*stages: Stage) -> list[str]:
    return [name for name, option in OPTIONS.items() if option.stage in stages]
