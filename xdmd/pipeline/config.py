"""The schema of the pipeline's config. docs/config.md describes every key."""

import re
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
Seed = Annotated[int, Field(ge=0)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)


def _key(name: str) -> tuple[Any, Any]:
    """The type and the default of the key for an option of the fit."""
    option = OPTIONS[name]

    def checked(value: Any) -> Any:
        option.check(name, value)
        return value

    reader = BeforeValidator(
        _rank if name == "rank" else _listed if "list" in str(option.key) else lambda value: value
    )
    default = [] if get_origin(option.key) is list else getattr(Options(), name)
    return Annotated[option.key, reader, AfterValidator(checked)], default


def _section(*stages: Stage) -> Any:
    keys: dict[str, Any] = {name: _key(name) for name in of_stages(*stages)}
    return create_model("Keys", __base__=Section, **keys)


class Data(_section("read")):  # type: ignore[misc]
    path: Annotated[Names, Field(min_length=1)]


class Noise(Section):
    twin: str
    level: float = Field(gt=0, le=1)
    seed: Seed = 0


class Interpolation(Section):
    pairs: int = Field(ge=1)
    seed: Seed = 0


class Inversion(Section):
    surrogate: str
    wells: int = Field(20, ge=3)
    noise: float = Field(0.005, gt=0)
    releases: int = Field(20, ge=1)
    walkers: int = Field(64, ge=8)
    steps: int = Field(3000, ge=100)
    seed: Seed = 0


class Experiment(_section("compress", "fit")):  # type: ignore[misc]
    problem: SerializeAsAny[problems.Problem] | None = None
    data: Data | None = None
    noise: Noise | None = None
    inversion: Inversion | None = None

    train: int | None = Field(None, ge=2)
    variants: Annotated[list[Variant], BeforeValidator(_listed)] = Field([*VARIANTS], min_length=1)
    interpolation: Interpolation | None = None
    start: Literal["first", "last"] | None = None
    dense: bool = False
    origins: int = Field(12, ge=0)
    timed: bool = False
    blocks: int = Field(1, ge=1)
    memory: Memory | None = None
    threads: int | None = Field(None, ge=1)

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
    run: Annotated[Names, Field(min_length=1)]
    experiments: dict[Name, Experiment]
    memory: Memory | None = None
    scheduler: Annotated[str, Field(pattern=r"^[^\x00-\x1f]*$")] | None = None

    def problem_of(self, name: str) -> problems.Problem | None:
        """The PDE behind an experiment, through its twin or its surrogate."""
        experiment = self.experiments[name]
        if experiment.noise:
            return self.experiments[experiment.noise.twin].problem
        if experiment.inversion:
            return self.experiments[experiment.inversion.surrogate].problem
        return experiment.problem
