"""A method fitted to every series of a collection."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from tspo.errors import InputError
from tspo.executors.base import attempt
from tspo.forecasting.collection import CollectionForecaster, Structure, warn_of_failures
from tspo.forecasting.columns import Columns
from tspo.forecasting.dataset import Dataset
from tspo.forecasting.ensemble import Ensemble
from tspo.forecasting.forecaster import SERIES_TOGETHER, Forecaster, calibrated
from tspo.forecasting.salvage import telescope_or_stand_in, warn_once
from tspo.methods.registry import METHODS, Method
from tspo.preparation.workbench import Workbench
from tspo.series import TimeSeries


@dataclass(frozen=True)
class _FitMethod:
    method: Method
    data: Dataset
    horizon: int | None
    device: str
    modules = ()

    def __call__(self, group: Sequence[TimeSeries]) -> list[Forecaster]:
        wanted, said = [], []
        for series in group:
            bench, notices = Workbench(series, given=self.data.periods, device=self.device), list[str]()
            steps = self.data.plan(series, Ensemble(()), self.horizon).horizon
            plan = self.data.plan(series, self.method(bench, len(series), steps, notices.append), steps)
            wanted.append((calibrated(plan, bench, {}), bench))
            said.append(replace(series, notices=(*series.notices, *notices)))
        return [replace(each, series=series) for each, series in zip(Forecaster.fit_together(wanted, {}), said)]


def _always(ensemble: Ensemble) -> Method:
    return lambda *_: ensemble


def fit_method(method: Method, data: Dataset, horizon: int | None, device: str) -> CollectionForecaster:
    if method is METHODS["telescope"]:
        method = _always(Ensemble((telescope_or_stand_in(warn_once()),)))
    fit, collection = _FitMethod(method, data, horizon, device), data.collection
    if not collection.many:
        return CollectionForecaster.of(fit(collection.series), False, Columns(), {}, device, Structure())
    forecasters, failed = [], {}
    for start in range(0, len(collection.series), SERIES_TOGETHER):
        group = collection.series[start : start + SERIES_TOGETHER]
        if (together := attempt(fit, group)).error is None:
            forecasters += together.value
            continue
        for series in group:
            if (alone := attempt(fit, [series])).error is None:
                forecasters += alone.value
            else:
                failed[str(series.id)] = alone.error
    if not forecasters:
        raise InputError(next(iter(failed.values())))
    warn_of_failures(collection.failed | failed)
    return CollectionForecaster.of(forecasters, True, Columns(), {}, device, Structure.of(collection))
