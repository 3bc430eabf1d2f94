"""This stage finds the zeros that mean closed: before a launch, outside opening hours, and under a known input."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from telescope_core.arrays import Floats, Ints
from tspo.preparation.stages.baseline import Mask, Span, runs
from tspo.preparation.stages.calendar.almanac import WORKING_WEEKEND, Key, holiday_days, years_of
from tspo.preparation.stages.calendar.steps import EVENT, Steps, is_coarse, takes_place
from tspo.preparation.stages.patterns import MIN_YEARS, find_change
from tspo.recipe import Inputs
from tspo.series import Grid, TimeSeries
from tspo.series.grid import month_of
from tspo.series.timeseries import Covariate
from tspo.series.zones import DAY, WEEK

# Zeros count only if a series that is merely often zero would show them by a smaller chance than this.
RISK = 0.01
# A launch discards all history before it, so it needs stronger evidence.
LAUNCH_RISK = 0.001
# Sales in up to this share of the steps before a launch are taken for tests.
TEST_SALES = 0.02
# With fewer sales, the zeros have nothing to stand out from.
MIN_SALES = 3
# Opening hours must have held a few times. They are read from the latest cycles only, because they may change.
MIN_CYCLES, MAX_CYCLES = 3, 52
# A covariate with more values than this is an amount, of which only the lowest can mean closed.
MAX_LEVELS = 25
MONTHS = 12


@dataclass(frozen=True)
class Closures:
    """These say when a series is 0. `hours` are spans in a `cycle`: a day or a week in microseconds, or twelve months.

    `levels` pairs a covariate with one of its values or categories. Where the opening hours have changed, further
    spans of the week or year are closed `before` the time `since` on the wall clock, and others `after` it. The hours
    do not hold on the `exceptions`.
    """

    cycle: int = WEEK
    hours: tuple[Span, ...] = ()
    levels: tuple[tuple[str, float | str], ...] = ()
    occasions: tuple[Key, ...] = ()
    since: int | None = None
    before: tuple[Span, ...] = ()
    after: tuple[Span, ...] = ()
    exceptions: tuple[Key, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.hours or self.levels or self.occasions or self.before or self.after)

    def mask(self, series: TimeSeries, inputs: Inputs, start: int, stop: int) -> Mask:
        closed = np.zeros(stop - start, dtype=bool)
        if self.hours:
            closed |= _within(self.hours, _places(series.grid, start, stop, self.cycle))
        if self.since is not None:
            places = _places(series.grid, start, stop, cycles_of(series.grid)[0])
            is_later = Steps.of(series.grid, start, stop).begins >= self.since
            closed |= np.where(is_later, _within(self.after, places), _within(self.before, places))
        if self.exceptions:
            closed &= ~Steps.of(series.grid, start, stop).columns(self.exceptions, inputs, series.id).any(axis=1)
        for covariate in series.covariates:
            for name, level in self.levels:
                closed |= name == covariate.name and _has_level(covariate, level, start, stop)
        if self.occasions:
            closed |= (Steps.of(series.grid, start, stop).columns(self.occasions, inputs, series.id) >= 1).any(axis=1)
        return closed

    def ahead(self, series: TimeSeries, inputs: Inputs, stop: int, steps: int) -> Mask:
        """Return the `mask` of a forecast from `stop`."""
        occasions = tuple(key for key in self.occasions if takes_place(key, series))
        return replace(self, occasions=occasions).mask(series, inputs, stop, stop + steps)

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Closures":
        def spans(name: str) -> tuple[Span, ...]:
            return tuple((int(first), int(last)) for first, last in plain.get(name, ()))

        def keys(name: str) -> tuple[Key, ...]:
            return tuple((str(kind), str(word), int(number)) for kind, word, number in plain.get(name, ()))

        levels = tuple((str(name), it if isinstance(it, str) else float(it)) for name, it in plain["levels"])
        since = None if plain.get("since") is None else int(plain["since"])
        changed = since, spans("before"), spans("after")
        return cls(int(plain["cycle"]), spans("hours"), levels, keys("occasions"), *changed, keys("exceptions"))


def find_launch(values: Floats) -> int:
    """Return the index of the first value after the zeros that preceded a launch, or 0 if there was none."""
    sold = np.nan_to_num(values) != 0
    if sold.all() or not sold.any():
        return 0
    pauses = runs(~sold)
    first, launch = max(pauses, key=lambda pause: pause[1] - pause[0])
    later = max((last - begin for begin, last in pauses if begin > launch), default=0)
    zeros, after = np.count_nonzero(values[first:launch] == 0), sold[launch:]
    if sold[:launch].mean() > TEST_SALES or after.sum() < MIN_SALES or launch - first <= 3 * later:
        return 0
    # This is the log of the chance that the sales would all come so late, were they spread at random.
    steps, sales = np.count_nonzero(np.isfinite(values[launch:])), int(after.sum())
    chance = np.sum(np.log((steps - np.arange(sales)) / (zeros + steps - np.arange(sales))))
    return launch if chance < np.log(LAUNCH_RISK) else 0


def find_closures(
    values: Floats, usable: Mask, series: TimeSeries, start: int, inputs: Inputs, dates: Sequence[Key] = ()
) -> Closures:
    """`values` begin at position `start`, and only the `usable` ones count. `dates` are further days to try."""
    zero, sold = usable & (values == 0), usable & (values > 0)
    if sold.sum() < MIN_SALES or (usable & (values < 0)).any() or sold[usable].all():
        return Closures()
    grid, stop = series.grid, start + len(values)
    regular = _regular_closures(series, start, inputs, usable, sold)
    zero &= ~regular.mask(series, inputs, start, stop)
    if not zero.any():
        return regular
    # Each entry has a candidate, its steps, and how many like it were tried.
    tried: list[tuple[Any, Mask, int]] = []
    for covariate in [each for each in series.covariates if each.name in inputs.ahead]:
        own = covariate.values[start:stop]
        codes = np.unique(own[np.isfinite(own)]).tolist()
        codes = codes if covariate.categories or len(codes) <= MAX_LEVELS else codes[:1]
        for code in codes:
            level = covariate.categories[int(code)] if covariate.categories else code
            tried.append(((covariate.name, level), own == code, len(codes)))
    steps, keys = Steps.of(grid, start, stop), [(EVENT, name, 0) for name in inputs.events_of(series.id)]
    if grid.frequency and not is_coarse(grid):
        named = holiday_days(inputs.holidays, *years_of(steps.begins // DAY)) if inputs.holidays else {}
        keys += [*dates, *(key for key in named if key[0] in ("holidays", "holiday") and abs(key[2]) <= 1)]
    if keys:
        tried += [(key, column >= 1, 1) for key, column in zip(keys, steps.columns(keys, inputs, series.id).T)]
    tried = [each for each in tried if (each[1] & zero).any() and not (each[1] & sold).any()]
    unexplained = zero & ~np.any([mask for _, mask, _ in tried] or [np.zeros_like(zero)], axis=0)
    rate = (unexplained.sum() + 1) / (unexplained.sum() + sold.sum() + 2)
    kept, explained = [], np.zeros_like(zero)
    # The widest comes first: a holiday's eve that happened to be 0 under `open` = 0 is no closure of its own.
    for what, mask, tries in sorted(tried, key=lambda each: -np.count_nonzero(each[1] & zero)):
        count = np.count_nonzero(mask & zero & ~explained)
        is_around = len(what) == 3 and what[0].startswith("holiday") and what[2] != 0
        if count >= (2 if is_around else 1) and tries * rate**count < RISK:
            kept.append(what)
            explained |= mask
    levels, occasions = (tuple(each for each in kept if len(each) == size) for size in (2, 3))
    return replace(regular, levels=levels, occasions=occasions)


def _regular_closures(series: TimeSeries, start: int, inputs: Inputs, usable: Mask, sold: Mask) -> Closures:
    """Find the opening hours, and their latest change. Weekends that a country works on stand apart."""
    grid, exceptions = series.grid, tuple[Key, ...]()
    if not (cycles := cycles_of(grid)):
        return Closures()
    steps = Steps.of(grid, start, start + len(sold))
    if inputs.holidays and not is_coarse(grid):
        is_worked = steps.columns([WORKING_WEEKEND], inputs, series.id)[:, 0] > 0
        if (is_worked & sold).any():
            exceptions, usable = (WORKING_WEEKEND,), usable & ~is_worked
    found = Closures(*_opening_hours(grid, start, usable, sold, cycles), exceptions=exceptions)
    period = len(np.unique(_places(grid, start, start + len(sold), cycles[0])))
    if (
        at := find_change((sold | ~usable).astype(float), period, MIN_YEARS if is_coarse(grid) else MIN_CYCLES)
    ) is None:
        return found
    before = _opening_hours(grid, start, usable[:at], sold[:at], cycles[:1])[1]
    after = _opening_hours(grid, start + at, usable[at:], sold[at:], cycles[:1])[1]
    return found if before == after else replace(found, since=int(steps.begins[at]), before=before, after=after)


def cycles_of(grid: Grid) -> list[int]:
    """List the cycles in which a series on this grid may have opening hours, the longest first."""
    is_monthly = grid.clock == "months" and len(grid.month_days) == 1
    cycles = [MONTHS] if is_monthly else [] if grid.frequency is None or is_coarse(grid) else [WEEK, DAY]
    return [each for each in cycles if each > grid.step and each % grid.step == 0]


def _opening_hours(grid: Grid, start: int, usable: Mask, sold: Mask, cycles: list[int]) -> tuple[int, tuple[Span, ...]]:
    """Return the cycle, and its spans in which nothing was ever sold or recorded."""
    for cycle in cycles:
        places, slots = np.unique(_places(grid, start, start + len(sold), cycle), return_inverse=True)
        counted = usable & (np.arange(len(sold)) >= len(sold) - MAX_CYCLES * len(places))
        counts = np.bincount(slots, counted)
        closed = (np.bincount(slots, counted & sold) == 0) & (counts >= MIN_CYCLES)
        if not closed.any() or closed.all():
            continue
        is_open = counted & ~closed[slots]
        rate = (np.sum(is_open & ~sold) + 1) / (is_open.sum() + 2)
        spans = [(a, b) for a, b in runs(closed) if len(places) * rate ** counts[a:b].sum() < RISK]
        # Where open hours are often empty, those at the edges of a closed run may be empty by chance.
        if spans and rate ** counts[closed].min() < RISK * 5:
            return cycle, tuple((int(places[a]), int(places[b - 1]) + 1) for a, b in spans)
    return WEEK, ()


def _within(spans: Sequence[Span], places: Ints) -> Mask:
    return np.searchsorted(np.ravel(spans), places, "right") % 2 > 0


def _places(grid: Grid, start: int, stop: int, cycle: int) -> Ints:
    begins = Steps.of(grid, start, stop).begins
    return (month_of(begins) if cycle == MONTHS else begins) % cycle


def _has_level(covariate: Covariate, level: float | str, start: int, stop: int) -> Mask:
    code = level if not isinstance(level, str) else (*covariate.categories, level).index(level)
    own = covariate.values[start:stop] == code
    return np.pad(own, (0, stop - start - len(own)))
