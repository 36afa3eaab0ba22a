"""How well a fit would have forecast: refit at several origins, on their past alone."""

import warnings
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xdmd.data.inputs import training_inputs
from xdmd.data.layout import Layout
from xdmd.data.preparation import point_weights
from xdmd.data.snapshots import series
from xdmd.dynamics.variants import AUTO, require_variants
from xdmd.errors import InputError, ModelWarning, warn
from xdmd.evaluation.backtest import rivals
from xdmd.evaluation.backtest.origins import Origin, choose_origins, times_at
from xdmd.evaluation.backtest.scoring import Record, Scores, columns
from xdmd.evaluation.backtest.skill import LEVEL, skill_of
from xdmd.fitting import fit, refit
from xdmd.io.runs import read_runs, reading
from xdmd.model import intervals
from xdmd.model.model import Model, parts_of
from xdmd.options import Options
from xdmd.runtime import limits
from xdmd.runtime.memory import Budget
from xdmd.runtime.progress import phase
from xdmd.runtime.slabs import views

#: A period is looked for at this many points, which is plenty for a cycle that dominates.
_SAMPLED = 64
#: `auto` searches at one origin in this many, and keeps that choice until the next.
_SEARCHED = 6


@dataclass(frozen=True)
class _Refits:
    """The user's fit, made again on a part of the record."""

    record: Record
    options: Options
    arguments: dict[str, Any]
    weights: np.ndarray
    input_names: list[str]
    inputs: np.ndarray

    def _signals(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self.input_names, self.inputs[:, rows], strict=True))

    def _dated(self, times: np.ndarray) -> xr.DataArray:
        snapshots = self.record.snapshots
        return xr.DataArray(times, dims=snapshots.layout.dim, attrs=snapshots.clock.attrs)

    def _dated_signals(self, origin: Origin) -> xr.Dataset | None:
        """The inputs of the origin's whole run, with their times."""
        if not self.input_names:
            return None
        snapshots = self.record.snapshots
        rows = np.flatnonzero(snapshots.member == snapshots.member[origin.row])
        signals = {name: (snapshots.layout.dim, own) for name, own in self._signals(rows).items()}
        return xr.Dataset(signals, {snapshots.clock.name: self._dated(snapshots.times[rows])})

    def _run(self, rows: np.ndarray) -> xr.Dataset:
        snapshots = self.record.snapshots
        member = snapshots.member[rows[0]]
        places = rows - np.argmax(snapshots.member == member)
        gapless = places[-1] - places[0] == len(places) - 1
        run = snapshots.runs[member].drop_vars(self.options.signals)
        return run.isel(
            {snapshots.layout.dim: slice(places[0], places[-1] + 1) if gapless else places}
        )

    def fit(self, origin: Origin, like: Model | None) -> Model:
        """The fit to what is known at `origin`; with the choice of `like`, if that is given."""
        layout, clock = self.record.snapshots.layout, self.record.snapshots.clock
        runs: list[Any] = [self._run(rows) for rows in origin.runs]
        # The runs are read and split already, and may come in another order than the user's.
        settled: dict[str, Any] = {
            "dim": clock.name or layout.dim,
            "variables": [field.name for field in layout.fields],
            "weights": layout.unstack(self.weights[None], {}),
            "members": False,
        }
        if layout.kind == "DataFrame":  # only as a table are its columns scaled one by one
            runs = [layout.present(run) for run in runs]
            settled |= {
                "dim": None,
                "variables": None,
                "weights": pd.Series(self.weights, runs[0].columns),
            }
        if self.options.weights is None:
            settled["weights"] = None
        if self.input_names:
            signals = [self._signals(rows) for rows in origin.runs]
            settled["inputs"] = signals if len(signals) > 1 else signals[0]
        arguments = self.arguments | settled
        return fit(runs, **arguments) if like is None else refit(runs, like, **arguments)

    def forecast(self, model: Model, origin: Origin) -> list[Any]:
        """The forecast as lead by point, and then its bounds if the model has any."""
        snapshots, parts = self.record.snapshots, parts_of(model)
        layout = parts.layout if snapshots.layout.kind == "DataFrame" else snapshots.layout
        steps = np.arange(1, len(origin.ahead))
        times = times_at(snapshots, origin.row, steps)
        # The past alone may have another step than the whole record.
        own = parts.timeline.clock.steps_to(times, parts.timeline.end)
        on_steps = np.array_equal(own, steps) and not snapshots.clock.uneven
        if on_steps or snapshots.clock.name is None:
            leads, forecast = steps, parts.forecast(len(steps), self._signals(origin.ahead) or None)
        else:
            leads, inputs = parts.timeline.phases(times), self._dated_signals(origin)
            forecast = parts.at_any_times().forecast(None, inputs, self._dated(times))
        fields = [_in_bands(forecast, layout, self.options.budget)]
        if len(parts.fitted.errors.leads) and not np.iscomplexobj(parts.fitted.last):
            fields += intervals.bounds(fields[0], LEVEL, parts, leads)
        return [_flat(each, layout) for each in fields]


def _in_bands(forecast: xr.Dataset, layout: Layout, budget: Budget) -> xr.Dataset:
    """With its large fields lazy, so that their bounds are made a band at a time."""
    for field in layout.fields:
        values = forecast.variables[field.name]
        if field.dims and not values.chunks and values.nbytes > budget.block:
            rows = max(1, field.shape[0] * budget.block // values.nbytes)
            chunks = tuple(rows if dim == field.dims[0] else -1 for dim in values.dims)
            lazy = values.dims, views(values.data, chunks), values.attrs
            forecast = forecast.assign({field.name: lazy})
    return forecast


def _flat(forecast: xr.Dataset, layout: Layout) -> Any:
    """Lead by point, in the record's order. Bands stay apart, though the record has one tile."""
    flats = []
    for field in layout.fields:
        values = forecast[field.name].transpose(layout.dim, *field.dims).data
        banded = all(len(sizes) == 1 for sizes in field.tiles[1:])
        flats.append(values.reshape(len(values), -1) if banded else field.flatten(values))
    return flats[0] if len(flats) == 1 else np.concatenate(flats, axis=1)


def _periods(record: Record, origin: Origin, model: Model) -> list[float]:
    """The rivals' periods in steps: the calendar's and the model's, or else the strongest."""
    snapshots, rows = record.snapshots, record.past(origin)
    clock, phases = snapshots.clock, record.phases[rows]
    lengths = *clock.periods, clock.week, *model.periods
    known = (round(period / clock.dt, 9) for period in lengths if period)
    # Less than half a cycle says nothing of the rest of it.
    if periods := [period for period in known if 2 <= period <= 2 * np.ptp(phases)]:
        return periods
    own = snapshots.member[rows] == snapshots.member[origin.row]
    points = np.unique(np.linspace(0, record.matrix.shape[1] - 1, _SAMPLED).astype(int))
    return rivals.strongest_period(1.0 * columns(record.matrix, points)[rows[own]], phases[own])


def _backtest(refits: _Refits, origins: list[Origin]) -> xr.Dataset:
    scores, methods, last, model = None, {}, None, None
    for number, origin in enumerate(origins, 1):
        place = f"origin {number} of {len(origins)}"
        with phase(place), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ModelWarning)
            searches = (number - 1) % _SEARCHED == 0 or number == len(origins)
            model = refits.fit(origin, None if searches else model)
            if not parts_of(model).fitted.last.size:  # its delays reach into a gap
                continue
            forecast = refits.forecast(model, origin)
        if scores is None:
            forms = rivals.forms(_periods(refits.record, origin, model))
            scores = Scores(refits.record, origin, refits.weights, forms, refits.options)
        with phase(place), phase("scoring the forecast"):
            scores.add(origin, *forecast)
        methods[origin.row] = f"{model.method}, rank {model.rank}"
        doubts = [str(w.message) for w in caught if issubclass(w.category, ModelWarning)]
        last = origin, forecast, list(dict.fromkeys(doubts))
    if scores is None or last is None:
        raise InputError("a gap precedes every origin; give other origins, or fewer delays")
    # The last fit is the nearest to the user's own, and the others' doubts would repeat its.
    origin, forecast, doubts = last
    for text in doubts:
        warn(text)
    result = skill_of(scores, origin, forecast, methods)
    variant = refits.arguments.get("variant", AUTO)
    return result.assign_attrs(doubts="\n".join(doubts), variant=variant)


def backtest(data: Any, horizon: int, origins: int = 12, **fit_options: Any) -> xr.Dataset:
    """Score forecasts of `horizon` steps, refitting at each origin on the snapshots before it.

    `auto` chooses its model at every sixth origin and at the last. At the others it fits the
    coefficients of its latest choice anew.

    Args:
        data: Whatever `fit` takes.
        horizon: The steps to forecast from each origin; `fit` is given it too.
        origins: How many, at most; they are spread over the last 40% of the record.
        fit_options: The other arguments of `fit`.

    Returns:
        A Dataset with `rmse(method, lead)` of xdmd and four baselines, `coverage(lead)` of the
        90% intervals, the attribute `headline`, and what `plot.skill` and `plot.forecast` draw.
    """
    for name, count in ("horizon", horizon), ("origins", origins):
        if not isinstance(count, Integral) or isinstance(count, bool) or count < 1:
            raise InputError(f"{name} is {count!r}; give a whole number, 1 or more")
    limits.ORIGINS.check("origins", origins)
    arguments: dict[str, Any] = fit_options | {"horizon": horizon}
    require_variants([arguments.get("variant", AUTO)])
    options = Options(**{name: value for name, value in arguments.items() if name != "variant"})
    if options.parameters is not None:
        raise InputError(
            "a backtest holds out later times, not runs; fit with parameters, and see the column "
            "held_out_error of model.parameters"
        )
    with reading():
        snapshots = series(read_runs(data, options), options)
        names, inputs = training_inputs(options.inputs, options.signals, snapshots)
        weights = point_weights(options.weights, snapshots) ** 2
        record = Record(snapshots, options.budget)
        chosen = choose_origins(snapshots, record.present, inputs, int(horizon), int(origins))
        return _backtest(_Refits(record, options, arguments, weights, names, inputs), chosen)
