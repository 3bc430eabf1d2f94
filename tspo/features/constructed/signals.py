"""Signals: the parts of a constructed feature that depend on the covariates and the calendar alone."""

from dataclasses import dataclass

import numpy as np

from telescope_core.arrays import Floats, Ints
from tspo.features.calendar import calendar_field
from tspo.features.constructed.grammar import Expression
from tspo.features.constructed.source import Source, Targets
from tspo.preparation.stages.calendar.almanac import weekend_of, working_days
from tspo.preparation.stages.calendar.steps import EVENT, HOLIDAYS, Steps
from tspo.series.fragments import values_by

# A signal with up to this many values has a state for each. Any other has one for each quarter of its values.
MAX_STATES = 12
# Beyond this many steps, it no longer matters how far away a change is.
LONGEST_SPELL = 14
# The calendar is computed this many steps beyond the source's end, so that a lead does not run out of it.
MARGIN = 400
NEVER = 2**40


@dataclass(frozen=True, eq=False)
class Signal:
    """`values` has a row for each series, or one for all, and a column for each time. NaN is unknown.

    `needs` says for each value up to which time the covariates must be known ahead to compute it. It never falls.
    """

    values: Floats
    needs: Ints

    def at(self, targets: Targets, times: Ints) -> Floats:
        """Give each row's value at its time, or NaN if it may not know that."""
        inside = times.clip(0, self.values.shape[1] - 1)
        values, needs = (each[targets.row if len(each) > 1 else 0, inside] for each in (self.values, self.needs))
        return np.where((inside == times) & (needs < targets.limit), values, np.nan)


def signal(source: Source, expression: Expression) -> Signal:
    return source.remembered(expression, lambda: _compute(source, *expression), 2 * source.values.size)


def states(source: Source, expression: Expression) -> Ints:
    """Number the signal's values so that like ones share a number. An unknown value gets 0."""
    values = signal(source, expression).values
    if expression[0] in ("calendar", "phase"):
        return np.nan_to_num(np.floor(values) + 1).astype(np.int64)
    taught = signal(source.teacher, expression)
    past = taught.values[:, : source.teacher.learned]
    past = past[np.isfinite(past) & (taught.needs[:, : past.shape[1]] < source.teacher.learned)]
    edges = np.unique(past)
    edges = (edges[1:] + edges[:-1]) / 2 if len(edges) <= MAX_STATES else np.quantile(past, [0.25, 0.5, 0.75])
    return np.where(np.isnan(values), 0, np.searchsorted(edges, values) + 1)


def _compute(source: Source, name: str, *arguments: object) -> Signal:
    times = np.arange(source.length + MARGIN)
    if name == "input":
        return _input(source, str(arguments[0]))
    if name in ("event", "calendar", "phase"):
        values = _of_time(source, name, arguments[0], len(times))
        return Signal(values, np.full((1, len(times)), -NEVER))
    inner = signal(source, arguments[0])  # type: ignore[arg-type]
    if name in ("minus", "times"):
        other = signal(source, arguments[1])  # type: ignore[arg-type]
        values = inner.values - other.values if name == "minus" else inner.values * other.values
        return Signal(values, np.maximum(inner.needs, other.needs))
    if name in ("since", "until"):
        return _spell(inner, states(source, arguments[0]), name == "until")  # type: ignore[arg-type]
    count = int(arguments[1])  # type: ignore[call-overload]
    if name == "shift":
        moved = (times + count).clip(0, times[-1])
        return Signal(np.where(moved == times + count, inner.values[:, moved], np.nan), inner.needs[:, moved])
    from scipy.signal import lfilter

    weights = (np.ones(count), [1.0]) if name == "window" else ([1.0], [1.0, -(0.5 ** (1 / count))])
    sums, counts = (lfilter(*weights, each) for each in (np.nan_to_num(inner.values), 1.0 * np.isfinite(inner.values)))
    values = sums / np.where(counts > 0.5, counts, np.nan) if name == "window" else sums
    return Signal(values, inner.needs)


def _input(source: Source, name: str) -> Signal:
    found = [next((it for it in each.covariates if it.name == name), None) for each in source.series]
    taught = (it for each in source.teacher.series for it in each.covariates if it.name == name)
    categories = sorted({category for each in taught for category in each.categories})
    values = source.placed([values_by(each, categories) if each else np.zeros(0) for each in found])
    # A covariate without a future is known up to the origin, which lies a horizon before the others' limit.
    needs = np.arange(source.length + MARGIN) + (0 if name in source.inputs.ahead else source.horizon)
    return Signal(np.pad(values, ((0, 0), (0, MARGIN)), constant_values=np.nan), needs[None])


def _of_time(source: Source, name: str, argument: object, length: int) -> Floats:
    grid, inputs, span = source.grid, source.inputs, (source.first, source.first + length)
    if name == "phase":
        return np.arange(*span)[None] % float(argument)  # type: ignore[arg-type]
    if grid.frequency is None:
        return np.zeros((1, length))
    steps = Steps.of(grid, *span)
    is_later = np.arange(length) >= (NEVER if source.cancelled_from is None else source.cancelled_from)
    occasion = (EVENT, str(argument)) if name == "event" else HOLIDAYS
    is_cancelled = np.array([occasion in each.cancelled for each in source.series])[:, None] & is_later
    if name == "event":
        spans = [tuple(inputs.events_of(each.id).get(str(argument), ())) for each in source.series]
        shares = {each: steps.share_in(each) for each in set(spans)}
        return np.where(is_cancelled, 0.0, [shares[each] for each in spans])
    first, last = steps.days
    dates = last.view("M8[D]")
    month = dates.astype("M8[M]")
    if argument in ("working_days", "working_day", "holidays"):
        begin = month.astype("M8[D]").view(np.int64) if argument == "working_day" else first
        usual, actual = (working_days(inputs, begin, last, holidays) for holidays in (False, True))
        counts = np.where(is_cancelled, usual, actual) if is_cancelled.any() else actual[None]
        return np.asarray(usual - counts if argument == "holidays" else counts, dtype=float)
    if argument in ("days_left", "date"):
        days = (month + 1).astype("M8[D]") - dates - 1 if argument == "days_left" else dates - dates.astype("M8[Y]")
        return days.astype(float)[None]
    return calendar_field(grid, str(argument), *span, weekend_of(inputs))[None]


def _spell(inner: Signal, states: Ints, is_ahead: bool) -> Signal:
    """Count the steps to the nearest change of state. The count is negative where the signal is not above zero."""
    times = np.arange(states.shape[1])
    count, needs = (
        np.ones(states.shape),
        np.broadcast_to(inner.needs, np.broadcast_shapes(inner.needs.shape, states.shape)),
    )
    is_same = np.ones(states.shape, dtype=bool)
    for distance in range(1, LONGEST_SPELL):
        moved = (times + (distance if is_ahead else -distance)).clip(0, times[-1])
        needs = np.where(is_same, np.maximum(needs, inner.needs[:, moved]), needs)
        is_same &= states[:, moved] == states
        count += is_same
    return Signal(np.where(states == 0, np.nan, np.where(inner.values > 0, count, -count)), needs)
