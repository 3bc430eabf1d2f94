"""From a series' past to its components: fill, find the periods, transform, decompose."""

from dataclasses import dataclass

import numpy as np

from telescope_core.arrays import Floats
from telescope_core.boxcox import BoxCox, fit_boxcox, fit_scale
from telescope_core.periods import find_periods
from telescope_core.spikes import remove_spikes
from tspo.pipeline.cache import Cache
from tspo.pipeline.component import Component
from tspo.pipeline.decompositions import SEASONAL, decomposition_of
from tspo.pipeline.gaps import fill_gaps
from tspo.pipeline.recipe import Scheme
from tspo.series import TimeSeries

# A fit sees this many of the latest points, or this many of the longest period if that is more, up to the limit.
# Older points cost time and add little.
HISTORY = 6_000
HISTORY_CYCLES = 6
HISTORY_LIMIT = 40_000
# Up to this length a calendar's cycle is offered to the seasonal models even where the periodogram is in doubt.
SHORT_CYCLE = 12
CACHE_BYTES = 96_000_000
POWERS = {"boxcox": None, "sqrt": 0.5, "log": 0.0}


@dataclass(frozen=True)
class Preparation:
    """What a scheme learns from the past of one fit. Later forecasts of that fit reuse it."""

    start: int
    periods: tuple[int, ...]
    cycle: int
    transform: BoxCox


def is_intermittent(values: Floats) -> bool:
    """Mostly zeros: such a series' median is no forecast of its rate."""
    known = values[np.isfinite(values)]
    return bool(known.any() and np.mean(known == 0) > 0.6)


def cycle_of(series: TimeSeries, periods: tuple[int, ...], stop: int) -> int:
    """The one season for what can take only one: seasonal models, MASE, the filling of gaps."""
    calendar = [round(period) for period in series.grid.natural_periods[:1] if period <= SHORT_CYCLE]
    return min((period for period in periods or calendar if period < stop), default=1)


class Workbench:
    """Prepares one series at any cut-off, each piece once. `stop` is always the first position that may not be seen."""

    def __init__(self, series: TimeSeries, cache: Cache | None = None, first: int = 0) -> None:
        self.series = series
        self._cache = cache or Cache(CACHE_BYTES)
        self._first = first
        self._identity = object()

    def periods(self, stop: int) -> tuple[int, ...]:
        def find() -> tuple[int, ...]:
            past = fill_gaps(self.series.values[self._first : stop])[-HISTORY_LIMIT:]
            return find_periods(past, self.series.grid.natural_periods)

        return self._cache.get((self._identity, "periods", stop), find)

    def prepare(self, scheme: Scheme, stop: int) -> Preparation:
        return self._cache.get((self._identity, scheme.key, stop), lambda: self._prepare(scheme, stop))

    def components(self, scheme: Scheme, preparation: Preparation, stop: int) -> tuple[Component, ...]:
        key = (self._identity, scheme.key, preparation, stop)
        size = 8 * (stop - preparation.start) * (3 + len(preparation.periods))
        return self._cache.get(key, lambda: self._decompose(scheme, preparation, stop, key), size)

    def _prepare(self, scheme: Scheme, stop: int) -> Preparation:
        periods = self.periods(stop) if scheme.periods is None else tuple(p for p in scheme.periods if p > 1)
        history = min(max(HISTORY, HISTORY_CYCLES * max(periods, default=1)), HISTORY_LIMIT)
        start = max(self._first, stop - history)
        cycle = 1 if scheme.periods == (1,) else cycle_of(self.series, periods, stop - start)
        values = self._clean(scheme, start, stop, cycle)
        if scheme.transform == "none" or is_intermittent(values):
            transform = fit_scale(values)
        else:
            transform = fit_boxcox(values, cycle, POWERS[scheme.transform])
        return Preparation(start, tuple(p for p in periods if 2 * p <= stop - start), cycle, transform)

    def _clean(self, scheme: Scheme, start: int, stop: int, cycle: int) -> Floats:
        values = self.series.values[start:stop]
        if np.isnan(values[0]):
            values = np.r_[fill_gaps(self.series.values[: start + 1])[-1], values[1:]]
        values = fill_gaps(values, cycle)
        return remove_spikes(values, cycle) if scheme.despike and not is_intermittent(values) else values

    def _decompose(self, scheme: Scheme, preparation: Preparation, stop: int, key: object) -> tuple[Component, ...]:
        start, cycle = preparation.start, preparation.cycle
        values = preparation.transform.apply(self._clean(scheme, start, stop, cycle))
        decomposition = decomposition_of(scheme)
        parts = decomposition.split(values, preparation.periods)
        return tuple(
            Component(
                values=part,
                start=start,
                grid=self.series.grid,
                periods=tuple(sorted(preparation.periods)),
                cycle=cycle if name in SEASONAL or (name == "trend" and scheme.decomposition == "ssa") else 1,
                seasons=parts.seasons,
                season_start=start,
                cache=self._cache,
                key=(key, name),
            )
            for name, part in zip(decomposition.names, parts.components)
        )
