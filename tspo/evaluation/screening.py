"""Telling, without a fit, which of many features would explain what a learner still gets wrong.

A feature's values are cut into a few ranges. In each span of time, the forecasts are corrected by the typical error
that each range has in the other spans. A feature is as promising as that lowers the error.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from telescope_core.arrays import Floats, Ints
from tspo.features.constructed.grammar import Kind, kind_of
from tspo.models.boosting import robust_weights
from tspo.models.global_learners import MAX_WEIGHT

SPANS = 6
# A feature with up to this many values has a range for each. Any other is cut at these quantiles, which lie closer
# together at the ends because rare occasions show there.
MAX_STATES = 32
CUTS = (0.01, 0.03, 0.08, 0.18, 0.33, 0.5, 0.67, 0.82, 0.92, 0.97, 0.99)
# A correction is drawn toward zero as if this many more rows had shown none, and this share of it is applied.
PRIOR_ROWS = 100
STEP = 0.7
# Up to this many features are picked from this many of the best, if each lowers the error by this share.
PICKED, SHORTLIST, LEAST_GAIN = 4, 12, 1e-3


@dataclass(frozen=True)
class Residuals:
    """Each row has a learner's `forecast` and its error, both in multiples of the row's `unit`.

    The loss is the sum of the errors' sizes to this `power`, by their `weights`.
    """

    forecast: Floats
    errors: Floats
    unit: Floats
    weights: Floats
    spans: Ints
    power: int

    @classmethod
    def of(cls, actual: Floats, forecast: Floats, unit: Floats, scale: Floats, times: Ints, power: int) -> "Residuals":
        """`scale` is that by which the metric divides each row's error. A row without a forecast gets no weight."""
        is_known = np.isfinite((actual - forecast) / unit)
        errors, weights = (
            np.where(is_known, each, 0) for each in ((actual - forecast) / unit, (unit / scale) ** power)
        )
        spans = (times - times.min()) * SPANS // (np.ptp(times) + 1)
        for span in np.unique(spans[is_known]):
            # What all rows of a span share is luck, and any feature that drifts with time would seem to explain it.
            errors[spans == span] -= np.median(errors[(spans == span) & is_known])
        return cls(forecast / unit, errors, unit, np.minimum(weights, MAX_WEIGHT * np.median(weights)), spans, power)

    @property
    def loss(self) -> float:
        return float(self.weights @ np.abs(self.errors) ** self.power)

    def corrected(self, feature: str, values: Floats) -> "Residuals":
        """A level or a factor may tell more by how far it lies from the forecast, so that is tried as well."""
        kind = kind_of(feature)
        values = values / self.unit if kind == Kind.LEVEL else values
        views = [values, values - self.forecast] if kind in (Kind.LEVEL, Kind.FACTOR) else [values]
        return min(map(self._corrected_by, views), key=lambda each: each.loss)

    def _corrected_by(self, values: Floats) -> "Residuals":
        ranges = _ranges(values)
        count = int(ranges.max()) + 1
        weights = robust_weights(self.errors, self.weights) if self.power == 1 else self.weights / self.weights.mean()
        sums, totals = (
            np.bincount(self.spans * count + ranges, each, SPANS * count).reshape(SPANS, count)
            for each in (weights * self.errors, weights)
        )
        elsewhere = (sums.sum(axis=0) - sums) / (totals.sum(axis=0) - totals + PRIOR_ROWS)
        return replace(self, errors=self.errors - STEP * elsewhere[self.spans, ranges])


def promising(residuals: Residuals, columns: Mapping[str, Floats]) -> dict[str, float]:
    """Give the best features, each with the share of the error that it explains beyond those before it."""
    picked: dict[str, float] = {}
    waiting = list(columns)
    while waiting and len(picked) < PICKED and residuals.loss > 0:
        tried = {each: residuals.corrected(each, columns[each]) for each in waiting}
        best, *waiting = sorted(tried, key=lambda each: tried[each].loss)[:SHORTLIST]
        if (gain := 1 - tried[best].loss / residuals.loss) < LEAST_GAIN:
            break
        picked[best], residuals = round(gain, 5), tried[best]
    return picked


def _ranges(values: Floats) -> Ints:
    """Number the ranges from 1. An unknown value gets 0."""
    known = values[np.isfinite(values)]
    states = np.unique(known)
    edges = (states[1:] + states[:-1]) / 2 if len(states) <= MAX_STATES else np.quantile(known, CUTS)
    return np.where(np.isfinite(values), np.searchsorted(edges, values) + 1, 0)
