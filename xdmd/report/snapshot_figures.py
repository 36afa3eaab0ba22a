"""Snapshots through time: a few steps side by side, or all as the frames of an animation."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from xdmd.report import fields, style
from xdmd.report.snapshots import Track
from xdmd.runtime.atomic import atomic
from xdmd.runtime.memory import MB, Budget
from xdmd.runtime.progress import phase

#: The most variables in one figure, and the most frames in an animation.
_VARIABLES, _FRAMES = 6, 300
#: How many steps a figure shows as maps, and as profiles.
_MAPS, _PROFILES = 3, 5
#: A title of this many characters leaves room for a date, over a third of a page.
_SHORT_TITLE = 20
#: Milliseconds that a frame is shown for.
INTERVAL = 150
_DPI = 100


def _spaced(track: Track, most: int) -> list[int]:
    """Steps from the first to the last."""
    count = len(track.times)
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def _height(track: Track, width: float) -> float:
    return width * min(fields.aspect(track.values[0]), 1.0) + 0.5 if track.is_map else 2.4


def _fewer(tracks: list[Track], figure: Figure) -> None:
    if len(tracks) > _VARIABLES:
        figure.suptitle(f"the first {_VARIABLES} of {len(tracks)} variables", size="medium")


def _series(axes: Axes, track: Track) -> np.ndarray:
    """Draw the curves through time, and return the times as the axes have them."""
    times, label = style.time_axis(track.times)
    values, *bounds = (v.values.reshape(len(times), -1).T for v in (track.values, *track.bounds))
    lines = [axes.plot(times, row, marker="." if len(times) < 60 else "")[0] for row in values]
    for line, *sides in zip(lines, *bounds, strict=True) if bounds else ():
        axes.fill_between(times, *sides, color=line.get_color(), alpha=0.18, lw=0)
    if len(lines) > 1:
        axes.legend(lines, map(style.plain, track.stations), **style.BESIDE)
    axes.set(title=track.title, xlabel=label, ylabel=track.label)
    style.thin_ticks(axes, times)
    return times


def _profiles(axes: Axes, track: Track) -> None:
    steps = _spaced(track, _PROFILES)
    colours = colormaps[style.SEQUENTIAL](np.linspace(0, 0.85, len(steps)))
    for step, colour in zip(steps, colours, strict=True):
        fields.draw_line(axes, track.values[step], color=colour, label=track.when(step))
    axes.set(title=track.title, ylabel=track.label)
    axes.legend(**style.BESIDE)


def _maps(row: list[Axes], track: Track, steps: list[int], grid: xr.Dataset) -> None:
    states = track.values[steps].compute()
    for axes, step, state in zip(row, steps, states, strict=True):
        drawn = fields.draw_map(axes, state, grid, fields.span(states), style.SEQUENTIAL)
        between = ", " if len(track.title) <= _SHORT_TITLE else "\n"
        axes.set_title(f"{track.title}{between}{track.when(step)}")
    row[0].figure.colorbar(drawn, ax=row, label=track.label, aspect=12)


def overview(
    tracks: list[Track], grid: xr.Dataset, new: Callable[..., Figure], ax: Axes | None
) -> Figure:
    """A row for each variable. One `ax` gets the first variable, and of a map the last step."""
    if ax is not None:
        _row([ax], tracks[0], [len(tracks[0].times) - 1], grid)
        return ax.figure.figure  # past a subfigure, if there is one
    shown, steps = tracks[:_VARIABLES], _spaced(tracks[0], _MAPS)
    columns = len(steps) if any(track.is_map for track in shown) else 1
    heights = [_height(track, 3.0 if columns > 1 else 5.0) for track in shown]
    figure: Any = new(figsize=(max(7.5, 3.2 * columns + 1.2), sum(heights) + 0.4))
    strips = figure.subfigures(len(shown), height_ratios=heights, squeeze=False)
    for track, strip in zip(shown, strips.flat, strict=True):
        row = strip.subplots(1, columns if track.is_map else 1, squeeze=False)[0]
        _row(list(row), track, steps, grid)
    _fewer(tracks, figure)
    return figure


def _row(row: list[Axes], track: Track, steps: list[int], grid: xr.Dataset) -> None:
    if track.is_map:
        _maps(row, track, steps, grid)
    elif track.is_series:
        _series(row[0], track)
    else:
        _profiles(row[0], track)


def _painter(axes: Axes, track: Track, steps: range, grid: xr.Dataset) -> Callable[[int], Any]:
    """Draw what all frames share, and return what draws a step and gives its artist."""
    if track.is_series:
        times = _series(axes, track)
        return lambda step: axes.axvline(times[step], color="black", lw=1)
    if track.is_map:
        norm = fields.span(track.extremes(steps))

        def paint(step: int) -> Any:
            return fields.draw_map(axes, track.values[step].compute(), grid, norm, style.SEQUENTIAL)

        first = paint(0)
        axes.figure.colorbar(first, ax=axes, label=track.label, aspect=12)
        first.remove()
        return paint
    axes.set(ylabel=track.label, ylim=fields.limits(track.extremes(steps), margin=0.05))
    return lambda step: fields.draw_line(axes, track.values[step], color=style.NEUTRAL)


class Film:
    """A figure with a panel for each variable, on scales that hold for all steps."""

    def __init__(self, tracks: list[Track], grid: xr.Dataset, new: Callable[..., Figure]) -> None:
        self._tracks = tracks[:_VARIABLES]
        count = len(tracks[0].times)
        #: Of a long run every second, third or further step, so that the pace stays even.
        self.steps = range(0, count, -(-count // _FRAMES))
        columns = 1 if len(self._tracks) == 1 else 2
        rows, width = -(-len(self._tracks) // columns), 5.0 if columns == 1 else 3.6
        height = max(_height(track, width) for track in self._tracks) + 0.4
        self.figure = new(figsize=(columns * (width + 1.6), rows * height), dpi=_DPI)
        strips: Any = self.figure.subfigures(rows, columns, squeeze=False)
        self._panels = [strip.subplots() for strip in strips.flat[: len(self._tracks)]]
        self._painters = [
            _painter(axes, track, self.steps, grid)
            for axes, track in zip(self._panels, self._tracks, strict=True)
        ]
        self._drawn: list = []
        _fewer(tracks, self.figure)
        self.show(0)
        self.figure.draw_without_rendering()
        self.figure.set_layout_engine("none")  # or the panels would shift from frame to frame

    def show(self, step: int) -> list:
        for artist in self._drawn:
            artist.remove()
        with style.styled():
            self._drawn = [paint(step) for paint in self._painters]
            for axes, track in zip(self._panels, self._tracks, strict=True):
                axes.set_title(f"{track.title}, {track.when(step)}")
        return self._drawn


def write_gif(tracks: list[Track], grid: xr.Dataset, path: Path, budget: Budget) -> None:
    with phase("laying out the animation"), style.styled():
        film = Film(tracks, grid, Figure)
    canvas = FigureCanvasAgg(film.figure)
    # matplotlib's own, and the frames, which Pillow holds at a byte a pixel until the last.
    size = 80 * MB + 2 * len(film.steps) * math.prod(canvas.get_width_height())
    budget.require(size, f"an animation of {len(film.steps)} frames", "ask for fewer steps")

    def frames() -> Iterator[Image.Image]:
        for number, step in enumerate(film.steps, 1):
            with phase(f"drawing frame {number} of {len(film.steps)}"):
                film.show(step)
                canvas.draw()
            picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
            yield picture.quantize(method=Image.Quantize.MAXCOVERAGE)

    pictures = frames()
    with atomic(path) as partial:
        next(pictures).save(
            partial, "GIF", save_all=True, append_images=pictures, duration=INTERVAL, loop=0
        )
