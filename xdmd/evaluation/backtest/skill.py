"""A backtest's scores as a labelled Dataset, and as a sentence."""

import math
from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

from xdmd.data.clock import Clock
from xdmd.data.spans import LENGTHS
from xdmd.dynamics.variants import AUTO
from xdmd.evaluation.backtest.origins import Origin, rows_at
from xdmd.evaluation.backtest.rivals import RIVALS
from xdmd.evaluation.backtest.scoring import Scores, at_rows, columns
from xdmd.io.conventions.times import ZONE, seconds_in
from xdmd.model.description import verdict

MODEL = "xdmd"
#: Its group in an experiment's file of fields, and how the names of its figures begin.
BACKTEST = "backtest"
#: The level of the intervals whose coverage is measured.
LEVEL = 0.9
#: The example shows this many horizons of the past before its forecast.
_HISTORY = 2


def _root(sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return np.sqrt(sums / np.where(counts > 0, counts, np.nan))


def _lead_time(clock: Clock, leads: np.ndarray) -> tuple[np.ndarray, str]:
    """The leads in the unit that people would count them in."""
    if clock.uneven:
        return leads, "snapshots"
    if clock.months:
        months = leads * clock.months
        return (months, "months") if clock.months % 12 else (months // 12, "years")
    if clock.schedule:
        daily = clock.schedule.is_weekly and len(clock.schedule.hours) == 1
        return (leads * clock.schedule.stride, "business days") if daily else (leads, "steps")
    seconds = clock.dt * (seconds_in(clock.units) or 0)
    for unit, size in LENGTHS.items():
        if seconds and math.isclose(seconds / size, round(seconds / size), rel_tol=1e-5):
            return leads * float(round(seconds / size)), f"{unit}s"
    if clock.kind != "number":
        return leads * seconds, "seconds"
    return (leads * clock.dt, clock.units) if clock.units else (leads, "steps")


def _maps(scores: Scores, errors: np.ndarray, origin: Origin, forecast: Any) -> xr.Dataset:
    """Each point's errors, and the last lead of the forecast from `origin` beside the truth."""
    record, layout = scores.record, scores.record.snapshots.layout
    lead = max(n for n, row in enumerate(origin.ahead) if row >= 0 and record.present[row])
    ends = columns(record.matrix[origin.ahead[lead]][None], slice(None)), forecast[lead - 1][None]
    marker = "\0method"  # no name of the user's
    found = {"rmse": layout.unstack(errors, {marker: len(errors)})}
    for kind, flat in zip(("truth", "forecast"), ends, strict=True):
        found[kind] = layout.unstack(np.asarray(flat), {})
    maps = layout.grid.copy()
    for kind, fields in found.items():
        for field in layout.fields:
            attrs = {
                key: field.attrs[key] for key in ("units", "grid_mapping") if key in field.attrs
            }
            title = field.attrs.get("long_name", field.attrs.get("standard_name", field.name))
            variable = fields[field.name].variable
            attrs |= {"long_name": str(title)} | ({} if kind == "rmse" else {"lead": lead})
            maps[f"{field.name}_{kind}"] = variable.dims, variable.data, attrs
    return maps


def _examples(scores: Scores, errors: np.ndarray, origin: Origin, forecast: list) -> xr.Dataset:
    """For each field, the forecast from `origin` at its point of median error."""
    snapshots, points = scores.record.snapshots, []
    for part in snapshots.layout.slices():
        # Points that never vary, such as open water in a record of ice, are no example.
        varying = np.flatnonzero(errors[1, part] > 0)
        ranked = varying[np.argsort(errors[0, part][varying])]
        points.append(part.start + (ranked[len(ranked) // 2] if len(ranked) else 0))
    before = min(_HISTORY * scores.horizon, snapshots.step[origin.row])
    steps = np.arange(-before, scores.horizon + 1)
    truth = columns(scores.record.matrix, np.array(points))
    rows = rows_at(snapshots, origin.row, steps)
    found = {"truth": (("step", "field"), at_rows(truth, rows))}
    for kind, flat in zip(("forecast", "lower", "upper"), forecast, strict=False):
        found[kind] = ("lead", "field"), columns(flat, np.array(points))
    clock = snapshots.clock
    times = (
        snapshots.times[rows] if clock.uneven else clock.after(snapshots.times[origin.row], steps)
    )
    attrs = {"units": clock.units} if times.dtype.kind in "fiu" else {}
    if ZONE in clock.attrs:
        attrs[ZONE] = clock.attrs[ZONE]
    coords: dict[str, Any] = {
        "step": ("step", steps, {"long_name": "steps after the last origin"}),
        "example_time": ("step", times, attrs),
        "example_point": ("field", [snapshots.layout.locate(point) for point in points]),
    }
    return xr.Dataset({f"example_{kind}": value for kind, value in found.items()}, coords)


def skill_of(scores: Scores, last: Origin, forecast: list, methods: dict[int, str]) -> xr.Dataset:
    """The Dataset that `backtest` returns.

    `forecast` is the one from the `last` origin, and `methods` says what was fitted at each origin.
    """
    snapshots, pooled, units = scores.record.snapshots, scores.pooled, scores.units
    # With hindsight, so that no rival is judged by a period that does not suit it.
    best = [0] + [
        min(
            (n for n, form in enumerate(scores.forms, 1) if form[0] == name),
            key=pooled.sum(axis=1).item,
        )
        for name in RIVALS
    ]
    leads, weights = np.arange(1, scores.horizon + 1), scores.lead_weights
    lead_time, lead_units = _lead_time(snapshots.clock, leads)
    rms = {"long_name": "root mean square error", "units": units or "1"}
    inside, bounded = scores.covered
    result = xr.Dataset(
        {
            "rmse": (("method", "lead"), _root(pooled[best], weights.sum(axis=0)), rms),
            "coverage": (
                "lead",
                inside / np.where(bounded > 0, bounded, np.nan),
                {"long_name": f"share of the values within the {LEVEL:.0%} interval", "units": "1"},
            ),
            "field_rmse": (
                ("field", "method", "lead"),
                _root(scores.by_lead[:, best], weights[:, None]),
                {"long_name": "root mean square error of each variable, in its own units"},
            ),
            "chosen": ("origin", list(methods.values())),
        },
        {
            "method": [MODEL, *RIVALS],
            "lead": ("lead", leads, {"long_name": "steps ahead"}),
            "lead_time": ("lead", lead_time, {"long_name": "lead time", "unit": lead_units}),
            "origin": ("origin", snapshots.times[list(methods)]),
            "field": [str(field.name) for field in snapshots.layout.fields],
        },
    )
    errors = _root(scores.by_point[best], scores.point_counts)
    result = result.merge(_examples(scores, errors, last, forecast))
    maps = _maps(scores, errors, last, forecast[0])
    taken = {*result.variables, *result.dims} & {*maps.variables, *maps.dims}
    maps = maps.rename({name: f"{name}_" for name in taken} | {"\0method": "method"})
    result = result.merge(maps.drop_attrs(deep=False))
    return result.assign_attrs(headline=headline(result))


def variant_of(result: xr.Dataset) -> str:
    """The variant that was fitted. Whichever it is, its scores are under the method "xdmd"."""
    return result.attrs.get("variant", AUTO)


def overall(rmse: xr.DataArray) -> xr.DataArray:
    """The root mean square over the leads."""
    with np.errstate(over="ignore"):
        return (rmse**2).mean("lead") ** 0.5


def best_rival(errors: xr.DataArray) -> str:
    """The baseline with the least of `errors`, or the simplest one where several tie."""
    return str(errors.drop_sel({"method": MODEL}).fillna(np.inf).idxmin().item())


def ahead(result: xr.Dataset, lead: int) -> str:
    """A lead in words, such as "12 months"."""
    time = result["lead_time"].sel(lead=lead)
    unit = time.attrs["unit"]
    return f"{time.item():.6g} {unit.removesuffix('s') if time == 1 and len(unit) > 3 else unit}"


def _verdict(errors: xr.DataArray, units: str) -> str:
    rival = best_rival(errors)
    ours, theirs = (errors.sel({"method": name}).item() for name in (MODEL, rival))
    return verdict(ours, theirs, rival, units)


def headline(result: xr.Dataset) -> str:
    """The error at the horizon and over all leads, each against the best rival there."""
    rmse = result["rmse"].dropna("lead")
    if not rmse.sizes["lead"]:
        return "No forecast could be scored: the record has no values where the model has."
    units, lead = rmse.attrs["units"], rmse["lead"].values[-1]
    text = f"{ahead(result, lead)} ahead: {_verdict(rmse.sel(lead=lead), units)}."
    return text if lead == 1 else f"{text} Over all leads: {_verdict(overall(rmse), units)}."


def table(result: xr.Dataset, most: int = 6) -> list[list[str]]:
    """A few leads and then all together, as rows of text under a row of headings."""
    leads = np.unique(np.rint(np.geomspace(1, result.sizes["lead"], most)).astype(int))
    rows = [
        (ahead(result, n), result["rmse"].sel(lead=n), result["coverage"].sel(lead=n))
        for n in leads
    ]
    if len(leads) > 1:
        rows.append(("all leads", overall(result["rmse"]), result["coverage"].mean()))

    def shown(value: float, form: str) -> str:
        return "" if np.isnan(value) else format(value, form)

    return [
        ["ahead", variant_of(result), *RIVALS, f"in {LEVEL:.0%} interval"],
        *(
            [name, *(shown(error, ".3g") for error in errors.values), shown(share.item(), ".0%")]
            for name, errors, share in rows
        ),
    ]


def by_method_and_lead(result: xr.Dataset) -> xr.Dataset:
    """The columns of a table with a row for each method and lead."""
    time = result["lead_time"]
    columns = {f"lead_time ({time.attrs['unit']})": time, "rmse": result["rmse"]}
    if result.sizes["field"] > 1:
        for name in result["field"].values:
            columns[f"{name}_rmse"] = result["field_rmse"].sel(field=name)
    columns["coverage"] = result["coverage"].where(result["method"] == MODEL)
    return xr.Dataset({name: column.reset_coords(drop=True) for name, column in columns.items()})


def legend(result: xr.Dataset) -> str:
    """What the table holds."""
    units, count = result["rmse"].attrs["units"], result.sizes["origin"]
    refits = f"{count} origins, each with a fit to its past" if count > 1 else "one origin"
    return f"RMS errors{'' if units == '1' else f' ({units})'} from {refits}:"


def digest(result: xr.Dataset) -> dict[str, Any]:
    """What a page says of a backtest, as JSON can hold it."""
    return {
        "headline": result.attrs["headline"],
        "variant": variant_of(result),
        "origins": result.sizes["origin"],
        "reach": ahead(result, result["lead"].values[-1]),
        "legend": legend(result),
        "table": table(result),
        "chosen": dict(Counter(result["chosen"].values.tolist())),
        "doubts": result.attrs["doubts"].splitlines(),
    }
