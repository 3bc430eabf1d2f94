"""The series that were read, and what the user has said about them."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from tspo.errors import InputError
from tspo.forecasting.ensemble import Bounds, Ensemble
from tspo.forecasting.plan import Plan
from tspo.models.pretrained import heeding
from tspo.preparation.stages.calendar.steps import ignored, require_dates
from tspo.preparation.stages.inputs import choose_inputs
from tspo.preparation.unfinished import LAST, without_unfinished
from tspo.reading.events import Events, stretch_on
from tspo.recipe import Inputs, bind, digest, is_for
from tspo.series import Collection, TimeSeries, check_horizon
from tspo.series.hierarchy import is_total
from tspo.series.limits import MIN_OBSERVATIONS

# Each series' recipes hold the events of all, so that one recipe can serve them all, up to this many in total.
MAX_SHARED_EVENTS = 50_000
# An occurrence has the id of its series, its name, its start and its end.
Event = tuple[str, str, int, int]


@dataclass(frozen=True)
class Dataset:
    """`periods` None leaves them to be found. `ignore` has the ends of each stretch as the user wrote them."""

    collection: Collection
    periods: tuple[int, ...] | None
    bounds: Bounds
    holidays: str | None
    events: Events | None = None
    ignore: tuple[tuple[str, str], ...] = ()
    stamps: str | None = None
    keep_last: bool = False
    # An update's events and ignored stretches join a plan's own, and do not replace them all.
    is_update: bool = False

    def without_unfinished(self, end: int = LAST) -> "Dataset":
        """Set aside the values at this end of the series that look like unfinished periods, unless they are kept."""
        if self.keep_last:
            return self
        return replace(self, collection=without_unfinished(self.collection, end, self._explaining, self.periods))

    def _explaining(self, series: TimeSeries) -> Inputs:
        try:
            return replace(self.with_stretches(choose_inputs(series, 0, self.holidays), series), by_name=True)
        except InputError:
            # Planning meets the same fault, and reports it for this series alone.
            return Inputs()

    def identity(self) -> dict[str, Any]:
        """What the user has said, as a run folder stores it. What was not said is None."""
        return {
            "period": self.periods and list(self.periods),
            **asdict(self.bounds),
            "holidays": self.holidays,
            "events": self.events and digest(self.events.on(self.collection.series[0].grid)),
            "ignore": sorted(map("..".join, self.ignore)) or None,
        }

    def plan(self, series: TimeSeries, ensemble: Ensemble, horizon: int | None, seed: int = 0) -> Plan:
        """Without a horizon: the frequency's, or as much of it as the covariates' future covers."""
        futures = [len(each.values) - len(series) for each in series.covariates]
        steps = (
            min([series.grid.default_horizon, *filter(None, futures)]) if horizon is None else check_horizon(horizon)
        )
        inputs = self.with_stretches(choose_inputs(series, steps, self.holidays), series)
        recipes = tuple(bind(each, None, inputs) for each in ensemble.recipes)
        return self.amended(Plan(replace(ensemble, recipes=recipes), steps, bounds=self.bounds, seed=seed), series)

    def amended(self, plan: Plan, series: TimeSeries) -> Plan:
        """The plan with the periods, holidays, events and ignored stretches that were given, in place of its own."""
        if self.holidays is not None:
            choose_inputs(series, 0, self.holidays)
        recipes = []
        for recipe in plan.ensemble.recipes:
            inputs = replace(recipe.scheme.inputs, holidays=self.holidays or recipe.scheme.inputs.holidays)
            inputs = self.with_stretches(inputs, series)
            recipes.append(bind(heeding(recipe, inputs), self.periods, inputs))
        if self.holidays and not all(each.scheme.diagnose for each in recipes):
            recipes = [bind(each, None, replace(each.scheme.inputs, by_name=True)) for each in recipes]
        bounds = plan.bounds.of_total() if is_total(series, self.collection.levels) else plan.bounds
        floor = None if isinstance(bounds.floor, str) else bounds.floor
        schemes = [replace(it.scheme, inputs=replace(it.scheme.inputs, floor=floor, cap=bounds.cap)) for it in recipes]
        recipes = [replace(recipe, scheme=scheme) for recipe, scheme in zip(recipes, schemes)]
        return replace(plan, ensemble=replace(plan.ensemble, recipes=tuple(recipes)), bounds=bounds)

    def with_stretches(self, inputs: Inputs, series: TimeSeries) -> Inputs:
        if self.events is not None:
            events = self.events.on(series.grid)
            events = _joined(inputs.events, events) if self.is_update else events
            own = tuple(each for each in events if is_for(each[0], series.id))
            is_partial = len(own) < len(events) > MAX_SHARED_EVENTS / len(self.collection.series)
            inputs = replace(inputs, events=own if is_partial else events, is_partial=is_partial)
            require_dates(series.grid, inputs)
        if self.ignore:
            stretches = [stretch_on(series.grid, each, len(series)) for each in self.ignore]
            inputs = replace(
                inputs, ignored=tuple(dict.fromkeys([*(inputs.ignored if self.is_update else ()), *stretches]))
            )
            if (left := np.isfinite(series.values[~ignored(series, inputs, 0, len(series))]).sum()) < MIN_OBSERVATIONS:
                raise InputError(f"--ignore leaves {left} values, and {MIN_OBSERVATIONS} are needed. Ignore less.")
        is_placed = inputs.holidays or inputs.events or inputs.ignored
        return replace(inputs, stamps=self.stamps) if self.stamps and is_placed else inputs


def _joined(stored: Sequence[Event], given: Sequence[Event]) -> tuple[Event, ...]:
    """The given occurrences of an event replace the stored ones from the first of them on, so that one can be moved."""
    firsts = {(owner, name): begin for owner, name, begin, _ in sorted(given, reverse=True)}
    return tuple(sorted({*given, *(each for each in stored if each[2] < firsts.get(each[:2], math.inf))}))
