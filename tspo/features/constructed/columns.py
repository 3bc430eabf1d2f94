"""The value of a constructed feature in each row. Values are only ever looked up before a row's origin."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from telescope_core.arrays import Floats, Ints
from tspo.features.constructed.grammar import PARTS, Expression, Kind, parts_of
from tspo.features.constructed.own import own_column
from tspo.features.constructed.signals import signal, states
from tspo.features.constructed.source import Source, Targets
from tspo.preparation.stages.baseline import Mask
from tspo.series.gaps import finite_mean

NONZERO: Expression = ("nonzero",)
# A value this many times its level is an accident, and must not rule a mean of lifts.
MAX_LIFT = 10.0


def column(source: Source, targets: Targets, expression: Expression, own: Mapping[str, Any]) -> Floats:
    """A cell is NaN where its row knows too little. `own` has the user's functions."""

    def compute() -> Floats:
        with np.errstate(all="ignore"):
            values = _compute(source, targets, expression, lambda inner: column(source, targets, inner, own), own)
        return np.where(np.isfinite(values), values, np.nan)

    return source.remembered((targets, expression), compute, len(targets.row))


def _compute(
    source: Source, targets: Targets, expression: Expression, of: Callable[[Expression], Floats], own: Mapping[str, Any]
) -> Floats:
    match expression:
        case (name, *_) if PARTS[name].gives == Kind.SIGNAL:
            is_past_only = any(it[0] == "input" and it[1] not in source.inputs.ahead for it in parts_of(expression))
            return signal(source, expression).at(targets, targets.origin - 1 if is_past_only else targets.target)
        case ("mean", steps, count):
            return _like(source, steps).mean(targets, count)
        case ("lift", steps, count):
            return _like(source, steps, is_relative=True).mean(targets, count)
        case ("median", steps, count):
            return _like(source, steps).percentile(targets, count, 50)
        case ("percentile", steps, count, share):
            return _like(source, steps).percentile(targets, count, share)
        case ("scaled", level, factor):
            return of(level) * of(factor)
        case ("ratio", above, below):
            return of(above) / of(below)
        case ("course", cycle, reach):
            return _course(source.values, _levels(source), targets.row, targets, cycle, reach)
        case ("shared_course", cycle, reach):
            return _shared_course(source, targets, cycle, reach)
        case ("shared_level", count):
            lifts = source.teacher.remembered(
                "shared", lambda: finite_mean(_lifts(source.teacher))[None], source.length
            )
            return finite_mean([_before(lifts, 0, targets.origin - back, targets) for back in range(1, count + 1)])
        case ("surprise", inner, count):
            found = signal(source, inner)
            return of(inner) - finite_mean([found.at(targets, targets.origin - back) for back in range(1, count + 1)])
        case ("own", name):
            return own_column(source, targets, name, own)
        case ("series",):
            return 1.0 * source.numbers[targets.row]
    return 1.0 * (targets.target - targets.origin)


def _before(table: Floats, row: Ints | int, times: Ints, targets: Targets) -> Floats:
    is_seen = (times >= 0) & (times < np.minimum(targets.origin, table.shape[1]))
    return np.where(is_seen, table[row, np.where(is_seen, times, 0)], np.nan)


def _levels(source: Source) -> Floats:
    """For each series and time, give the mean size of the values that are not zero in the window up to that time."""

    def compute() -> Floats:
        sizes = np.abs(np.nan_to_num(source.values))
        running = np.pad(np.cumsum([sizes, sizes > 0], axis=-1), ((0, 0), (0, 0), (source.window, 0)))
        sums, counts = running[..., source.window :] - running[..., : -source.window]
        return sums / np.where(counts > 0, counts, np.nan)

    return source.remembered("levels", compute, source.values.size)


def _lifts(source: Source) -> Floats:
    """Give each value as a multiple of the level just before it."""
    before = np.pad(_levels(source)[:, :-1], ((0, 0), (1, 0)), constant_values=np.nan)
    return np.clip(source.values / before, -MAX_LIFT, MAX_LIFT)


def _course(values: Floats, levels: Floats, row: Ints | int, targets: Targets, cycle: int, reach: int) -> Floats:
    """Say how the values moved from the level at the origin to the target, the fewest whole cycles earlier."""
    back = cycle * ((targets.target - targets.origin) // cycle + 1)
    then = finite_mean(
        [_before(values, row, targets.target - back + offset, targets) for offset in range(-reach, reach + 1)]
    )
    return then / _before(levels, row, targets.origin - 1 - back, targets)


def _shared_course(source: Source, targets: Targets, cycle: int, reach: int) -> Floats:
    """Give the course of a typical one of the teacher's series."""
    teacher = source.teacher

    def compute() -> tuple[Floats, Floats]:
        # Chaining the series' median changes from step to step gives a level that no opening or closing moves.
        levels, lifts = _levels(teacher), _lifts(teacher)
        changes = np.nan_to_num(_median(levels[:, 1:] / levels[:, :-1]), nan=1.0)
        level = np.cumprod(np.r_[1.0, changes], dtype=float)
        return (np.r_[np.nan, level[:-1]] * _median(lifts))[None], level[None]

    return _course(*teacher.remembered("shared course", compute, 2 * teacher.length), 0, targets, cycle, reach)


def _median(table: Floats) -> Floats:
    return _percentile(table.T, 50)


def _percentile(table: Floats, share: int) -> Floats:
    """Interpolate within the known values of each row."""
    ranked, place = np.sort(table, axis=1), (np.isfinite(table).sum(axis=1) - 1).clip(0) * share / 100
    low, high = (ranked[np.arange(len(table)), side(place).astype(int)] for side in (np.floor, np.ceil))
    return low + (place % 1) * (high - low)


@dataclass(frozen=True, eq=False)
class _LikeSteps:
    """The known values, sorted by series, group and time, so that the latest of any group lie side by side.

    `groups` has the key at which the group of each series and time begins, and `needs` is as for a signal.
    """

    groups: Ints
    needs: Ints
    keys: Ints
    values: Floats
    sums: Floats

    def _span(self, targets: Targets, count: int) -> tuple[Ints, Ints]:
        time = targets.target.clip(0, self.groups.shape[1] - 1)
        group = self.groups[targets.row, time]
        first, end = np.searchsorted(self.keys, [group, group + targets.origin.clip(0)])
        is_known = (self.needs[targets.row, time] < targets.limit) & (time == targets.target)
        return np.where(is_known, np.maximum(first, end - count), end), end

    def mean(self, targets: Targets, count: int) -> Floats:
        start, end = self._span(targets, count)
        return (self.sums[end] - self.sums[start]).astype(float) / (end - start)

    def percentile(self, targets: Targets, count: int, share: int) -> Floats:
        start, end = self._span(targets, count)
        places = end[:, None] - 1 - np.arange(count)
        return _percentile(np.r_[self.values, np.nan][np.where(places >= start[:, None], places, -1)], share)


def _like(source: Source, steps: Expression, is_relative: bool = False) -> _LikeSteps:
    def compute() -> _LikeSteps:
        values, (count, length) = _lifts(source) if is_relative else source.values, source.values.shape
        groups, needs = np.broadcast_to(np.arange(count)[:, None], values.shape), np.full(values.shape, -1)
        is_kept: Mask = np.isfinite(values) & ((source.values != 0) | (NONZERO not in parts_of(steps)))
        for inner in sorted({each[1] for each in parts_of(steps) if each[0] == "same"}, key=repr):
            own = states(source, inner)[:, :length]
            groups = groups * (int(own.max()) + 1) + own
            # Numbering the groups anew keeps their keys from overflowing.
            groups = np.unique(groups, return_inverse=True)[1].reshape(values.shape) if groups.max() > 1e6 else groups
            needs = np.maximum(needs, signal(source, inner).needs[:, :length])
        groups = groups * (length + 1)
        keys = (groups + np.arange(length))[is_kept]
        order = np.argsort(keys)
        return _LikeSteps(groups, needs, keys[order], values[is_kept][order], _running_sums(values[is_kept][order]))

    return source.remembered((steps, is_relative), compute, 5 * source.values.size)


def _running_sums(values: Floats) -> Floats:
    """The sums run on through series of all sizes, so they get more digits than the values."""
    return np.cumsum(np.r_[0.0, values], dtype=np.longdouble)
