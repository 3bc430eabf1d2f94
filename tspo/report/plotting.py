"""This module draws a forecast with matplotlib."""

import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from telescope_core.arrays import Floats
from tspo.errors import InputError
from tspo.forecasting.forecaster import Forecaster
from tspo.progress import printable
from tspo.report.curves import thin
from tspo.report.figures import BLUE, INK, SHIFT, STRETCHES
from tspo.report.record import Panel
from tspo.report.rows import few, levels_of, recent
from tspo.report.wording import clipped
from tspo.storage.files import write_whole

FORMATS = ("png", "svg", "pdf")
# At this resolution, a picture can show no more points, panels or characters of a title than these.
POINTS = 2_000
MAX_PANELS = 9
MAX_TITLE = 34
DOTS_PER_INCH = 110
# The level of a series is the mean of this many of its latest values, or of two horizons if that is more.
LEVEL_POINTS = 40
# This many entries of a legend fit inside the axes, and this many in one line below them.
LEGEND_INSIDE, LEGEND_ACROSS = 5, 6


class Picture(Figure):
    """Notebooks display this figure although pyplot knows nothing of it."""

    def _repr_png_(self) -> bytes:
        return image(self, "png")


def image(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind)
    return buffer.getvalue()


def picture_format(path: Path) -> str:
    if (kind := path.suffix.lower().removeprefix(".")) not in FORMATS:
        raise InputError(f"--plot needs a file name that ends in .png, .svg or .pdf; got {path}.")
    return kind


def write_picture(panels: Sequence[Panel], path: Path) -> None:
    write_whole(path, image(plot(panels), picture_format(path)))


def plot(panels: Sequence[Panel], ids: Sequence[str] | None = None, ax: Axes | None = None) -> Figure:
    """Draw the series with these ids. Without ids, draw all, or the least certain if they are too many."""
    shown = _least_certain(panels) if ids is None else _named(panels, ids)
    if ax is not None:
        if len(shown) > 1:
            raise InputError("One `ax` holds one series. Name it with `id`.")
        _draw(ax, *shown[0])
        _explain(ax)
        return ax.get_figure(root=True)  # type: ignore[return-value]
    columns = math.ceil(math.sqrt(len(shown))) if len(shown) > 2 else 1
    rows = math.ceil(len(shown) / columns)
    size = (max(7.5, 3.6 * columns), max(3.2, 2.3 * rows))
    figure = Picture(figsize=size, dpi=DOTS_PER_INCH, layout="constrained")
    for place, panel in enumerate(shown):
        _draw(figure.add_subplot(rows, columns, place + 1), *panel, ticks=9 if columns == 1 else 6)
    entries = {name: handle for each in figure.axes for handle, name in zip(*each.get_legend_handles_labels())}
    if len(shown) == 1 and len(entries) <= LEGEND_INSIDE:
        _explain(figure.axes[0])
    else:
        across = math.ceil(len(entries) / math.ceil(len(entries) / LEGEND_ACROSS))
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=across, frameon=False, fontsize=9)
    if ids is None and len(shown) < len(panels):
        figure.suptitle(f"The {len(shown)} least certain of {len(panels):,} forecasts")
    return figure


def _least_certain(panels: Sequence[Panel]) -> Sequence[Panel]:
    if len(panels) <= MAX_PANELS:
        return panels
    return sorted(panels, key=lambda panel: -_uncertainty(panel[0].series.values, panel[1]))[:MAX_PANELS]


def _uncertainty(past: Floats, columns: Mapping[str, Floats]) -> float:
    """Return half the width of the narrowest interval, over the mean size of the latest values."""
    if not (levels := levels_of(columns)):
        return 0.0
    half = float(np.mean(columns[f"hi_{levels[0]}"] / 2 - columns[f"lo_{levels[0]}"] / 2))
    for values in (past[-max(2 * len(columns["forecast"]), LEVEL_POINTS) :], past):
        if len(known := values[np.isfinite(values)]) and (size := float(np.abs(known).mean())):
            return half / size
    return 0.0


def _named(panels: Sequence[Panel], ids: Sequence[str]) -> list[Panel]:
    known = {panel[0].series.id: panel for panel in panels if panel[0].series.id is not None}
    if not known:
        raise InputError("This result has one series, which has no id. Leave out `id`.")
    if not ids or any(each not in known for each in ids):
        examples = ", ".join(map(repr, list(known)[:3]))
        raise InputError(f"`id` must name series that have a forecast, such as {examples}; got {list(ids)}.")
    return [known[each] for each in ids]


def _draw(ax: Axes, pipeline: Forecaster, columns: Mapping[str, Floats], ticks: int = 9) -> None:
    series = pipeline.series
    length, horizon = len(series), len(columns["forecast"])
    first = max(length - recent(horizon), 0)
    times: Any = series.grid.wall_clock(first, length + horizon)
    # matplotlib's dates end with the year 9999, and the axis reaches a little beyond the data.
    if times is None or times[-1] >= np.datetime64("9500"):
        times = np.arange(first, length + horizon)
        times = series.grid.stamps(times) if series.grid.numbered else times
    else:
        ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=ticks))
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    past, ahead = thin(series.own_values[first:], POINTS), thin(columns["forecast"], POINTS)
    values, x = series.own_values[first:][past], times[length - first + ahead]
    # A value between two gaps has no line to be part of.
    gaps = np.r_[True, np.isnan(values), True]
    alone = np.flatnonzero(gaps[:-2] & gaps[2:]).tolist()
    dots: dict[str, Any] = {"marker": ".", "markevery": alone} if alone else {}
    ax.plot(times[past], values, color=INK, linewidth=1.1, label="history", **dots)
    is_single = horizon == 1
    ax.plot(x, columns["forecast"][ahead], color=BLUE, linewidth=1.6, marker="." if is_single else "", label="forecast")
    ax.plot([times[past[-1]], x[0]], [values[-1], columns["forecast"][0]], color=BLUE, linewidth=1.1)
    for rank, level in enumerate(levels_of(columns)):
        low, high = columns[f"lo_{level}"][ahead], columns[f"hi_{level}"][ahead]
        band = ax.vlines if is_single else ax.fill_between
        band(x, low, high, color=BLUE, alpha=0.22 / 1.6**rank, linewidth=6 if is_single else 0, label=f"{level}%")
    for rank, name in enumerate(few([each for each in columns if each.startswith("q_")])):
        style: dict[str, Any] = {"linestyle": (":", "--", "-.")[rank], "marker": "_" if is_single else ""}
        ax.plot(x, columns[name][ahead], color=BLUE, linewidth=1, label=f"quantile {name[2:]}", **style)
    _mark(ax, pipeline, first, np.asarray(ax.convert_xunits(times), dtype=float))
    title = printable(series.name if series.id is None else series.id).replace("\n", " ")
    title = clipped(title, 2 * MAX_TITLE if ticks > 6 else MAX_TITLE)
    ax.set_title(title, loc="left", fontsize=11, parse_math=False, usetex=False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=9)
    ax.grid(axis="y", color="#e8ebf0")
    ax.set_axisbelow(True)
    ax.margins(x=0.02)


def _mark(ax: Axes, pipeline: Forecaster, first: int, times: Floats) -> None:
    """Mark the stretches and the changes of level. `times` are the axis' numbers for the positions from `first` on."""
    series, plan = pipeline.series, pipeline.plan
    edges = np.r_[times[0], (times[:-1] + times[1:]) / 2, times[-1]]
    for kind, spans in plan.annotations.stretches(series, plan.inputs, first + len(times) - len(series)).items():
        ends = [(edges[max(begin - first, 0)], edges[end - first]) for begin, end, _ in spans if end > first]
        if boxes := [[(left, 0), (left, 1), (right, 1), (right, 0)] for left, right in ends]:
            name, colour = STRETCHES[kind]
            shade = PolyCollection(boxes, facecolor=colour, alpha=0.22, linewidth=0, label=name, zorder=0.4)
            shade.set_transform(ax.get_xaxis_transform())
            ax.add_collection(shade, autolim=False)
    # The legend skips a label that begins with an underscore, so it names only the first line.
    for rank, position in enumerate(each for each in plan.annotations.shifts if each > first):
        ax.axvline(edges[position - first], color=SHIFT[1], linestyle="--", linewidth=1, label="_" * rank + SHIFT[0])


def _explain(ax: Axes) -> None:
    ax.legend(loc="best", ncols=LEGEND_INSIDE, frameon=False, fontsize=9)
