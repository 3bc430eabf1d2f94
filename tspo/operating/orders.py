"""Order quantities: enough to last until the next order arrives, as often as the service level asks."""

import math
from typing import Any

import pandas as pd

from tspo.forecasting.collection import CollectionForecaster
from tspo.operating.overriding import with_overrides
from tspo.paths.tables import Totals
from tspo.preparation.stages.inputs import require_future
from tspo.reading.planning import read_items

# A need that exceeds whole packs by less than this share of one is an error of rounding.
ROUNDING = 1e-9


def order(pipeline: CollectionForecaster, source: Any, future: Any, overrides: Any) -> pd.DataFrame:
    """Give a row for each item. `demand` is the forecast of its lead time and review period together."""
    items, notices = read_items(source, pipeline.panel(), pipeline.reading_hints.get("id_column"))
    longest = max(each.steps for each in items)
    for forecaster, series in zip(pipeline.forecasters, pipeline.panel(future)):
        require_future(series, forecaster.plan.inputs, longest, "the longest lead time and review period in --items")
    forecasts = with_overrides(pipeline, overrides, longest).forecasts(longest, future)
    totals, rows = Totals(pipeline, [forecasts[each.series] for each in items]), []
    for place, item in enumerate(items):
        forecast = forecasts[item.series]
        demand, (level,) = forecast.point[: item.steps].sum(), totals.quantiles(place, item.steps, [item.service_level])
        packs = max(math.ceil((level - item.stock) / item.pack - ROUNDING), 0)
        name = forecast.series.name if forecast.series.id is None else forecast.series.id
        rows.append((name, demand, level - demand, packs * item.pack))
    table = pd.DataFrame(rows, columns=["unique_id", "demand", "safety_stock", "order"])
    if all(each.pack.is_integer() for each in items):
        table["order"] = table["order"].astype(int)
    table.attrs["notices"] = [*notices, *pipeline.notices(totals.forecasts, totals.notices)]
    return table
