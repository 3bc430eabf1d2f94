"""From a series' past to its components: fill, find the periods, transform, decompose."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from telescope_core.arrays import Floats
from telescope_core.boxcox import BoxCox, fit_boxcox, fit_scale
from telescope_core.periods import find_periods
from telescope_core.spikes import remove_spikes
from tspo.pipeline.cache import Cache
from tspo.pipeline.component import Component
from tspo.pipeline.recipe import Inputs, Scheme
from tspo.pipeline.stages.decompositions import NOISY, SEASONAL, decomposition_of
from tspo.pipeline.stages.effects import Effect, fit_effects, total_effect
from tspo.pipeline.stages.inputs import InputColumns
from tspo.series import TimeSeries
from tspo.series.gaps import fill_gaps

# A fit sees this many of the latest points, or this many of the longest period if that is more, up to the limit.
# Older points cost time and add little.
HISTORY = 6_000
HISTORY_CYCLES = 6
HISTORY_LIMIT = 40_000
# Up to this length a calendar's cycle is offered to the seasonal models even where the periodogram is in doubt.
SHORT_CYCLE = 12
# A learner that trains across series sees at most this many.
MAX_SIBLINGS = 200
CACHE_BYTES = 96_000_000
POWERS = {"boxcox": None, "sqrt": 0.5, "log": 0.0}


@dataclass(frozen=True)
class Preparation:
    """What a scheme learns from the past of one fit. Later forecasts of that fit reuse it."""

    start: int
    stop: int
    periods: tuple[int, ...]
    cycle: int
    transform: BoxCox
    effects: tuple[Effect, ...]


def is_intermittent(values: Floats) -> bool:
    """Mostly zeros: such a series' median is no forecast of its rate."""
    known = values[np.isfinite(values)]
    return bool(known.any() and np.mean(known == 0) > 0.6)


def cycle_of(series: TimeSeries, periods: tuple[int, ...], stop: int) -> int:
    """The one season for what can take only one: seasonal models, MASE, the filling of gaps."""
    calendar = [round(period) for period in series.grid.natural_periods[:1] if period <= SHORT_CYCLE]
    return min((period for period in periods or calendar if period < stop), default=1)


def _despiked(values: Floats, scheme: Scheme, cycle: int) -> Floats:
    return remove_spikes(values, cycle) if scheme.despike and not is_intermittent(values) else values


class Workbench:
    """Prepares one series at any cut-off, each piece once. `stop` is always the first position that may not be seen."""

    def __init__(
        self,
        series: TimeSeries,
        cache: Cache | None = None,
        first: int = 0,
        siblings: Sequence[TimeSeries] = (),
        given: tuple[int, ...] | None = None,
        device: str = "auto",
    ) -> None:
        """`siblings` are the series of the same file, this one included or not. `given` are the user's periods."""
        self.series, self._siblings, self.given, self._device = series, siblings, given, device
        self._cache = cache or Cache(CACHE_BYTES)
        self._first = first
        self._identity = object()

    def periods(self, stop: int) -> tuple[int, ...]:
        def find() -> tuple[int, ...]:
            if self.given is not None:
                return tuple(period for period in self.given if period > 1)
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
        values = _despiked(self._filled(start, stop, cycle), scheme, cycle)
        if scheme.transform == "none" or is_intermittent(values):
            transform = fit_scale(values)
        else:
            transform = fit_boxcox(values, cycle, POWERS[scheme.transform])
        periods = tuple(period for period in periods if 2 * period <= stop - start)
        plain = Preparation(start, stop, periods, cycle, transform, ())
        if not scheme.inputs:
            return plain
        # Schemes that differ only in their decomposition share the effects.
        return self._cache.get((self._identity, plain, scheme.inputs), lambda: self._with_effects(plain, scheme.inputs))

    def _with_effects(self, plain: Preparation, inputs: Inputs) -> Preparation:
        start, stop, cycle = plain.start, plain.stop, plain.cycle
        values, known = (
            plain.transform.apply(self._filled(start, stop, cycle)),
            np.isfinite(self.series.values[start:stop]),
        )
        seasons = plain.periods or ((cycle,) if cycle > 1 else ())
        columns = InputColumns(self.series, inputs, stop, stop)
        return replace(plain, effects=fit_effects(values, known, start, seasons, inputs, columns))

    def _filled(self, start: int, stop: int, cycle: int) -> Floats:
        values = self.series.values[start:stop]
        if np.isnan(values[0]):
            values = np.r_[fill_gaps(self.series.values[: start + 1])[-1], values[1:]]
        return fill_gaps(values, cycle)

    def _others(self, stop: int, preparation: Preparation) -> list[Floats]:
        """The other series before the time of position `stop`, each under a transform of the same power."""
        pasts, power = [], preparation.transform.power
        for other in self._siblings[:: len(self._siblings) // MAX_SIBLINGS + 1]:
            offset = self.series.grid.offset_of(other.grid)
            if other.id != self.series.id and offset is not None and stop - offset > 1:
                past = fill_gaps(other.values[: stop - offset], preparation.cycle)[-HISTORY:]
                pasts.append((fit_scale(past) if power is None else fit_boxcox(past, 1, power)).apply(past))
        return pasts

    def _decompose(self, scheme: Scheme, preparation: Preparation, stop: int, key: object) -> tuple[Component, ...]:
        start, cycle = preparation.start, preparation.cycle
        transform, inputs = preparation.transform, InputColumns(self.series, scheme.inputs, preparation.stop, stop)
        values = self._filled(start, stop, cycle)
        if scheme.regress and preparation.effects:
            # Spikes go after the effects, for a promotion looks like one. A gap had no effect to take out.
            adjusted = transform.apply(values) - total_effect(preparation.effects, inputs, start, stop)
            adjusted[np.isnan(self.series.values[start:stop])] = np.nan
            values = _despiked(fill_gaps(adjusted, cycle), scheme, cycle)
        else:
            values = transform.apply(_despiked(values, scheme, cycle))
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
                inputs=inputs,
                effects=preparation.effects,
                restores_effects=scheme.regress and name == decomposition.names[0],
                others=partial(self._others, stop, preparation) if name == "series" else list,
                carries_noise=name in NOISY,
                device=self._device,
            )
            for name, part in zip(decomposition.names, parts.components)
        )
