"""A series as it would be without one of its inputs."""

from collections import Counter
from dataclasses import replace

import numpy as np

from tspo.forecasting.plan import Plan
from tspo.preparation.stages.calendar.steps import EVENT, HOLIDAYS, Steps
from tspo.series import TimeSeries
from tspo.series.timeseries import Covariate

# A number that holds this share of the past, and twice that of any other, is the ordinary one: no discount, no rain.
ORDINARY_SHARE = 1 / 3


def covariates_of(plan: Plan) -> tuple[str, ...]:
    return (*plan.inputs.ahead, *plan.inputs.lagged)


def baseline(series: TimeSeries, plan: Plan, name: str) -> float:
    """The value at which a covariate counts as having no effect. It is never one at which the series is closed."""
    covariate = next(each for each in series.covariates if each.name == name)
    past = covariate.values[: len(series)]
    closed = [level for own, level in plan.annotations.closures.levels if own == name]
    closed = [covariate.categories.index(each) if each in covariate.categories else each for each in closed]
    counts = Counter(each for each in past[np.isfinite(past)].tolist() if each not in closed)
    if not counts:
        return 0.0
    (commonest, first), (_, second) = [*counts.most_common(2), (0.0, 0)][:2]
    if covariate.categories:
        return commonest
    if counts.keys() == {0.0, 1.0}:
        return 0.0
    is_ordinary = first >= max(ORDINARY_SHARE * counts.total(), 2 * second)
    return commonest if is_ordinary else float(np.average([*counts], weights=[*counts.values()]))


def held_at(series: TimeSeries, name: str, value: float, start: int) -> TimeSeries:
    """Hold a covariate at this value from position `start` on. It returns the same object if nothing changes."""
    covariate = next(each for each in series.covariates if each.name == name)
    values = np.where(np.arange(len(covariate.values)) < start, covariate.values, value)
    return series if (covariate.values[start:] == value).all() else _with(series, replace(covariate, values=values))


def blanked(series: TimeSeries, name: str) -> TimeSeries:
    """Make a covariate constant, so that nothing can be learned from it."""
    found = [each for each in series.covariates if each.name == name]
    return _with(series, Covariate(name, np.zeros(len(found[0].values)))) if found else series


def _with(series: TimeSeries, covariate: Covariate) -> TimeSeries:
    return replace(series, covariates=tuple(covariate if it.name == covariate.name else it for it in series.covariates))


def without_holidays(series: TimeSeries) -> TimeSeries:
    return replace(series, cancelled=series.cancelled | {HOLIDAYS})


def without_events(series: TimeSeries, names: list[str]) -> TimeSeries:
    return replace(series, cancelled=series.cancelled | {(EVENT, each) for each in names}) if names else series


def events_in(series: TimeSeries, plan: Plan, start: int, stop: int) -> list[str]:
    """The events that touch these positions or the steps beside them, since a label may be a step's last day."""
    events = plan.inputs.events_of(series.id)
    steps = Steps.of(series.grid, start - 1, stop + 1) if events else None
    return [name for name, spans in events.items() if steps and steps.share_in(spans).any()]
