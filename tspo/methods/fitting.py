"""A method fitted to every series of a collection."""

from collections.abc import Collection
from dataclasses import replace

from tspo.forecasting.calibrating import calibrated
from tspo.forecasting.collection import CollectionForecaster
from tspo.forecasting.dataset import Dataset
from tspo.forecasting.ensemble import Ensemble
from tspo.forecasting.forecaster import Forecaster
from tspo.forecasting.refitting import fit_collection
from tspo.methods.registry import Method
from tspo.preparation.workbench import Workbench


def fit_method(
    method: Method, horizon: int | None, device: str, data: Dataset, ids: Collection[str | None] | None = None
) -> CollectionForecaster:
    """Fit it to the series with these `ids`, or to all."""

    def planner(bench: Workbench) -> Forecaster:
        series, notices = bench.series, list[str]()
        steps = data.plan(series, Ensemble(()), horizon).horizon
        plan = data.plan(series, method(bench, len(series), steps, notices.append), steps)
        return replace(calibrated(plan, bench, {}), series=replace(series, notices=(*series.notices, *notices)))

    return fit_collection(CollectionForecaster(device=device), data, planner, ids)
