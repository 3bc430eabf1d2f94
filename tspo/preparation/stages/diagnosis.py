"""A diagnosis finds what a past holds besides level, season and noise, so that no model has to learn it."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from telescope_core.arrays import Floats
from telescope_core.boxcox import BoxCox
from telescope_core.periods import MAX_PERIODS, find_periods
from tspo.preparation.stages.baseline import Mask, Span, covered, fill_expected, relative_scale
from tspo.preparation.stages.calendar.almanac import MONTHLY, YEARLY, Key
from tspo.preparation.stages.calendar.occasions import Occasions, fit_occasions
from tspo.preparation.stages.calendar.rhythms import RHYTHMS
from tspo.preparation.stages.calendar.steps import Steps, ignored, is_coarse, require_dates, short_cycle
from tspo.preparation.stages.closures import Closures, find_closures, find_launch
from tspo.preparation.stages.counters import Counter, find_counter
from tspo.preparation.stages.effects import ScaledEffects, fit_scaled_effects
from tspo.preparation.stages.inputs import InputColumns, names_of
from tspo.preparation.stages.patterns import NewPattern, find_change, fit_pattern, watched_cycles
from tspo.preparation.stages.shocks import DEPTH, DEPTH_WITHIN_DAYS, Shifts, adjusted_robustly, find_shifts, find_shocks
from tspo.preparation.stages.short_seasons import COMPARED_CYCLES, FEW_CYCLES, ShortSeason, fit_short_season, repeats
from tspo.recipe import Inputs
from tspo.series import TimeSeries
from tspo.series.gaps import fill_gaps, fill_to_forecast
from tspo.series.limits import MIN_OBSERVATIONS
from tspo.series.zeros import has_scattered_zeros, is_intermittent
from tspo.series.zones import DAY

# A fit sees this many of the latest points, or this many of the longest period if that is more, up to the limit.
# Older points cost time and add little.
HISTORY = 6_000
HISTORY_CYCLES = 6
HISTORY_LIMIT = 40_000
# Steps under strong effects are filled in, not corrected, unless that would discard more than this share of all.
MAX_FILLED = 0.25
# A new level must have held for this many steps, or it may be an outlier.
MIN_SHIFTED = 3
# These are the chances of a false period if the calendar offers one, and of each if it offers several.
PERIOD_RISKS = (0.007, 0.002)
# A shorter periodogram has too few frequencies to tell a peak from the rest.
PERIODOGRAM_LENGTH = 16


def history_of(periods: tuple[int, ...]) -> int:
    return min(max(HISTORY, HISTORY_CYCLES * max(periods, default=1)), HISTORY_LIMIT)


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """It covers the positions from `start` to before `stop`. `periods` are those left to the models, strongest first.

    `launch` is where the zeros before the history end, or 0. `effects` are what the series adds to the `shared` ones.
    In a `counter`, all the other findings are about its amounts.
    """

    inputs: Inputs
    start: int
    stop: int
    launch: int = 0
    periods: tuple[int, ...] = ()
    closures: Closures = field(default_factory=Closures)
    shocks: tuple[Span, ...] = ()
    shifts: Shifts | None = None
    effects: ScaledEffects | None = None
    occasions: tuple[Occasions, ...] = ()
    short_seasons: tuple[ShortSeason, ...] = ()
    shared: ScaledEffects | None = None
    pattern: NewPattern | None = None
    counter: Counter | None = None
    sells_slowly: bool = False

    @property
    def all_periods(self) -> tuple[int, ...]:
        return (*self.periods, *(len(each.profile) for each in self.short_seasons))

    @property
    def dates(self) -> list[Key]:
        return [key for each in self.occasions for key in each.keys if key[0] in YEARLY + MONTHLY]

    @property
    def rhythms(self) -> list[Key]:
        return [key for each in self.occasions for key in each.keys if key[0] in RHYTHMS]

    def left_out(self, series: TimeSeries, start: int, stop: int) -> Mask:
        """Mark the steps that say nothing about the series' usual course."""
        closed = self.closures.mask(series, self.inputs, start, stop) & ~(series.values[start:stop] > 0)
        return closed | covered(self.shocks, start, stop) | ignored(series, self.inputs, start, stop)

    def cleaned(self, series: TimeSeries, start: int, stop: int, regress: bool = True) -> tuple[Floats, Mask]:
        """Return the series without the findings and without gaps, and mark which of its values were observed."""
        series = self.counter.amounts(series) if self.counter else series
        values, left_out = series.values[start:stop], self.left_out(series, start, stop)
        if regress and self.effects:
            left_out[: max(self.effects.since - start, 0)] = True
        for scale, curve, limit in self._layers(series, start, stop, stop, regress):
            values = scale.invert(scale.apply(values) - curve)
            if (strong := np.abs(curve) > limit).mean() <= MAX_FILLED:
                left_out |= strong
        known = np.isfinite(values) & ~left_out
        if known.sum() < MIN_OBSERVATIONS:
            return fill_gaps(np.nan_to_num(values) if np.isnan(values).all() else values), np.isfinite(values)
        if left_out.any():
            return fill_expected(np.where(known, values, np.nan), self.periods), known
        return fill_to_forecast(values, min(self.periods, default=1)), known

    def restoring(self, series: TimeSeries, stop: int, steps: int, regress: bool) -> Callable[[Floats], Floats] | None:
        """Return the inverse of `cleaned`, if one is needed, for forecasts from `stop` with the steps as last axis."""
        ahead = replace(self, occasions=tuple(each.ahead(series) for each in self.occasions))
        layers = list(ahead._layers(series, stop, stop + steps, stop, regress))

        def restore(values: Floats) -> Floats:
            for scale, curve, _ in reversed(layers):
                values = scale.invert(scale.apply(values) + curve)
            if self.counter is None:
                return values
            closed = self.closures.ahead(series, self.inputs, stop, steps)
            return self.counter.added_up(np.where(closed, 0, values), series, stop)

        return restore if layers or self.counter else None

    def _layers(
        self, series: TimeSeries, start: int, end: int, stop: int, regress: bool
    ) -> Iterator[tuple[BoxCox, Floats, float]]:
        """Yield each effect's scale, its curve on that scale, and the size beyond which it drowns all else."""
        for effects in filter(None, (self.shared, self.effects if regress else None)):
            yield effects.scale, effects.curve(InputColumns(series, self.inputs, self.stop, stop), start, end), np.inf
        for each in self.occasions:
            yield each.scale, each.curve(series, self.inputs, start, end), each.limit
        for layer in filter(None, (self.pattern, self.shifts, *self.short_seasons)):
            yield layer.scale, layer.curve(start, end), np.inf


def diagnose(
    series: TimeSeries,
    first: int,
    stop: int,
    inputs: Inputs,
    given: tuple[int, ...] | None,
    finds: bool,
    shared: ScaledEffects | None = None,
) -> Diagnosis:
    """Diagnose the positions from `first` to before `stop`. `given` are the user's periods.

    Without `finds`, it holds only what the user has named.
    """
    require_dates(series.grid, inputs)
    counter = find_counter(series, max(first, stop - HISTORY), stop) if finds else None
    series = counter.amounts(series) if counter else series
    found = replace(_extent(series, max(first, stop - HISTORY_LIMIT), stop, inputs, finds), shared=shared)
    start, calendar = found.start, [round(each) for each in series.grid.natural_periods]
    usable = ~ignored(series, inputs, start, stop)
    if finds:
        found = replace(found, closures=find_closures(series.values[start:stop], usable, series, start, inputs))
    # Left-out steps are filled by the periods found so far and the calendar's first. Any other would be a false find.
    likely = [each for each in calendar[:1] if FEW_CYCLES * each <= stop - start]

    def with_periods(found: Diagnosis) -> Diagnosis:
        if given is not None:
            return replace(found, periods=tuple(each for each in given if 1 < each < stop - start))
        if calendar and stop - start < PERIODOGRAM_LENGTH:
            return found
        risk = PERIOD_RISKS[1 if sum(2 * each < stop - start for each in calendar) > 1 else 0]
        assumed = likely if found.left_out(series, start, stop).any() else []
        values = replace(found, periods=tuple({*found.periods, *assumed})).cleaned(series, start, stop)[0]
        return replace(found, periods=find_periods(values, series.grid.natural_periods, risk))

    found = _with_effects(with_periods(found), series)
    values = found.cleaned(series, start, stop)[0]
    finds_patterns = finds and not is_intermittent(values) and bool(np.ptp(values))
    if finds_patterns and (changed := _with_new_pattern(found, series, values)) is not found:
        found = with_periods(changed)
    if finds_patterns and (surprised := _with_surprises(found, series, given)) is not found:
        found = with_periods(surprised)
    if (found := _with_occasions(found, series, finds_patterns)).occasions:
        if found.dates:
            closures = find_closures(series.values[start:stop], usable, series, start, inputs, found.dates)
            found = replace(found, closures=closures)
        found = with_periods(found)
    if found.shocks or found.shifts or found.occasions or found.pattern:
        found = _with_effects(found, series)
    if finds:
        found = _with_short_seasons(found, series, calendar if given is None and finds_patterns else [])
        usual = series.values[start:stop][~found.left_out(series, start, stop)]
        found = replace(found, counter=counter, sells_slowly=has_scattered_zeros(usual[np.isfinite(usual)]))
    return found


def _extent(series: TimeSeries, start: int, stop: int, inputs: Inputs, finds: bool) -> Diagnosis:
    values = np.where(ignored(series, inputs, start, stop), np.nan, series.values[start:stop])
    launch = find_launch(values) if finds else 0
    observed = np.flatnonzero(np.isfinite(values))
    first = max(launch, int(observed[0]) if len(observed) >= MIN_OBSERVATIONS else 0)
    return Diagnosis(inputs, start + first, stop, launch and start + launch)


def _with_effects(found: Diagnosis, series: TimeSeries) -> Diagnosis:
    if not names_of(found.inputs):
        return found
    start, stop = max(found.start, found.stop - history_of(found.periods)), found.stop
    values, known = found.cleaned(series, start, stop, regress=False)
    columns = InputColumns(series, found.inputs, stop, stop)
    effects = fit_scaled_effects(values, known, start, found.periods or short_cycle(series.grid), columns)
    return replace(found, effects=effects)


def _with_new_pattern(found: Diagnosis, series: TimeSeries, cleaned: Floats) -> Diagnosis:
    for period, least in watched_cycles(series.grid, found.periods).items():
        drifts = is_coarse(series.grid) and period not in series.grid.natural_periods
        if (at := find_change(cleaned, period, least, drifts)) is not None:
            values, known = found.cleaned(series, found.start, found.stop)
            return replace(found, pattern=fit_pattern(np.where(known, values, np.nan), found.start, at, period))
    return found


def _adjusted(found: Diagnosis, series: TimeSeries, given: tuple[int, ...] | None) -> tuple[int, BoxCox, Floats] | None:
    """Return where the latest points begin, their scale, and those points on it without their seasons."""
    start = max(found.start, found.stop - history_of(found.periods))
    # A shock can hide the calendar's season from the periodogram.
    calendar = [round(each) for each in series.grid.natural_periods[:1] if each < 54]
    # With less than two cycles, an unusual stretch may well be a part of the season.
    if found.stop - start < 2 * max([*(given or ()), *calendar], default=0):
        return None
    values = found.cleaned(series, start, found.stop)[0]
    scale = relative_scale(values)
    return start, scale, adjusted_robustly(scale.apply(values), sorted({*found.periods, *calendar}))


def _with_surprises(found: Diagnosis, series: TimeSeries, given: tuple[int, ...] | None) -> Diagnosis:
    """Add the shocks, and then the changes of level in what they leave."""
    grid, cycles = series.grid, [*series.grid.natural_periods, *found.periods]
    if (past := _adjusted(found, series, given)) is None:
        return found
    least = DEPTH_WITHIN_DAYS if grid.frequency and not is_coarse(grid) and grid.step < DAY else DEPTH

    def search(start: int, adjusted: Floats) -> list[Span]:
        return [(start + a, start + b) for a, b in find_shocks(adjusted, cycles, 1 if is_coarse(grid) else 2, least)]

    start, scale, adjusted = past
    shocks, events = search(start, adjusted), found.inputs.events_of(series.id)
    if shocks and (found.inputs.holidays or events):
        # What the user's events explain is no shock, and neither is a feast that moves or that the past holds once.
        feasts = _with_occasions(found, series, finds=False)
        left = covered(search(start, (_adjusted(feasts, series, given) or past)[2]), 0, found.stop)
        shocks = [(first, last) for first, last in shocks if left[first:last].any()]
    named = np.zeros(found.stop, dtype=bool)
    if events:
        named[start:] = Steps.of(grid, start, found.stop).share_in([*itertools.chain(*events.values())]) > 0
    # A shock reaches from its first observed step to its last: what was filled in beside it is no part of it.
    seen = [a + np.flatnonzero(np.isfinite(series.values[a:b]) & ~found.left_out(series, a, b)) for a, b in shocks]
    if shocks := [(int(at[0]), int(at[-1]) + 1) for at in seen if len(at) and named[at].mean() < 0.5]:
        found = replace(found, shocks=tuple(shocks))
        start, scale, adjusted = _adjusted(found, series, given) or past
    # In days and hours a new level must have held for two cycles, or it may be a holiday's.
    side = max(0 if is_coarse(grid) else 2 * min(found.periods, default=0), MIN_SHIFTED) | 1
    jumps = [(start + at, size) for at, size in find_shifts(adjusted, side)]
    jumps = [(at, size) for at, size in jumps if not named[at - 1 : at + 1].any()]
    return replace(found, shifts=Shifts(scale, tuple(jumps))) if jumps else found


def _with_occasions(found: Diagnosis, series: TimeSeries, finds: bool) -> Diagnosis:
    values, known = found.cleaned(series, found.start, found.stop)
    year = [round(each) for each in series.grid.natural_periods if series.grid.clock == "months"]
    seasons = sorted({*found.periods, *year})
    return replace(found, occasions=fit_occasions(values, known, series, found.start, found.inputs, seasons, finds))


def _with_short_seasons(found: Diagnosis, series: TimeSeries, calendar: list[int]) -> Diagnosis:
    """Add the `calendar`'s periods that a few cycles bear out, and take out the seasons with too few for a model."""
    length, new = found.stop - found.start, list[int]()
    untried = [each for each in calendar if 2 * each <= length < COMPARED_CYCLES * each and each not in found.periods]
    if not untried and FEW_CYCLES * max(found.periods, default=0) <= length:
        return found
    values = found.cleaned(series, found.start, found.stop)[0]
    is_only_try = length < PERIODOGRAM_LENGTH or length <= 2 * min(calendar, default=0)
    for period in untried:
        shorter = [each for each in found.periods if COMPARED_CYCLES * each <= length]
        if repeats(values, period, [each for each in shorter if period % each or 5 * each <= period], is_only_try):
            # A peak at half or a third of it was one of its harmonics.
            kept = [each for each in found.periods if 5 * each <= period or each in calendar]
            found, new = replace(found, periods=(*kept[: MAX_PERIODS - 1], period)), [*new, period]
    for period in [each for each in sorted(found.periods) if length < FEW_CYCLES * each or each in new]:
        season = fit_short_season(values, found.start, period, [each for each in found.periods if each < period])
        values = season.scale.invert(season.scale.apply(values) - season.curve(found.start, found.stop))
        periods = tuple(each for each in found.periods if each != period)
        found = replace(found, periods=periods, short_seasons=(*found.short_seasons, season))
    return found
