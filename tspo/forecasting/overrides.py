"""A planner's overrides, which set or scale single steps of finished forecasts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from telescope_core.arrays import Floats, Ints
from tspo.combining.reconciliation import depths_of, leaves_of, summed


@dataclass(frozen=True)
class Override:
    """The forecast of a series at this `position` becomes `value` plus `factor` times tspo's own."""

    position: int
    value: float
    factor: float
    reason: str = ""


def overridden(points: Floats, wanted: Floats, parents: Ints) -> Floats:
    """Change the `points` of a hierarchy's nodes to the `wanted` ones, where those are not NaN, so that all add up.

    The totals above a node follow it, and its siblings stay. A total's change is shared by the leaves below it in
    proportion to their size, except for those that an override further down has settled.
    """
    points, is_leaf, depths = points.copy(), leaves_of(parents) > 0, depths_of(parents)
    is_settled = np.zeros(points.shape, dtype=bool)
    for node in sorted(np.flatnonzero(np.isfinite(wanted).any(axis=1)).tolist(), key=lambda each: -depths[each]):
        leaves, is_given = _below(node, parents) & is_leaf, np.isfinite(wanted[node])
        is_free = ~is_settled[leaves] | is_settled[leaves].all(axis=0)
        shares = np.where(is_free, np.abs(points[leaves]), 0.0)
        shares = np.where(shares.any(axis=0), shares, is_free)
        changes = shares / shares.sum(axis=0) * np.where(is_given, wanted[node] - points[leaves].sum(axis=0), 0.0)
        points[leaves] += changes
        is_settled[leaves] |= is_given
    return summed(points, parents)


def wanted_points(overrides: Sequence[Override], first: int, point: Floats) -> Floats:
    """Give what the overrides make of a forecast that starts at the position `first`, and NaN at the other steps."""
    wanted = np.full(len(point), np.nan)
    for each in overrides:
        if 0 <= (step := each.position - first) < len(point):
            wanted[step] = each.value + each.factor * point[step]
    return wanted


def _below(node: int, parents: Ints) -> np.ndarray:
    is_below = np.arange(len(parents)) == node
    for child in range(node + 1, len(parents)):
        is_below[child] = parents[child] >= 0 and is_below[parents[child]]
    return is_below
