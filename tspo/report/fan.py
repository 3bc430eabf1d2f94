"""The quantiles that the report draws beside those of forecast.csv."""

from collections.abc import Mapping
from dataclasses import replace

from telescope_core.arrays import Floats
from tspo.forecasting.collection import CollectionForecaster
from tspo.forecasting.columns import Columns
from tspo.forecasting.ensemble import Bounds
from tspo.forecasting.forecaster import Forecaster
from tspo.series.hierarchy import is_total

LEVELS = (25, 50, 80, 95)


class Fan:
    """It gives what `predict` would at these levels, but for one series at a time: only a few get charts."""

    def __init__(self, collection: CollectionForecaster) -> None:
        self._hierarchy = hierarchy = collection.structure.hierarchy
        leaves = [each for each in collection.forecasters if hierarchy and not is_total(each.series, hierarchy.levels)]
        is_floored = all(each.plan.bounds.limits(each.series.values)[0] >= 0 for each in leaves)
        self._bounds_of_totals = Bounds(0.0 if is_floored else None)

    def columns(self, pipeline: Forecaster, given: Mapping[str, Floats], drawn: list[str]) -> dict[str, Floats]:
        """The bounds of the levels that are not `drawn` already. `given` are the forecast's columns."""
        forecast = pipeline.stored_forecast()
        if self._hierarchy:
            forecast = forecast.moved(given["forecast"])
            if is_total(pipeline.series, self._hierarchy.levels):
                pipeline = replace(pipeline, plan=replace(pipeline.plan, bounds=self._bounds_of_totals))
        return pipeline.table(forecast, Columns(tuple(each for each in LEVELS if str(each) not in drawn)))[0]
