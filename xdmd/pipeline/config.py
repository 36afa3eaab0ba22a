"""The schema of the pipeline's config. docs/config.md describes every key."""

import math
import re
from itertools import product
from typing import Annotated, Any, Literal, Self, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializeAsAny,
    create_model,
    field_validator,
    model_validator,
)

from xdmd import problems
from xdmd.dynamics.variants import VARIANTS
from xdmd.options import OPTIONS, Options, Stage, of_stages
from xdmd.runtime import limits
from xdmd.runtime.memory import Budget

STAGES = ("simulate", "compress", "fit", "evaluate", "figures", "report")
Variant = Literal[VARIANTS]  # type: ignore[valid-type]


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _memory(value: str | int) -> str:
    Budget.of(value)
    return str(value).strip()


def _rank(value: Any) -> Any:
    text = str(value).strip().lower()
    if value is None or text in ("noise", "none"):
        return "noise" if text == "noise" else None
    if not re.fullmatch(r"[1-9][0-9]*(\.0*)?", text):
        raise ValueError(f"{value!r} is not a rank; give a positive integer, noise or null")
    return int(float(text))


def _name(value: str) -> str:
    if not re.fullmatch(r"\w[\w.-]{0,99}", value):
        raise ValueError(
            f"{value!r} cannot name a folder and a target; use letters, digits, '_', '-' and '.'"
        )
    reserved = (*STAGES, "all", "logs", "benchmarks")
    if value.lower() in reserved or value.lower().endswith((".csv", ".html")):
        raise ValueError(f"{value!r} is taken by the pipeline itself; choose another name")
    return value


Names = Annotated[list[str], BeforeValidator(_listed)]
Memory = Annotated[str | int, AfterValidator(_memory)]
Name = Annotated[str, AfterValidator(_name)]
Seed = Annotated[int, Field(ge=0, description="Seed of the random draws.")]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
    )


def _key(name: str) -> tuple[Any, Any]:
    """The type and the default of the key for an option of the fit."""
    option = OPTIONS[name]

    def checked(value: Any) -> Any:
        option.check(name, value)
        return value

    is_list = "list" in str(option.key)
    reader = BeforeValidator(_rank if name == "rank" else _listed if is_list else lambda it: it)
    default = [] if get_origin(option.key) is list else getattr(Options(), name)
    bound: dict[str, Any] = {}
    if option.limit:
        bound = {"maxItems" if is_list else "maximum": option.limit.most}
    text = f"{option.help[0].upper()}{option.help[1:]}."
    field = Field(default, description=text, json_schema_extra=bound)
    return Annotated[option.key, reader, AfterValidator(checked)], field


def _section(*stages: Stage) -> Any:
    keys: dict[str, Any] = {name: _key(name) for name in of_stages(*stages)}
    return create_model("Keys", __base__=Section, **keys)


class Data(_section("read")):  # type: ignore[misc]
    """Your own snapshots."""

    path: Annotated[Names, Field(min_length=1)]
    """Files, globs or folders, relative to the working folder; or a table that lists runs."""


class Noise(Section):
    """Another experiment's snapshots, with noise added."""

    twin: str
    """The experiment whose snapshots get the noise."""
    level: float = Field(gt=0, le=1)
    """The noise's standard deviation, as a share of each value."""
    seed: Seed = 0


class Interpolation(Section):
    """Fit again on a random subset of the training pairs."""

    pairs: int = Field(ge=1, le=limits.STEPS.most)
    """How many pairs to draw."""
    seed: Seed = 0


class Inversion(Section):
    """Find contaminant releases from readings at wells, with a surrogate as the forward model."""

    surrogate: str
    """The groundwater experiment whose models are used."""
    wells: int = Field(20, ge=3, le=1000)
    """How many wells are read."""
    noise: float = Field(0.005, gt=0)
    """The standard deviation of a reading's error."""
    releases: int = Field(20, ge=1, le=10_000)
    """How many releases are drawn and looked for."""
    walkers: int = Field(64, ge=8, le=10_000)
    """The sampler's walkers."""
    steps: int = Field(3000, ge=100, le=1_000_000)
    """The steps of each walker."""
    seed: Seed = 0

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        limits.DRAWS.check("walkers times steps", self.walkers * self.steps)
        return self


def _points(values: Any) -> Any:
    """A mapping of lists stands for all their combinations."""
    if not isinstance(values, dict):
        return values
    lists = [entry if isinstance(entry, list) else [entry] for entry in values.values()]
    limits.BLOCKS.check("the grid of values", math.prod(map(len, lists)))
    return [dict(zip(values, point, strict=True)) for point in product(*lists)]


Point = dict[str, float]
Points = Annotated[
    list[Point],
    Field(min_length=1, max_length=limits.BLOCKS.most),
    BeforeValidator(_points, json_schema_input_type=dict[str, list[float] | float] | list[Point]),
]


class Sweep(Section):
    """Runs of the problem at several values of its settings, and one model of them all."""

    train: Points
    """A list of values for each setting, which make a grid; or a mapping for each run."""
    test: Points
    """The values to test at, given in the same way."""
    draws: int = Field(0, ge=0, le=limits.MEMBERS.most)
    """Random values within the training range, at which the model and the solver are compared."""
    seed: Seed = 0

    @property
    def parameters(self) -> list[str]:
        """A seed tells runs apart, but no run lies between two seeds."""
        return [name for name in self.train[0] if name != "seed"]


class Experiment(_section("compress", "fit")):  # type: ignore[misc]
    """It has exactly one of problem, data, noise and inversion."""

    problem: SerializeAsAny[problems.Problem] | None = None
    """A PDE to simulate: its name and its settings."""
    data: Data | None = None
    noise: Noise | None = None
    inversion: Inversion | None = None
    sweep: Sweep | None = None

    train: int | None = Field(None, ge=2, le=limits.STEPS.most)
    """The leading snapshots to fit on; by default half a simulation, or 80% of your data."""
    variants: Annotated[list[Variant], BeforeValidator(_listed)] = Field([*VARIANTS], min_length=1)
    """The variants to fit."""
    interpolation: Interpolation | None = None
    start: Literal["first", "last"] | None = None
    """The training snapshot that extrapolation starts from."""
    dense: bool = False
    """Whether to evaluate the paper's literal formulas as well."""
    origins: int = Field(12, ge=0, le=limits.ORIGINS.most)
    """The refits of the backtest of your own data; 0 for none."""
    timed: bool = False
    """Whether to time DMD and xDMD for Table 1."""
    blocks: int = Field(1, ge=1, le=limits.BLOCKS.most)
    """The jobs that simulate an ensemble side by side."""
    memory: Memory | None = None
    """A bound on the memory of this experiment's jobs, such as 2GB."""
    threads: int | None = Field(None, ge=1, le=10_000)
    """The threads of a job; by default 1, or 4 above 1 GB of data."""

    @property
    def is_sweep(self) -> bool:
        """Whether it has many runs: of a problem, or a user's own with their parameters."""
        return bool(self.sweep or (self.data and self.data.parameters))

    @field_validator("problem", mode="before")
    @classmethod
    def _solver(cls, settings: Any) -> Any:
        if settings is None:
            return None
        settings = {"name": settings} if isinstance(settings, str) else settings
        if not isinstance(settings, dict) or settings.get("name") not in problems.names():
            raise ValueError(f"give a name, one of {', '.join(problems.names())}, and its settings")
        return problems.from_settings(settings)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = [key for key in ("problem", "data", "noise", "inversion") if getattr(self, key)]
        if len(given) != 1:
            found = " and ".join(given) or "none"
            raise ValueError(f"give one of problem, data, noise and inversion (found: {found})")
        Options.among(dict(self))
        return self


class Config(Section):
    """The config of xdmd's pipeline."""

    run: Annotated[Names, Field(min_length=1)]
    """The experiments to make."""
    experiments: dict[Name, Experiment]
    """The settings of each experiment, by its name."""
    memory: Memory | None = None
    """A bound on each job's memory, such as 2GB."""
    scheduler: Annotated[str, Field(pattern=r"^[^\x00-\x1f]*$")] | None = None
    """The address of a dask.distributed scheduler."""

    def problem_of(self, name: str) -> problems.Problem | None:
        """The PDE behind an experiment, through its twin or its surrogate."""
        experiment = self.experiments[name]
        if experiment.noise:
            return self.experiments[experiment.noise.twin].problem
        if experiment.inversion:
            return self.experiments[experiment.inversion.surrogate].problem
        return experiment.problem
