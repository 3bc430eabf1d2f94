"""The workbench turns a series' past into components: it diagnoses or fills, transforms, and decomposes."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from telescope_core.arrays import Floats
from telescope_core.boxcox import BoxCox, fit_boxcox, fit_scale
from telescope_core.periods import find_periods
from telescope_core.spikes import remove_spikes
from tspo.preparation.cache import Cache
from tspo.preparation.component import Component
from tspo.preparation.panel import Panel, Peers
from tspo.preparation.stages import effects
from tspo.preparation.stages.annotations import Annotations, annotations_of
from tspo.preparation.stages.calendar.clock import follows_wall_clock, local_stop, on_wall_clock
from tspo.preparation.stages.calendar.steps import short_cycle
from tspo.preparation.stages.decompositions import NOISY, SEASONAL, Parts, decomposition_of
from tspo.preparation.stages.diagnosis import HISTORY, HISTORY_LIMIT, Diagnosis, diagnose, history_of
from tspo.preparation.stages.inputs import InputColumns
from tspo.preparation.stages.restoring import Restoration
from tspo.preparation.stages.saturation import fit_saturation
from tspo.recipe import Inputs, Scheme
from tspo.series import TimeSeries
from tspo.series.gaps import fill_gaps, fill_to_forecast
from tspo.series.limits import MIN_OBSERVATIONS
from tspo.series.zeros import is_intermittent

__all__ = ["CACHE_BYTES", "HISTORY", "Diagnoses", "Preparation", "Workbench", "cycle_of"]

# Each worker has a cache of its own, so this stays small beside a worker's memory.
CACHE_BYTES = 96_000_000
POWERS = {"boxcox": None, "sqrt": 0.5, "log": 0.0}

# Each diagnosis, and whether its positions are on the wall clock, goes by its stop and by what it was asked to find.
Diagnoses = dict[tuple[int, Hashable], tuple[Diagnosis, bool]]


@dataclass(frozen=True)
class Preparation:
    """This holds what a scheme learns from the past of one fit. Later forecasts of that fit reuse it.

    With `is_local`, the positions count steps of the wall clock. `asked` is the stop in the series' own steps.
    """

    start: int
    stop: int
    periods: tuple[int, ...]
    cycle: int
    transform: BoxCox
    effects: tuple[effects.Effect, ...]
    asked: int
    diagnosis: Diagnosis | None = None
    is_local: bool = False


def cycle_of(series: TimeSeries, periods: tuple[int, ...], stop: int) -> int:
    """Choose the period for whatever can take only one: seasonal models, MASE and the filling of gaps."""
    return min((period for period in periods or short_cycle(series.grid) if period < stop), default=1)


def _despiked(values: Floats, scheme: Scheme, cycle: int) -> Floats:
    return remove_spikes(values, cycle) if scheme.despike and not is_intermittent(values) else values


def _transform(values: Floats, scheme: Scheme, cycle: int) -> BoxCox:
    values = _despiked(values, scheme, cycle)
    if saturation := fit_saturation(values, cycle, scheme.inputs.floor, scheme.inputs.cap):
        return saturation
    if scheme.transform == "none" or is_intermittent(values):
        return fit_scale(values)
    return fit_boxcox(values, cycle, POWERS[scheme.transform])


def _diagnosed_inputs(scheme: Scheme) -> Inputs | None:
    """Return the inputs that a diagnosis handles for this scheme, or None if the scheme needs no diagnosis."""
    inputs = scheme.inputs
    if scheme.diagnose or (scheme.regress and (inputs.by_name or inputs.events or inputs.ignored)):
        return replace(inputs, by_name=True)
    return Inputs(inputs.ahead, inputs.lagged, ignored=inputs.ignored) if inputs.ignored else None


class Workbench:
    """It prepares one series at any cut-off, with a cache. `stop` is the first position that may not be seen."""

    def __init__(
        self,
        series: TimeSeries,
        cache: Cache | None = None,
        first: int = 0,
        panel: Panel | None = None,
        given: tuple[int, ...] | None = None,
        device: str = "auto",
    ) -> None:
        """`panel` has the series of the same file, this one included. `given` are the user's periods."""
        self.series, self.panel, self.given, self._device = series, panel or Panel([series]), given, device
        self._cache = cache or Cache(CACHE_BYTES)
        self._first = first
        self._identity = object()
        self._whole: Workbench | None = None
        self._diagnoses: Diagnoses = {}

    def diagnoses(self, stop: int) -> Diagnoses:
        """Give those made at this stop. They are small and slow to make, so one worker passes them on to the next."""
        return {key: found for key, found in self._diagnoses.items() if key[0] == stop}

    def adopt(self, diagnoses: Diagnoses) -> None:
        """Take over what another workbench of the same series has found."""
        self._diagnoses = diagnoses | self._diagnoses

    def periods(self, stop: int) -> tuple[int, ...]:
        def find() -> tuple[int, ...]:
            if self.given is not None:
                return tuple(period for period in self.given if period > 1)
            past = fill_gaps(self.series.values[self._first : stop])[-HISTORY_LIMIT:]
            return find_periods(past, self.series.grid.natural_periods)

        return self._cache.get((self._identity, "periods", stop), find)

    def prepare(self, scheme: Scheme, stop: int) -> Preparation:
        return self._cache.get((self._identity, scheme.key, stop), lambda: self._prepare(scheme, stop))

    def components(
        self, scheme: Scheme, preparation: Preparation, stop: int, parts: Parts | None = None
    ) -> tuple[Component, ...]:
        """`parts` are the result of the same decomposition, if another worker has made it."""
        key = (self._identity, scheme.key, preparation, stop)
        size = 8 * (stop - preparation.start) * (3 + len(preparation.periods))
        return self._cache.get(key, lambda: self._decompose(scheme, preparation, stop, key, parts), size)

    def annotations(self, scheme: Scheme, stop: int | None = None) -> Annotations:
        """Return what this scheme finds before `stop`, or in the whole series."""
        if (inputs := _diagnosed_inputs(scheme)) is None:
            return Annotations()
        diagnosis, is_local = self._diagnosis(scheme, inputs, stop or len(self.series))
        return annotations_of(diagnosis, self.series, is_local)

    def with_hindsight(self) -> "Workbench":
        """Make a workbench that knows the whole series' diagnosis. It may measure noise, but never judge a model."""
        bench = Workbench(self.series, self._cache, self._first, self.panel, self.given, self._device)
        bench._whole = self
        return bench

    @cached_property
    def _local(self) -> TimeSeries:
        return on_wall_clock(self.series)

    def _view(self, is_local: bool, stop: int) -> tuple[TimeSeries, int]:
        """Return the series and this stop, on the wall clock or as they are."""
        return (self._local, local_stop(self.series.grid, stop)) if is_local else (self.series, stop)

    def _diagnosis(self, scheme: Scheme, inputs: Inputs, stop: int) -> tuple[Diagnosis, bool]:
        """Return the diagnosis, which schemes share, and whether its positions are on the wall clock."""
        given = self.given if scheme.periods is None else scheme.periods

        def make() -> tuple[Diagnosis, bool]:
            if self._whole is not None:
                whole, is_local = self._whole._diagnosis(scheme, inputs, len(self.series))
                end = self._view(is_local, stop)[1]
                start = whole.start if whole.start + MIN_OBSERVATIONS <= end else max(end - HISTORY_LIMIT, 0)
                return replace(whole, start=start, stop=end), is_local
            is_local = scheme.diagnose and follows_wall_clock(self.series, max(self._first, stop - HISTORY_LIMIT), stop)
            series, end = self._view(is_local, stop)
            shared = self._shared_effects(inputs, stop) if inputs.is_shared else None
            return diagnose(series, self._first, end, inputs, given, scheme.diagnose, shared), is_local

        if (key := (stop, (scheme.diagnose, given, inputs))) not in self._diagnoses:
            self._diagnoses[key] = make()
        return self._diagnoses[key]

    def _shared_effects(self, inputs: Inputs, stop: int) -> effects.ScaledEffects | None:
        """They are fitted once for the whole panel, on all series before the time of `stop`."""
        panel, index = self.panel, self.panel.indexes[self.series.id]
        line, time = panel.place(index)[0], None if stop == len(self.series) else panel.start(index) + stop

        def fit() -> effects.Slopes:
            pasts = zip(panel.timelines[line].members.tolist(), panel.timelines[line].seen(time).tolist())
            return effects.shared_slopes([(panel[each], seen) for each, seen in pasts], inputs, HISTORY)

        return effects.shared_effects(panel.shared(("slopes", line, time, inputs), fit), self.series, inputs, stop)

    def _cleaned(self, diagnosis: Diagnosis, series: TimeSeries, start: int, stop: int, regress: bool) -> Floats:
        regress = regress and diagnosis.effects is not None
        key = (self._identity, diagnosis, start, stop, regress)
        return self._cache.get(key, lambda: diagnosis.cleaned(series, start, stop, regress)[0], 8 * (stop - start))

    def _prepare_diagnosed(self, scheme: Scheme, inputs: Inputs, asked: int) -> Preparation:
        diagnosis, is_local = self._diagnosis(scheme, inputs, asked)
        series, stop = self._view(is_local, asked)
        start = max(diagnosis.start, stop - max(history_of(diagnosis.periods), scheme.points))
        has_none = scheme.periods == (1,) or (diagnosis.short_seasons and not diagnosis.periods)
        cycle = 1 if has_none else cycle_of(series, diagnosis.periods, stop - start)
        # Left to choose, a slow seller gets no transform, so that its forecasts add up to what it sells.
        wanted = (
            replace(scheme, transform="none") if diagnosis.sells_slowly and scheme.transform == "boxcox" else scheme
        )
        transform = _transform(self._cleaned(diagnosis, series, start, stop, scheme.regress), wanted, cycle)
        periods = tuple(period for period in diagnosis.periods if 2 * period <= stop - start)
        found = diagnosis.effects.effects if diagnosis.effects else ()
        return Preparation(start, stop, periods, cycle, transform, found, asked, diagnosis, is_local)

    def _prepare(self, scheme: Scheme, stop: int) -> Preparation:
        if (inputs := _diagnosed_inputs(scheme)) is not None:
            return self._prepare_diagnosed(scheme, inputs, stop)
        periods = self.periods(stop) if scheme.periods is None else tuple(p for p in scheme.periods if p > 1)
        start = max(self._first, stop - max(history_of(periods), min(scheme.points, HISTORY_LIMIT)))
        cycle = 1 if scheme.periods == (1,) else cycle_of(self.series, periods, stop - start)
        values, known = self._filled(start, stop, cycle), np.isfinite(self.series.values[start:stop])
        transform = _transform(values, scheme, cycle)
        periods = tuple(period for period in periods if 2 * period <= stop - start)
        seasons = periods or ((cycle,) if cycle > 1 else ())
        columns = InputColumns(self.series, scheme.inputs, stop, stop)
        found = effects.fit_effects(transform.apply(values), known, start, seasons, columns)
        return Preparation(start, stop, periods, cycle, transform, found, stop)

    def _filled(self, start: int, stop: int, cycle: int) -> Floats:
        values = self.series.values[start:stop]
        if np.isnan(values[0]):
            values = np.r_[fill_gaps(self.series.values[: start + 1])[-1], values[1:]]
        return fill_to_forecast(values, cycle)

    def _peers(self, scheme: Scheme, preparation: Preparation, stop: int, component: int) -> Peers:
        panel, own, asked = self.panel, self.panel.indexes[self.series.id], preparation.asked

        def component_of(index: int) -> Component | None:
            other, shift = panel[index], panel.start(own) - panel.start(index)
            prepared = asked + shift
            if stop + shift > len(other) or np.isfinite(other.values[: max(prepared, 0)]).sum() < MIN_OBSERVATIONS:
                return None
            make = partial(Workbench, other, self._cache, 0, panel, self.given, self._device)
            bench = self._cache.get(("peer", panel, index), make)
            return bench.components(scheme, bench.prepare(scheme, prepared), stop + shift)[component]

        annotations = partial(self.annotations, scheme, asked)
        return Peers(panel, own, scheme, component, asked, stop, preparation.transform, annotations, component_of)

    def _values(self, scheme: Scheme, preparation: Preparation, inputs: InputColumns, stop: int) -> Floats:
        """Return the transformed values that are to be decomposed."""
        start, cycle, transform = preparation.start, preparation.cycle, preparation.transform
        if preparation.diagnosis:
            series, end = self._view(preparation.is_local, stop)
            values = self._cleaned(preparation.diagnosis, series, start, end, scheme.regress)
            return transform.apply(_despiked(values, scheme, cycle))
        values = self._filled(start, stop, cycle)
        if not (scheme.regress and preparation.effects):
            return transform.apply(_despiked(values, scheme, cycle))
        # Spikes are removed after the effects, because a promotion looks like one. A gap had no effect to take out.
        adjusted = transform.apply(values) - effects.total_effect(preparation.effects, inputs, start, stop)
        adjusted[np.isnan(self.series.values[start:stop])] = np.nan
        return _despiked(fill_to_forecast(adjusted, cycle), scheme, cycle)

    def _decompose(
        self, scheme: Scheme, preparation: Preparation, stop: int, key: object, parts: Parts | None
    ) -> tuple[Component, ...]:
        start, cycle, diagnosis = preparation.start, preparation.cycle, preparation.diagnosis
        series, end = self._view(preparation.is_local, stop)
        named = diagnosis.inputs if diagnosis and diagnosis.inputs.by_name else scheme.inputs
        inputs, decomposition = InputColumns(series, named, preparation.stop, end), decomposition_of(scheme)
        values = self._values(scheme, preparation, inputs, stop)
        parts = parts or decomposition.split(values, preparation.periods)
        elapsed = (self.series.grid, stop) if preparation.is_local else None
        restoration = None
        if diagnosis is not None:
            restoration = Restoration(diagnosis, series, end, preparation.transform, scheme.regress, True, elapsed)
        return tuple(
            Component(
                values=part,
                start=start,
                grid=series.grid,
                periods=tuple(sorted(preparation.periods)),
                cycle=cycle if name in SEASONAL or (name == "trend" and scheme.decomposition == "ssa") else 1,
                seasons=parts.seasons,
                season_start=start,
                cache=self._cache,
                key=(key, name),
                inputs=inputs,
                effects=preparation.effects,
                restores_effects=scheme.regress and not index and not diagnosis,
                peers=self._peers(scheme, preparation, stop, index),
                carries_noise=name in NOISY,
                device=self._device,
                restoration=None if restoration is None else replace(restoration, is_first=not index),
                rest=values[-cycle:] - part[-cycle:],
            )
            for index, (name, part) in enumerate(zip(decomposition.names, parts.components))
        )
