"""The truth of every fold. It stays in the main process, so that no model can see it."""

from collections.abc import Mapping, Sequence

import numpy as np

from telescope_core.arrays import Floats, Ints
from tspo.combining.distribution import Distribution
from tspo.combining.evidence import independent, windows_of
from tspo.evaluation.folds import Block
from tspo.evaluation.metrics import Metric, mase_scale
from tspo.forecasting.calibrating import shared_errors, with_errors
from tspo.forecasting.ensemble import Ensemble
from tspo.forecasting.forecaster import Forecaster
from tspo.forecasting.plan import Plan
from tspo.forecasting.record import FoldRecord
from tspo.series import TimeSeries


class Scorer:
    """Its rows are the folds of `blocks`, in order. `plans` and `cycles`, the periods for MASE, go by series."""

    def __init__(
        self,
        series: Sequence[TimeSeries],
        plans: Mapping[int, Plan],
        blocks: Sequence[Block],
        horizon: int,
        metric: Metric,
        cycles: Mapping[int, int],
    ) -> None:
        self.blocks, self.horizon, self.metric = tuple(blocks), horizon, metric
        self._plans, self._series, self.cycles = plans, series, cycles
        self.actual = np.vstack([plans[it.series].truth(series[it.series], it.stops, horizon) for it in blocks])
        folds = [(block, stop) for block in blocks for stop in block.stops]
        pasts = [series[block.series].values[block.first : stop] for block, stop in folds]
        self.stops = np.array([stop for _, stop in folds])
        self.series = np.array([block.series for block, _ in folds])
        self.scale = np.array([mase_scale(past, cycles[block.series]) for past, (block, _) in zip(pasts, folds)])
        self._limits = np.array([plans[block.series].bounds.limits(past) for past, (block, _) in zip(pasts, folds)]).T
        # This is how many horizons each fold lies before the last one of its series.
        self.ages = np.array([len(series[block.series]) - stop for block, stop in folds]) / horizon - 1
        self.rows = np.arange(len(folds))
        self.block_rows = np.split(self.rows, np.cumsum([len(block.stops) for block in blocks])[:-1])
        self.series_rows = {index: self.rows[self.series == index] for index in dict.fromkeys(self.series.tolist())}

    def forecasters(self, ensemble: Ensemble, members: Sequence[Distribution | None]) -> list[Forecaster]:
        """An unfitted forecaster for each series, whose record holds its rows of these members' forecasts."""
        record = FoldRecord(self.stops, self.actual, tuple(members), len(self.rows))
        return [
            Forecaster(self._plans[index].with_ensemble(ensemble), self._series[index], (), record[rows])
            for index, rows in self.series_rows.items()
        ]

    def delivered(self, forecasters: Sequence[Forecaster]) -> Floats:
        """What the metric scores of their finished forecasts: the points, or the quantiles on a last axis."""
        made, metric = [each.on_folds() for each in forecasters], self.metric
        return np.concatenate([it.quantiles(metric.quantiles) if metric.scores_quantiles else it.point for it in made])

    def scored_part(self, forecast: Distribution) -> Floats:
        """What the metric would score if this forecast were delivered alone. `errors` applies the bounds."""
        if not self.metric.scores_quantiles:
            return forecast.point
        some = next(iter(self._plans.values())).ensemble.recipes[:1]
        forecasters = self.forecasters(Ensemble(some), [forecast])
        errors = shared_errors(forecasters, self.windows())
        return self.delivered([with_errors(each, errors) for each in forecasters])

    def errors(self, forecast: Floats, rows: Ints | None = None) -> Floats:
        """The metric on each of these folds, or infinity where it is not a number.

        `forecast` has a row for every fold. It is a `scored_part`, or a combination of several.
        """
        rows = self.rows if rows is None else rows
        bounded = np.clip(forecast[rows].T, *self._limits[:, rows]).T
        if not np.isfinite(bounded).all():
            return np.full(len(rows), np.inf)
        return np.nan_to_num(self.metric(self.actual[rows], bounded, self.scale[rows]), nan=np.inf, posinf=np.inf)

    def error(self, forecast: Floats, rows: Ints | None = None) -> float:
        return float(self.errors(forecast, rows).mean())

    def windows(self, rows: Ints | None = None) -> float:
        """How many independent windows these folds amount to: overlaps count once, and further series less."""
        rows = self.rows if rows is None else rows
        by_series = np.split(self.stops[rows], np.flatnonzero(np.diff(self.series[rows])) + 1)
        return independent(sum(windows_of(each, self.horizon) for each in by_series), len(by_series))
