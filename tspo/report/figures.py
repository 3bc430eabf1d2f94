"""The charts that are made here, as the plain data that chart.js draws. forecast.js makes those of every series."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from tspo.report.curves import Plain, curve_of, places, positions
from tspo.report.explanation import part_name
from tspo.report.rows import RECENT_POINTS, recent
from tspo.report.times import Times
from tspo.report.wording import clipped

INK, BLUE, ORANGE, GREY = "#3b4453", "#1d63c9", "#d9730d", "#8b94a3"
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
# Beyond these counts, the folds, generations, bars and characters of a chart run into each other.
RECENT_FOLDS = 5
MAX_GENERATIONS = 120
MAX_BARS = 100
MAX_LABEL = 32
# The median error of a young population can be many times the best. The chart is cut off at this multiple.
MAX_ERROR_RATIO = 3


def _trace(kind: str, name: str, colour: str, curve: Plain, **more: Any) -> Plain:
    return {"kind": kind, "name": clipped(name, MAX_LABEL), "colour": colour, **curve, **more}


def axis_of(times: Times, at: Sequence[Any]) -> Plain:
    """Label all the positions in these arrays."""
    known = np.unique(np.concatenate(at))
    return {"at": places(known), "labels": times.labels(known)}


def _over_time(times: Times, traces: list[Plain], views: dict[str, tuple[int, int]] | None = None) -> Plain:
    """The chart opens on the first of its `views`."""
    return {"axis": axis_of(times, list(map(positions, traces))), "traces": traces, "views": views}


def _over_numbers(title: str, traces: list[Plain], **more: Any) -> Plain:
    at = positions(traces[0]).tolist()
    return {"axis": {"at": at, "labels": list(map(str, at)), "title": title}, "traces": traces} | more


def parts(row: Plain, found: Sequence[Plain], times: Times) -> Plain | None:
    """Draw the parts beside the base level, as stacked bars if those have room. Return None if there are none."""
    kind = "bars" if row["horizon"] <= MAX_BARS else "line"
    traces = [
        _trace(kind, part_name(part["name"], times), colour, {"at": row["at"], "values": part["values"]})
        for part, colour in zip(found[1:], PALETTE)
    ]
    return _over_time(times, traces) if traces else None


def backtest(folds: Plain, times: Times) -> Plain:
    traces = [_trace("line", "what happened", INK, folds["actual"])]
    traces += [_trace("line", "test forecast", (BLUE, ORANGE)[at % 2], each) for at, each in enumerate(folds["folds"])]
    first, end = int(positions(folds["actual"])[0]), times.length - 1
    if len(folds["folds"]) <= RECENT_FOLDS or end - first <= RECENT_POINTS:
        return _over_time(times, traces)
    latest = int(positions(folds["folds"][-RECENT_FOLDS])[0])
    return _over_time(times, traces, {"Latest tests": (latest, end), "All tests": (first, end)})


def miss_by_step(folds: Plain, times: Times) -> Plain:
    kind = "bars" if len(positions(folds["by_step"])) <= MAX_BARS else "line"
    return _over_numbers(f"{times.step}s ahead", [_trace(kind, "typical miss", BLUE, folds["by_step"])])


def component(part: Plain, times: Times) -> Plain:
    traces = [_trace("line", "past", INK, part["past"])]
    traces += [_trace("line", "forecast", BLUE, part["forecast"])] if part["forecast"] else []
    first, end = int(positions(traces[0])[0]), int(positions(traces[-1])[-1])
    start = times.length - recent(times.horizon)
    return _over_time(times, traces, {"Recent": (start, end), "All": (first, end)} if start > first else None)


def _by_generation(generations: Sequence[Plain], values: Sequence[float | None]) -> Plain:
    kept = np.linspace(0, len(values) - 1, min(len(values), MAX_GENERATIONS)).round().astype(int)
    return curve_of(np.array(values, dtype=float), generations[0]["generation"], kept)


def fitness(generations: Sequence[Plain], telescope: float | None) -> Plain:
    errors = {name: [each[name] for each in generations] for name in ("best", "median")}
    errors |= {} if telescope is None else {"Telescope": [telescope] * len(generations)}
    traces = [
        _trace("line", name, colour, _by_generation(generations, values))
        for (name, values), colour in zip(errors.items(), (BLUE, GREY, ORANGE))
    ]
    highest = max((each for each in [*errors["best"], telescope] if each is not None), default=0)
    return _over_numbers("generation", traces, ceiling=MAX_ERROR_RATIO * highest if highest > 0 else None)


def survivors(generations: Sequence[Plain]) -> Plain | None:
    """Draw how many individuals each model had in each generation. Return None if that was not logged."""
    counts = [Counter(dict(each.get("models", ()))) for each in generations]
    if not (totals := sum(counts, Counter[str]())):
        return None
    named = [model for model, _ in totals.most_common(len(PALETTE))]
    groups = [(model, [each[model] for each in counts], colour) for model, colour in zip(named, PALETTE)]
    if others := [model for model in totals if model not in named]:
        groups.append((f"{len(others)} more", [sum(each[model] for model in others) for each in counts], "#c9ced6"))
    traces = [_trace("bars", name, colour, _by_generation(generations, sizes)) for name, sizes, colour in groups]
    return _over_numbers("generation", traces)
