"""The rows on which a learner of constructed features is trained, and those that it forecasts."""

from collections.abc import Sequence

import numpy as np

from telescope_core.arrays import Ints
from tspo.features.constructed.source import Source, Targets
from tspo.preparation.panel import Panel
from tspo.recipe import Inputs

# A learner is trained on this many of the series at most, and on this many of their latest values in all.
MAX_TEACHERS = 200
MAX_VALUES = 500_000
# An origin serves this many rows, which saves calls of a user's function and costs little variety.
STEPS_OF_AN_ORIGIN = 6
# A row is learned from once its series has shown this many values.
FEWEST_SEEN = 4


def teacher_of(panel: Panel, line: int, inputs: Inputs, time: int | None, horizon: int) -> Source:
    """Give the source for a fit to one timeline's values before this time, or to all of them."""

    def make() -> Source:
        timeline = panel.timelines[line]
        rows = np.flatnonzero(timeline.seen(time))
        rows = rows[np.sort(np.random.default_rng(0).permutation(len(rows))[:MAX_TEACHERS])]
        end = int((timeline.starts + timeline.lengths).max())
        cut = end if time is None else time
        first = max(cut - MAX_VALUES // len(rows), 0)
        series = [panel[index] for index in timeline.members[rows].tolist()]
        span = first, end + horizon
        return Source(series, timeline.starts[rows], rows, timeline.grid, inputs, span, horizon, cut - first)

    return panel.sources.get((line, inputs, time, horizon), make)


def pupils_of(teacher: Source, panel: Panel, indexes: Sequence[int], origin: int) -> Source:
    """Give a source with these series of the teacher's timeline, for a forecast from this time of the teacher's."""
    rows, series = [panel.place(index)[1] for index in indexes], [panel[index] for index in indexes]
    cancelled_from = origin if any(each.cancelled for each in series) else None
    if cancelled_from is None and np.isin(rows, teacher.numbers).all():
        return teacher
    starts, span = [panel.start(index) for index in indexes], (teacher.first, teacher.first + teacher.length)
    settings = teacher.grid, teacher.inputs, span, teacher.horizon, teacher.learned
    return Source(series, starts, rows, *settings, teacher, cancelled_from)


def ahead_of(source: Source, rows: Ints, origins: Ints) -> Targets:
    """Make a row for each step of the horizon after each of these origins."""
    row, origin = np.repeat(rows, source.horizon), np.repeat(origins, source.horizon)
    return Targets(row, origin, origin + np.arange(len(row)) % source.horizon, origin + source.horizon)


def sampled(source: Source, count: int, seed: int) -> Targets:
    """Draw about this many rows whose target is a known value before the cut-off, the later ones more often."""

    def make() -> Targets:
        random, horizon, cut = np.random.default_rng(seed), source.horizon, source.learned
        known = np.isfinite(source.values[:, :cut])
        rows, origins = np.nonzero(np.cumsum(known, axis=1)[:, :-1] >= FEWEST_SEEN)
        is_alive = origins < (cut - 1 - known[:, ::-1].argmax(axis=1))[rows]
        rows, origins, steps = rows[is_alive], origins[is_alive] + 1, min(horizon, STEPS_OF_AN_ORIGIN)
        chances = 0.5 + origins / cut
        drawn = min(count // steps, len(rows) * -(-horizon // steps))
        chosen = random.choice(len(rows), drawn, p=chances / chances.sum()) if drawn else rows[:0]
        row, origin = np.repeat(rows[chosen], steps), np.repeat(origins[chosen], steps)
        target = origin + random.integers(0, horizon, len(row))
        is_usable = (target < cut) & known[row, target.clip(0, cut - 1)]
        row, origin, target = row[is_usable], origin[is_usable], target[is_usable]
        # A fit does not read the covariates beyond its cut-off, so that another future leaves it as it is.
        return Targets(row, origin, target, np.minimum(origin + horizon, cut))

    return source.remembered(("sample", count, seed), make, 4 * count)
