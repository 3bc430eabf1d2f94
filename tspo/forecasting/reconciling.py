"""The forecasts of a hierarchy's nodes, made to add up."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from telescope_core.arrays import Floats
from tspo.combining.distribution import Distribution
from tspo.combining.reconciliation import METHODS, reconcile
from tspo.errors import InputError
from tspo.forecasting.ensemble import Bounds
from tspo.forecasting.forecaster import Forecaster
from tspo.series.hierarchy import is_total, parents_of


@dataclass(frozen=True)
class Hierarchy:
    """`levels` are the id columns from the top down."""

    levels: tuple[str, ...]
    method: str = METHODS[0]


def reconciled_points(nodes: Sequence[Forecaster], forecasts: Sequence[Distribution], hierarchy: Hierarchy) -> Floats:
    """A row for each node. The forecasts have their steps on the last axis."""
    low, high = np.array([each.plan.bounds.limits(each.series.values) for each in nodes]).T
    points = np.array([each.within(least, most).point.ravel() for each, least, most in zip(forecasts, low, high)])
    parents = parents_of([each.series for each in nodes], hierarchy.levels)
    return reconcile(points, _variances(nodes, forecasts), parents, hierarchy.method, low, high)


def reconciled_parts(
    nodes: Sequence[Forecaster], forecasts: Sequence[Distribution], parts: Floats, hierarchy: Hierarchy
) -> Floats:
    """`parts` of the forecasts, by node, step and part, each moved as they are. Only the bounds are left out."""
    variances, unbounded = np.repeat(_variances(nodes, forecasts), parts.shape[-1], axis=1), np.full(len(nodes), np.inf)
    parents = parents_of([each.series for each in nodes], hierarchy.levels)
    moved = reconcile(parts.reshape(len(nodes), -1), variances, parents, hierarchy.method, -unbounded, unbounded)
    return moved.reshape(parts.shape)


def _variances(nodes: Sequence[Forecaster], forecasts: Sequence[Distribution]) -> Floats:
    widths = []
    for node, forecast in zip(nodes, forecasts):
        bounded = forecast.within(*node.plan.bounds.limits(node.series.values))
        widths.append(np.diff(node.plan.errors.spread(node.series.values, bounded).quantiles([0.1, 0.9])).ravel())
    return (np.array(widths) / (np.max(widths) or 1.0)) ** 2


def reconciled(
    nodes: Sequence[Forecaster], forecasts: Sequence[Distribution], hierarchy: Hierarchy
) -> tuple[list[Forecaster], list[Distribution]]:
    """The forecasts, each with its quantiles moved along; and the nodes with bounds that keep them adding up."""
    if len({len(each.point) for each in forecasts}) > 1:
        raise InputError(
            "The series of a hierarchy need one horizon. Give --horizon, and covariates' futures to match."
        )
    are_totals = [is_total(each.series, hierarchy.levels) for each in nodes]
    lowest = min(each.plan.bounds.limits(each.series.values)[0] for each, total in zip(nodes, are_totals) if not total)
    bounds = Bounds(0.0 if lowest >= 0 else None)
    nodes = [
        replace(each, plan=replace(each.plan, bounds=bounds)) if total else each
        for each, total in zip(nodes, are_totals)
    ]
    return nodes, [each.moved(point) for each, point in zip(forecasts, reconciled_points(nodes, forecasts, hierarchy))]
