"""The truth of every fold. It stays in the main process: what forecasts never holds it."""

from collections.abc import Mapping, Sequence

import numpy as np

from telescope_core.arrays import Floats, Ints
from tspo.combining.calibration import PRIOR_GROWTH, QUANTILE_OVER_MEAN
from tspo.combining.distribution import Distribution, t_quantiles
from tspo.evaluation.folds import Block
from tspo.evaluation.metrics import Metric, mase_scale
from tspo.forecasting.ensemble import Bounds
from tspo.forecasting.forecaster import truth
from tspo.series import TimeSeries

# Series of one file share their good and bad years, so their gains at one time are taken to correlate this much.
SHARED_LUCK = 0.15


class Scorer:
    """Its rows are the folds of `blocks`, in order. `cycles` has each series' period for MASE."""

    def __init__(
        self,
        series: Sequence[TimeSeries],
        blocks: Sequence[Block],
        horizon: int,
        metric: Metric,
        cycles: Mapping[int, int],
        bounds: Bounds,
    ) -> None:
        self.blocks, self.horizon, self.metric = tuple(blocks), horizon, metric
        self.actual = np.vstack([truth(series[block.series].values, block.stops, horizon) for block in blocks])
        metric.check(self.actual)
        folds = [(block, stop) for block in blocks for stop in block.stops]
        pasts = [series[block.series].values[block.first : stop] for block, stop in folds]
        self.stops = np.array([stop for _, stop in folds])
        self.series = np.array([block.series for block, _ in folds])
        self.scale = np.array([mase_scale(past, cycles[block.series]) for past, (block, _) in zip(pasts, folds)])
        self._low, self._high = np.array([bounds.limits(past) for past in pasts]).T
        # How many horizons each fold lies before the last one of its series.
        self.ages = np.array([len(series[block.series]) - stop for block, stop in folds]) / horizon - 1
        self.rows = np.arange(len(folds))
        self.block_rows = np.split(self.rows, np.cumsum([len(block.stops) for block in blocks])[:-1])

    def bounded(self, forecast: Floats) -> Floats:
        return np.clip(forecast, _by_fold(self._low, forecast), _by_fold(self._high, forecast))

    def scored_part(self, forecast: Distribution) -> Floats:
        """What the metric compares with the truth: the points, or the quantiles on a last axis."""
        if not self.metric.scores_quantiles:
            return forecast.point
        if forecast.offsets is not None:
            return forecast.quantiles(self.metric.quantiles)
        return forecast.point[..., None] + self._spread(forecast.point)

    def _spread(self, point: Floats) -> Floats:
        """Offsets for a model that has only points. A fold gets them from its errors on the others, each side apart."""
        shape = self.scale[:, None] * np.arange(1, self.horizon + 1) ** PRIOR_GROWTH
        errors = (self.actual - self.bounded(point)) / shape
        known, places = np.isfinite(errors), t_quantiles(self.metric.quantiles)
        sums = np.where(known[..., None], np.maximum(errors[..., None] * np.sign(places), 0), 0).sum(axis=1)
        counts = known.sum(axis=1, keepdims=True)
        # One side holds half of the errors' size.
        sizes = 2 * (sums.sum(axis=0) - sums) / np.maximum(counts.sum() - counts, 1)
        return shape[..., None] * (QUANTILE_OVER_MEAN * sizes * places)[:, None, :]

    def errors(self, forecast: Floats, rows: Ints | None = None) -> Floats:
        """The metric on each of these folds; infinite where it is not a number. `forecast` has every fold's row.

        It is a `scored_part`, or a combination of several.
        """
        rows = self.rows if rows is None else rows
        actual, bounded, scale = self.actual[rows], self.bounded(forecast)[rows], self.scale[rows]
        if not np.isfinite(bounded).all():
            return np.full(len(rows), np.inf)
        return np.nan_to_num(self.metric(actual, bounded, scale), nan=np.inf, posinf=np.inf)

    def error(self, forecast: Floats, rows: Ints | None = None) -> float:
        return float(self.errors(forecast, rows).mean())

    def windows(self, rows: Ints | None = None) -> float:
        """How many independent windows these folds amount to: overlaps count once, and further series less."""
        rows = self.rows if rows is None else rows
        gaps = np.where(np.diff(self.series[rows]) == 0, np.diff(self.stops[rows]), self.horizon)
        count = min(len(rows), 1) + np.minimum(gaps, self.horizon).sum() / self.horizon
        return float(count / (1 + SHARED_LUCK * max(len(set(self.series[rows])) - 1, 0)))


def _by_fold(values: Floats, like: Floats) -> Floats:
    return values.reshape(-1, *[1] * (like.ndim - 1))
