"""The members' forecasts become the user's here: combine, bound, close, reconcile, override, calibrate.

The forecasts of the folds take the same steps as that of the future, so what is scored is what the user gets.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from telescope_core.arrays import Floats, Ints
from tspo.combining.distribution import Distribution
from tspo.combining.reconciliation import reconcile, summed, weights_of
from tspo.errors import InputError
from tspo.forecasting.columns import Columns
from tspo.forecasting.overrides import Override, overridden, wanted_points
from tspo.forecasting.plan import TOO_SHORT, Plan
from tspo.preparation.stages.baseline import Mask
from tspo.preparation.stages.calendar.steps import Steps
from tspo.recipe import is_for
from tspo.series import TimeSeries
from tspo.series.hierarchy import Hierarchy, is_total
from tspo.series.origin import has_ended

# A forecast whose weight in reconciling is raised by this factor gives way to all others.
GIVES_WAY = 1e9
# A season of up to this many steps is one that users expect even of a short series: a week of days, a year of weeks.
EXPECTED_SEASON = 53


@dataclass(frozen=True, eq=False)
class Draft:
    """What each member of a plan forecast from the series' end; or, with a row for each, from these `stops`.

    A member that made no forecast is None.
    """

    plan: Plan
    series: TimeSeries
    members: Sequence[Distribution | None]
    stops: Sequence[int] | None = None
    overrides: Sequence[Override] = ()

    def positions(self, steps: int) -> Ints:
        return np.add.outer(len(self.series) if self.stops is None else self.stops, np.arange(steps))


@dataclass(frozen=True, eq=False)
class Forecast:
    """A finished forecast. `combined` has its points, and the members' own quantiles before they are calibrated.

    `low` and `high` are the limits of each step. Both are 0 where the series is closed.
    """

    plan: Plan
    series: TimeSeries
    combined: Distribution
    low: Floats
    high: Floats

    @property
    def point(self) -> Floats:
        return self.combined.point

    @cached_property
    def past(self) -> Floats:
        """The values that the intervals are relative to."""
        return self.plan.usual_values(self.series) if self.plan.errors.is_of_usual_values else self.series.values

    def bounded(self, values: Floats) -> Floats:
        """Cut off values that have one axis more than the points."""
        return np.clip(values, self.low[..., None], self.high[..., None])

    def quantiles(self, probabilities: Sequence[float] | Floats) -> Floats:
        return self.bounded(self._unbounded_quantiles(probabilities))

    def _unbounded_quantiles(self, probabilities: Sequence[float] | Floats) -> Floats:
        spread = self.plan.errors.spread(self.past, self.combined)
        unseen = int(np.isfinite(self.series.values[::-1]).argmax())
        if unseen and self.point.ndim == 1 and spread.offsets is not None:
            # After gaps at the series' end, each step lies so much further from the last value.
            steps = np.arange(1, len(self.point) + 1)[:, None]
            spread = replace(spread, offsets=spread.offsets * (1 + unseen / steps) ** self.plan.errors.growth)
        return spread.doubted(self.series.doubt).quantiles(probabilities, self.plan.errors.tail)

    def width(self) -> Floats:
        """Give the width of the 80% interval, without the bounds and without a slow seller's own quantiles."""
        return self.reaches().sum(axis=-1)

    def reaches(self) -> Floats:
        """Give the parts of the `width` below the forecast and above it, on a last axis."""
        spread = replace(self.plan.errors, uses_sales=False).spread(self.past, self.combined)
        return np.abs(spread.quantiles([0.1, 0.9]) - self.point[..., None])

    def table(self, columns: Columns) -> tuple[dict[str, Floats], list[str]]:
        """The forecast and its quantiles by the name of their column, and the notices about them."""
        plan, length, horizon = self.plan, len(self.series), len(self.point)
        wanted, notices = columns.probabilities(), []
        quantiles = self._unbounded_quantiles([*wanted.values()])
        if plan.bounds.floor == "auto" and (self.low > quantiles.T)[:, self.low < self.high].any():
            notices.append(
                "The series was never negative, so the forecast and its intervals stop at zero; "
                "--floor none lets them go below."
            )
        notices += plan.annotations.notices(self.series, plan.scheme, horizon)
        season = min(self.series.grid.natural_periods, default=0)
        if length <= TOO_SHORT or (length < 2 * season <= 2 * EXPECTED_SEASON and not plan.annotations.periods):
            notices.append(
                f"{length} points are too little to validate a forecast or to learn a season; "
                "this one is simple, and its intervals are rough."
            )
        if horizon > length:
            notices.append(f"The horizon of {horizon} is longer than the history of {length}; trust it less.")
        return {"forecast": self.point, **dict(zip(wanted, self.bounded(quantiles).T))}, notices


def finish(drafts: Sequence[Draft], hierarchy: Hierarchy | None = None) -> list[Forecast]:
    """With a `hierarchy`, the drafts are those of its nodes, and each parent comes before its children."""
    own = [_alone(each, hierarchy) for each in drafts]
    made = own if hierarchy is None else _reconciled(drafts, own, hierarchy)
    if not any(each.overrides for each in drafts):
        return made
    points = [wanted_points(it.overrides, len(it.series), each.point) for it, each in zip(drafts, made)]
    if hierarchy is not None:
        parents = hierarchy.parents([each.series for each in drafts])
        points = [*overridden(np.array([each.point for each in made]), np.array(points), parents)]
    return list(map(_overridden, made, points))


def _overridden(forecast: Forecast, wanted: Floats) -> Forecast:
    """The intervals move with the forecast. An override outranks a closure and a bound, and one of zero is certain."""
    point = np.where(np.isnan(wanted), forecast.point, wanted)
    if not (is_changed := ~np.isclose(point, forecast.point, rtol=1e-12, atol=0)).any():
        return forecast
    floor, cap = forecast.plan.bounds.limits(forecast.series.values)
    low = np.where(is_changed, np.where(point == 0, 0, np.minimum(floor, point)), forecast.low)
    high = np.where(is_changed, np.where(point == 0, 0, np.maximum(cap, point)), forecast.high)
    return replace(forecast, combined=forecast.combined.moved(point), low=low, high=high)


def _reconciled(drafts: Sequence[Draft], own: Sequence[Forecast], hierarchy: Hierarchy) -> list[Forecast]:
    weights, parents = _weights(drafts, own, hierarchy), hierarchy.parents([each.series for each in drafts])
    points, low, high = (
        np.array([(each.point, each.low, each.high) for each in own]).reshape(len(own), 3, -1).swapaxes(0, 1)
    )
    # A total can be whatever its leaves can add up to.
    rows = zip(reconcile(points, weights, parents, low, high), summed(low, parents), summed(high, parents))
    finished = []
    for each, row in zip(own, rows):
        point, least, most = np.reshape(row, (3, *each.point.shape))
        finished.append(replace(each, combined=each.combined.moved(point), low=least, high=most))
    return _like_only_parts(finished, parents)


def _like_only_parts(nodes: list[Forecast], parents: Ints) -> list[Forecast]:
    """A total with only one part is that part, so it has the same intervals."""
    is_only = np.bincount(parents + 1)[parents + 1] == 1
    for part in np.flatnonzero(is_only & (parents >= 0))[::-1]:
        if not nodes[part].plan.errors.is_of_usual_values:
            # This pipeline is from before format 3, and must repeat the intervals that it gave then.
            continue
        total = nodes[parents[part]].series
        named = replace(nodes[part].series, id=total.id, static=total.static, notices=total.notices)
        nodes[parents[part]] = replace(nodes[part], series=named)
    return nodes


def reconciled_parts(drafts: Sequence[Draft], parts: Floats, hierarchy: Hierarchy) -> Floats:
    """Move the `parts` of the forecasts, by node, step and part, as `finish` moves their sums but for the bounds."""
    weights = np.repeat(_weights(drafts, [_alone(each, hierarchy) for each in drafts], hierarchy), parts.shape[-1], 1)
    parents = hierarchy.parents([each.series for each in drafts])
    return reconcile(parts.reshape(len(drafts), -1), weights, parents, -np.inf, np.inf).reshape(parts.shape)


def _alone(draft: Draft, hierarchy: Hierarchy | None) -> Forecast:
    plan, series = draft.plan, draft.series
    combined = plan.ensemble.combine(draft.members)
    positions = draft.positions(combined.point.shape[-1])
    first, last_stop = int(positions.min()), int(positions[..., 0].max())
    is_closed = plan.annotations.closures.ahead(series, plan.inputs, first, int(positions.max()) + 1 - first)[
        positions - first
    ]
    if has_ended(series, series.filled):
        is_closed |= positions >= len(series) - series.filled
    bounds = plan.bounds.of_total() if hierarchy and is_total(series, hierarchy.levels) else plan.bounds
    limits = bounds.limits(series.values[:last_stop])
    # A floor or a cap that the user has asked for holds on a closed day too.
    low, high = (np.where(is_closed, np.clip(0.0, *limits), each) for each in limits)
    return Forecast(plan, series, combined.within(low, high), low, high)


def _weights(drafts: Sequence[Draft], own: Sequence[Forecast], hierarchy: Hierarchy) -> Floats:
    """How freely reconciling moves each node's forecast at each step."""
    if len({each.point.shape for each in own}) > 1:
        raise InputError(
            "The series of a hierarchy need one horizon. Give --horizon, and covariates' futures to match."
        )
    widths = np.array([each.width().ravel() for each in own])
    parents = hierarchy.parents([each.series for each in own])
    weights = weights_of(hierarchy.method, (widths / (widths.max() or 1.0)) ** 2, parents)
    is_unaware = np.zeros(weights.shape, dtype=bool)
    for node, parent in reversed([*enumerate(parents.tolist())]):
        if parent >= 0:
            # The past of a total hardly shows a new series, so its forecast must make room for it.
            series = own[node].series
            is_unaware[parent] |= bool(series.lent) and len(series) - series.lent <= TOO_SHORT
            is_unaware[parent] |= is_unaware[node] | _own_events(drafts[node], own[parent]).ravel()
    is_certain = np.array([(each.low == each.high).ravel() for each in own])
    is_certain[parents[parents >= 0]] = False
    return np.where(is_certain, 0.0, np.where(is_unaware, GIVES_WAY * weights.max(), weights))


def _own_events(child: Draft, parent: Forecast) -> Mask:
    """Whether each step lies in or beside an event that the child knows of, and its parent does not."""
    positions, events = child.positions(parent.point.shape[-1]), child.plan.inputs.events
    spans = [
        (a, b) for owner, _, a, b in events if is_for(owner, child.series.id) and not is_for(owner, parent.series.id)
    ]
    if not spans:
        return np.zeros(positions.shape, dtype=bool)
    first = int(positions.min()) - 1
    is_touched = Steps.of(child.series.grid, first, int(positions.max()) + 2).share_in(spans) > 0
    return np.convolve(is_touched, np.ones(3), "same")[positions - first] > 0
