"""The settings of a version 1 model file, which has no checksum to vouch for them."""

import json
from typing import Annotated, Literal, Self

import xarray as xr
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from xdmd.runtime import limits

Count = Annotated[int, Field(ge=0, lt=2**53)]


class _Strict(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid")


class _Clock(_Strict):
    kind: Literal["number", "datetime64", "timedelta", "cftime"]
    step: float = Field(gt=0, allow_inf_nan=False)
    months: int = Field(ge=0, le=limits.STEPS.most)
    anchor: Literal["start", "middle", "end"]
    offset: float = Field(allow_inf_nan=False)
    calendar: str
    name: Annotated[str, Field(min_length=1)] | None
    attrs: dict


class _Table(_Strict):
    method: list[str]
    rank: list[Count]
    delays: list[Count]
    damping: list[float]
    error: list[float]
    chosen: list[bool]

    @model_validator(mode="after")
    def _rectangular(self) -> Self:
        if len({len(column) for _, column in self}) > 1:
            raise ValueError("its columns differ in length")
        return self


class _Settings(_Strict):
    residual: bool
    floor: float
    pairs: Annotated[Count, Field(ge=1)]
    radius: float
    table: _Table
    doubts: dict[str, str]
    kind: Literal["array", "DataArray", "Dataset"]
    named: bool
    dim: str = Field(min_length=1)
    time_axes: dict[str, Annotated[int, Field(ge=0, le=64)]] = Field(min_length=1)
    clock: _Clock
    end: Annotated[float, Field(allow_inf_nan=False)] | list[int | str | bool] | None
    inputs: list[str]


def _integer(text: str) -> int:
    if abs(int(text)) >= 2**64:
        raise ValueError("the settings hold an integer of more than 64 bits")
    return int(text)


def check(root: xr.Dataset) -> None:
    """Raise a ValueError unless the settings are of the right kinds, and fit the arrays."""
    try:
        settings = _Settings.model_validate(json.loads(root.attrs["settings"], parse_int=_integer))
    except ValidationError as error:
        first = error.errors()[0]
        raise ValueError(f"settings {'.'.join(map(str, first['loc']))}: {first['msg']}") from None
    dated = settings.clock.kind != "number"
    if settings.end is not None and dated != isinstance(settings.end, list):
        raise ValueError("the last time is not of the clock's kind")
    if len(settings.inputs) != root["drive"].shape[1] - 1:
        raise ValueError("the inputs do not fit the operator")
    if root.attrs["delays"] * len(root["mean"]) != len(root["lift"]):
        raise ValueError("the delays do not fit the operator")
