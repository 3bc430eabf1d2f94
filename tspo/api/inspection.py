"""How a source was read."""

from typing import Any

from tspo.api.options import read_data
from tspo.forecasting.dataset import Dataset
from tspo.pipeline.fitting import quietly
from tspo.preparation.workbench import Workbench
from tspo.recipe import Inputs, Scheme
from tspo.series import TimeSeries, describe


def _periods(series: TimeSeries, data: Dataset) -> list[int]:
    """The user's, or those that a forecast would find."""
    if data.periods is not None:
        return sorted(period for period in data.periods if period > 1)
    scheme = Scheme(inputs=data.with_stretches(Inputs(holidays=data.holidays), series), diagnose=True)
    with quietly():
        return sorted(Workbench(series).annotations(scheme).periods)


def inspect(series: Any, options: dict[str, Any]) -> dict[str, Any]:
    """The facts of one series; for several, a list of them under "series"."""
    data = read_data(series, options)
    found = [describe(each) | {"periods": _periods(each, data)} for each in data.collection.series]
    if not data.collection.many:
        return found[0]
    collection = data.collection
    return {
        "n_series": len(found),
        "series": found,
        "failed_series": collection.failed,
        "notices": list(collection.notices),
    }
