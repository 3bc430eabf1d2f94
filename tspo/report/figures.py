"""The report's charts are built here, as the plain data that plotly.js takes."""

import html
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tspo.report.record import Plain
from tspo.report.wording import clipped
from tspo.series import Grid

INK, BLUE, ORANGE, GREY = "#3b4453", "#1d63c9", "#d9730d", "#8b94a3"
# The fan's blue has these strengths at these levels, so that a wider band is paler.
FAN_LEVELS, FAN_STRENGTHS = (0, 50, 80, 95, 100), (0.62, 0.42, 0.26, 0.13, 0.06)
# These are Okabe and Ito's colours, which stay apart for most colour-blind readers.
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#e3d534", "#3b4453")
# Each kind of stretch has a name and a colour.
STRETCHES = {
    "shock": ("shock", "#d55e00"),
    "ignored": ("ignored", "#cc79a7"),
    "closed": ("closed", GREY),
    "event": ("event", "#009e73"),
}
SHIFT = ("new level", "#6b4fbb")
# A chart opens on this many horizons of the past, or this many points, so that the forecast is more than a sliver.
RECENT_HORIZONS, RECENT_POINTS = 6, 150
# Beyond these counts, the folds, markers, generations, bars and characters of a chart run into each other.
RECENT_FOLDS = 5
MARKERS_UP_TO = 30
MAX_GENERATIONS = 120
MAX_BARS = 12
MAX_STACKED_STEPS = 100
MAX_LABEL = 32


def label(text: str) -> str:
    """Shorten and escape a label, because plotly reads tags and entities in it."""
    return html.escape(clipped(text, MAX_LABEL), quote=False)


def recent(horizon: int) -> int:
    return max(RECENT_HORIZONS * horizon, RECENT_POINTS)


class TimeAxis:
    """It converts the positions of a series and its forecast to local times, or to numbers if there are no dates."""

    def __init__(self, grid: Grid, length: int, horizon: int) -> None:
        self.length, self.horizon, self._grid = length, horizon, grid
        times = grid.wall_clock(0, length + horizon)
        # plotly's years have four digits.
        self._times = times if times is not None and times[-1] < np.datetime64("9999") else None
        self._unit: Any = "us"
        if self._times is not None:
            first = self._times[:100]
            self._unit = next(unit for unit in ("D", "m", "s", "us") if (first.astype(f"M8[{unit}]") == first).all())

    def __call__(self, at: Sequence[int]) -> list[Any]:
        if self._times is None:
            return [self._number(each) for each in at]
        return np.datetime_as_string(self._times[list(at)], unit=self._unit).tolist()

    def text(self, at: Sequence[int]) -> list[str]:
        return [str(each).replace("T", " ") for each in self(at)]

    def before(self, position: int) -> Any:
        """Return the point halfway between this position and the one before, or the end of the axis."""
        if self._times is None:
            return self._number(position - 0.5)
        early, late = self._times[np.clip([position - 1, position], 0, len(self._times) - 1)]
        return str(np.datetime_as_string(early + (late - early) // 2, unit="ms"))

    def _number(self, position: float) -> float:
        return self._grid.origin + position * self._grid.step if self._grid.numbered else position

    def figure(self, traces: list[Plain], spans: Mapping[str, tuple[int, int]], title: str = "", **more: Any) -> Plain:
        """`spans` are the views to offer, and the chart opens on the first. Without any, it cannot be zoomed."""
        names = {span: name for name, span in spans.items()}
        views = [{"name": name, "range": self(span)} for span, name in names.items()]
        xaxis = {"type": "linear" if self._times is None else "date", "fixedrange": not spans}
        return _figure(traces, xaxis, {"title": {"text": label(title)}}, **more) | {"views": views}

    def line(self, curve: Plain, name: str, colour: str, width: float = 1.5) -> Plain:
        return _line(self(curve["at"]), curve["values"], name, colour, width)

    def continued(self, past: Plain, ahead: Plain) -> list[Plain]:
        """Draw a forecast that is joined to its history."""
        ends = {name: [past[name][-1], ahead[name][0]] for name in ("at", "values")}
        joint = self.line(ends, "", BLUE) | {"mode": "lines", "showlegend": False, "hoverinfo": "skip"}
        return [joint, self.line(ahead, "forecast", BLUE, 2), self.line(past, "history", INK)]


def _figure(traces: list[Plain], xaxis: Plain, yaxis: Plain, **layout: Any) -> Plain:
    return {"data": traces, "layout": {"xaxis": xaxis, "yaxis": yaxis, **layout}, "views": []}


def _line(x: Sequence[Any], y: Sequence[float | None], name: str, colour: str, width: float = 2) -> Plain:
    trace = {"x": x, "y": y, "name": name, "mode": "lines", "line": {"color": colour, "width": width}}
    # A value between two gaps has no line to be part of.
    around = [None, *y, None]
    alone = [before is None and after is None for before, after in zip(around, around[2:])]
    if len(y) <= MARKERS_UP_TO:
        return trace | {"mode": "lines+markers", "marker": {"size": 4}}
    if any(is_alone and value is not None for is_alone, value in zip(alone, y)):
        sizes = [4 if is_alone else 0 for is_alone in alone]
        return trace | {"mode": "lines+markers", "marker": {"size": sizes, "line": {"width": 0}}}
    return trace


def _dashed(x: Sequence[Any], y: Sequence[float | None], name: str, colour: str, width: float, dash: str) -> Plain:
    line = _line(x, y, name, colour, width)
    return line | {"mode": "lines" if len(x) > 1 else "markers", "line": line["line"] | {"dash": dash}}


def _bars(x: Sequence[Any], y: Sequence[Any], name: str, colour: str) -> Plain:
    return {"type": "bar", "x": x, "y": y, "name": name, "marker": {"color": colour}}


def _steps(title: str, count: int) -> Plain:
    """Return an axis of whole numbers."""
    return {"title": {"text": title}, "fixedrange": True} | ({"dtick": 1} if count <= 12 else {})


def forecast(detail: Plain, time: TimeAxis, name: str) -> Plain:
    x, traces = time(detail["forecast"]["at"]), []
    for band in sorted([*detail["bands"], *detail.get("fan", ())], key=lambda each: -float(each["level"])):
        shown, level = f"{band['level']}%", float(band["level"])
        edge = {"x": x, "mode": "lines", "line": {"width": 0, "color": BLUE}, "legendgroup": shown}
        if len(x) == 1:
            edge |= {"mode": "markers", "marker": {"symbol": "line-ew-open", "size": 24 - level / 6, "color": BLUE}}
        low, high = (f"%{{y}}<extra>quantile {0.5 + sign * level / 200:.6g}</extra>" for sign in (-1, 1))
        fill = {"fill": "tonexty", "fillcolor": _tint(level)}
        traces += [
            edge | {"y": band["lo"], "showlegend": False, "hovertemplate": low},
            edge | fill | {"y": band["hi"], "name": shown, "hovertemplate": high},
        ]
    for each, dash in zip(detail.get("quantiles", ()), ("dot", "dash", "dashdot")):
        traces.append(_dashed(x, each["values"], f"quantile {each['probability']}", BLUE, 1, dash))
    traces += time.continued(detail["history"], detail["forecast"])
    end = time.length + time.horizon - 1
    spans = {
        "Recent": (max(time.length - recent(time.horizon), 0), end),
        "Forecast": (max(time.length - max(time.horizon, 6), 0), end),
        "All": (0, end),
    }
    shapes = [shape for each in detail.get("stretches", ()) for shape in _shaded(each, time)]
    shapes += _shifted(detail.get("shifts", ()), time)
    return time.figure(traces, spans, name, legend={"traceorder": "reversed"}, shapes=shapes)


def _tint(level: float) -> str:
    """Return the colour of a band. It is opaque, since the bands lie on top of each other."""
    strength = np.interp(level, FAN_LEVELS, FAN_STRENGTHS)
    return "#" + bytes(round(255 - strength * (255 - each)) for each in bytes.fromhex(BLUE[1:])).hex()


def _shifted(positions: Sequence[int], time: TimeAxis) -> list[Plain]:
    name, colour = SHIFT
    line = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "line": {"color": colour, "width": 1.5, "dash": "dash"}}
    return [
        line | dict.fromkeys(("x0", "x1"), time.before(at)) | {"name": name, "showlegend": not index}
        for index, at in enumerate(positions)
    ]


def _shaded(stretches: Plain, time: TimeAxis) -> list[Plain]:
    """Draw a band behind each stretch of one kind, with one entry in the legend."""
    name, colour = STRETCHES[stretches["kind"]]
    band = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below", "line": {"width": 0}}
    band |= {"fillcolor": colour, "opacity": 0.3, "name": name, "legendgroup": name}
    return [
        band | {"x0": time.before(first), "x1": time.before(last), "showlegend": not index}
        for index, (first, last, _) in enumerate(stretches["spans"])
    ]


def trend(detail: Plain, time: TimeAxis, name: str) -> Plain:
    ahead, level = detail["forecast"], detail["parts"][0]
    traces = [time.line(ahead, "forecast", BLUE, 2), time.line(ahead | {"values": level["values"]}, level["name"], INK)]
    return time.figure(traces, {}, name)


def parts(detail: Plain, time: TimeAxis) -> Plain | None:
    """Draw the parts beside the trend, as stacked bars if those have room. Return None if there are no such parts."""
    x = time(detail["forecast"]["at"])
    traces = [
        _bars(x, part["values"], label(part["name"]), colour)
        if detail["horizon"] <= MAX_STACKED_STEPS
        else _line(x, part["values"], label(part["name"]), colour, 1.5)
        for part, colour in zip(detail["parts"][1:], PALETTE)
    ]
    figure = time.figure(traces, {}, barmode="relative", showlegend=True)
    figure["layout"]["yaxis"] |= {"zeroline": True, "zerolinecolor": GREY}
    return figure if traces else None


def backtest(folds: Plain, time: TimeAxis, name: str) -> Plain:
    traces = [time.line(folds["actual"], "what happened", INK)]
    for index, fold in enumerate(folds["folds"]):
        trace = time.line(fold, "each fold", (BLUE, ORANGE)[index % 2], 2)
        hover = f"%{{y}}<extra>fold {index + 1}</extra>"
        traces.append(trace | {"legendgroup": "folds", "showlegend": index == 0, "hovertemplate": hover})
    first, end = folds["actual"]["at"][0], time.length - 1
    is_crowded = len(folds["folds"]) > RECENT_FOLDS and end - first > RECENT_POINTS
    start = folds["folds"][-RECENT_FOLDS]["at"][0] if is_crowded else first
    return time.figure(traces, {"Latest folds": (start, end), "All folds": (first, end)}, name)


def error_by_step(folds: Plain) -> Plain:
    at, values = folds["by_step"]["at"], folds["by_step"]["values"]
    bars = _bars(at, values, "error", BLUE) | {"width": min(0.8, len(at) / 8)}
    trace = bars if len(at) <= 2 * MARKERS_UP_TO else _line(at, values, "error", BLUE)
    yaxis = {"title": {"text": "mean absolute error"}, "rangemode": "tozero"}
    xaxis = _steps("steps ahead", len(at)) | {"range": [0.5, at[-1] + 0.5]}
    return _figure([trace], xaxis, yaxis, showlegend=False)


def component(part: Plain, time: TimeAxis) -> Plain:
    traces = time.continued(part["past"], part["forecast"])
    first, end = part["past"]["at"][0], time.length + time.horizon - 1
    spans = {"Recent": (max(time.length - recent(time.horizon), first), end), "All": (first, end)}
    return time.figure(traces, spans, showlegend=False)


def _sampled(generations: Sequence[Plain]) -> list[Plain]:
    places = np.linspace(0, len(generations) - 1, min(len(generations), MAX_GENERATIONS)).round().astype(int)
    return [generations[place] for place in places]


def fitness(generations: Sequence[Plain], metric: str, telescope: float | None) -> Plain:
    shown = _sampled(generations)
    x = [each["generation"] for each in shown]
    traces = [
        _line(x, [each[name] for each in shown], name, colour) for name, colour in (("best", BLUE), ("median", GREY))
    ]
    if telescope is not None:
        traces.append(_dashed(x, [telescope] * len(x), "Telescope", ORANGE, 2, "dash"))
    errors = [value for trace in traces for value in trace["y"] if value is not None]
    # The median of a young population can be many times the best.
    yaxis = {"title": {"text": label(metric)}, "type": "linear"}
    if errors and 0 < 10 * min(errors) < max(errors):
        yaxis = {"title": {"text": f"{label(metric)} (log scale)"}, "type": "log"}
    return _figure(traces, _steps("generation", len(x)), yaxis)


def survivors(generations: Sequence[Plain]) -> Plain | None:
    """Draw how many individuals each model had in each generation. Return None if that was not logged."""
    shown = _sampled(generations)
    counts = [Counter(dict(each.get("models", ()))) for each in shown]
    if not (totals := sum(counts, Counter[str]())):
        return None
    named = [model for model, _ in totals.most_common(len(PALETTE))]
    groups = [(label(model), [model], colour) for model, colour in zip(named, PALETTE)]
    if others := [model for model in totals if model not in named]:
        groups.append((f"{len(others)} more", others, "#c9ced6"))
    x = [each["generation"] for each in shown]
    traces = [
        _bars(x, [sum(each[model] for model in models) for each in counts], name, colour)
        for name, models, colour in groups
    ]
    layout = {"barmode": "stack", "bargap": 0.1, "showlegend": True, "legend": {"traceorder": "normal"}}
    return _figure(traces, _steps("generation", len(shown)), {"title": {"text": "individuals"}}, **layout)


def time_spent(seconds: Mapping[str, float]) -> Plain | None:
    if not (ranked := sorted(seconds.items(), key=lambda item: -item[1])):
        return None
    if len(ranked) > MAX_BARS:
        rest = ranked[MAX_BARS - 1 :]
        ranked[MAX_BARS - 1 :] = [(f"{len(rest)} more", sum(each for _, each in rest))]
    places = list(range(len(ranked)))
    trace = _bars([round(each, 3) for _, each in ranked], places, "seconds", BLUE)
    trace |= {"orientation": "h", "hovertemplate": "%{x} s<extra></extra>"}
    names = [label(name) for name, _ in ranked]
    yaxis = {"tickvals": places, "ticktext": names, "autorange": "reversed", "showgrid": False}
    xaxis = {"title": {"text": "seconds of fitting"}, "fixedrange": True, "showgrid": True}
    return _figure([trace], xaxis, yaxis, showlegend=False, hovermode="closest")
