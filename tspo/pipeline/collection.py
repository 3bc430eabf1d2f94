"""The plans of a collection's series, and their fits: what a user's pipeline holds."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tspo.errors import InputError, TspoWarning
from tspo.pipeline.columns import Columns
from tspo.pipeline.ensemble import Ensemble
from tspo.pipeline.forecaster import SERIES_TOGETHER, Forecaster, calibrated
from tspo.pipeline.models.registry import OwnModels
from tspo.pipeline.plan import Plan
from tspo.pipeline.preparation import Workbench
from tspo.pipeline.telescope import TELESCOPE
from tspo.reading.collection import with_future
from tspo.series import Collection, TimeSeries, check_horizon

# New points warn when their mean error is this many times half the 80% interval: about four times the expected error.
DRIFT_FACTOR = 2.5
UNUSED_FUTURE = "This pipeline cannot use the future of"


@dataclass(frozen=True, eq=False)
class CollectionForecaster:
    """`plans` go by the series' id, or by None for a single series. A recipe without data has no `forecasters`.

    `device` is not stored.
    """

    plans: Mapping[str | None, Plan]
    forecasters: Sequence[Forecaster]
    columns: Columns
    own: OwnModels
    device: str = "auto"

    @classmethod
    def of(
        cls, forecasters: Sequence[Forecaster], many: bool, columns: Columns, own: OwnModels, device: str
    ) -> "CollectionForecaster":
        return cls(
            {each.series.id if many else None: each.plan for each in forecasters}, forecasters, columns, own, device
        )

    @property
    def many(self) -> bool:
        return None not in self.plans

    @property
    def series(self) -> list[TimeSeries]:
        return [each.series for each in self.forecasters]

    def predict(self, horizon: int | None = None, future: Any = None, columns: Columns | None = None) -> pd.DataFrame:
        if not self.forecasters:
            raise InputError("This pipeline is a recipe without data. Give it a series with --series, or `refit`.")
        siblings = self.series
        tables, indexes, ids = [], [], []
        notices: dict[str, list[str | None]] = {}
        for each in self.forecasters:
            steps = each.plan.horizon if horizon is None else check_horizon(horizon)
            series = each.series if future is None else with_future(each.series, future)
            forecast = each.forecast(steps, Workbench(series, siblings=siblings, device=self.device), self.own)
            table, said = each.table(forecast, columns or self.columns)
            tables.append(table)
            indexes.append(each.series.grid.index(len(each.series), len(each.series) + steps))
            ids += [each.series.id] * steps
            for notice in (*series.notices, *said, *_unused_futures(each.plan, series)):
                notices.setdefault(notice, []).append(each.series.id)
        frame = pd.DataFrame({name: np.concatenate([each[name] for each in tables]) for name in tables[0]})
        frame.index = indexes[0].append(indexes[1:]) if len(indexes) > 1 else indexes[0]
        if self.many:
            frame.insert(0, "unique_id", ids)
        frame.attrs["notices"] = [about(named) + notice if self.many else notice for notice, named in notices.items()]
        for notice in [each for each in frame.attrs["notices"] if UNUSED_FUTURE in each]:
            warnings.warn(notice, TspoWarning, stacklevel=3)
        return frame

    def reading(self, options: dict[str, Any]) -> dict[str, Any]:
        """These options, asking also for the covariates that the recipes use."""
        inputs = next(iter(self.plans.values())).inputs
        names = [*inputs.ahead, *inputs.lagged]
        return {"covariates": names} | options if names else options

    def refit(self, collection: Collection) -> "CollectionForecaster":
        earlier = {each.series.id if self.many else None: each for each in self.forecasters}
        forecasters, waiting, unknown = [], [], []
        for series in collection.series:
            name = series.id if self.many else None
            bench = Workbench(series, siblings=collection.series, device=self.device)
            if name in self.plans:
                waiting.append((self.plans[name], bench))
            elif name is None:
                raise InputError("This pipeline forecasts several series by their ids. Give data with an id column.")
            else:
                plan = replace(next(iter(self.plans.values())), ensemble=Ensemble((TELESCOPE,)))
                waiting.append((calibrated(plan, bench, self.own), bench))
                unknown.append(name)
            if len(waiting) == SERIES_TOGETHER or series is collection.series[-1]:
                forecasters += Forecaster.fit_together(waiting, self.own)
                waiting = []
            if name in earlier and (name is not None or not collection.many):
                _warn_of_drift(earlier[name], series)
        if unknown:
            warnings.warn(about(unknown) + "not in the pipeline, so forecast by Telescope.", TspoWarning, stacklevel=4)
        warn_of_failures(collection.failed)
        return self.of(forecasters, collection.many, self.columns, self.own, self.device)


def _unused_futures(plan: Plan, series: TimeSeries) -> list[str]:
    return [
        f"{UNUSED_FUTURE} {each.name!r}: it was made without one, and knows that covariate only through its past. "
        "Search again with --future."
        for each in series.covariates
        if each.name in plan.inputs.lagged and len(each.values) > len(series)
    ]


def about(ids: Sequence[str | None]) -> str:
    """The opening of a notice that concerns these series."""
    more = f" and {len(ids) - 3} more" if len(ids) > 3 else ""
    return f"Series {', '.join(map(repr, ids[:3]))}{more}: "


def warn_of_failures(failed: Mapping[str, str]) -> None:
    for reason in dict.fromkeys(failed.values()):
        ids = [name for name, why in failed.items() if why == reason]
        warnings.warn(f"{about(ids)}no forecast. {reason}", TspoWarning, stacklevel=5)


def _warn_of_drift(earlier: Forecaster, series: TimeSeries) -> None:
    old, offset = earlier.series, earlier.series.grid.offset_of(series.grid)
    if offset is None or offset > len(old):
        return
    new = series.values[len(old) - offset :][: earlier.plan.horizon]
    if not (known := np.isfinite(new)).any():
        return
    expected = earlier.stored_forecast()[: len(new)].within(*earlier.plan.bounds.limits(old.values))
    forecast = expected.point
    error = np.abs(new - forecast)[known].mean()
    half = np.diff(earlier.plan.errors.spread(old.values, expected).quantiles([0.1, 0.9]))[known].mean() / 2
    # A single point is often far out by chance.
    if error > DRIFT_FACTOR * (1 + 1 / known.sum()) * half + 1e-9 * np.abs(forecast).max():
        warnings.warn(
            f"{about([series.id]) if series.id is not None else ''}The mean error on the {known.sum()} new points is "
            f"{error:.4g}, far above the expected {half / 1.55:.4g}. The series may have changed: search again.",
            TspoWarning,
            stacklevel=5,
        )
