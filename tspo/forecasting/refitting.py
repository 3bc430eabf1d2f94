"""Fitting a collection without a search. A method, a stored pipeline and a backtest all come through here."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from collections.abc import Collection as Several

import numpy as np

from tspo.combining.calibration import QUANTILE_OVER_MEAN
from tspo.errors import InputError, TspoWarning
from tspo.executors.batches import together_or_alone
from tspo.forecasting.borrowing import Newcomers
from tspo.forecasting.calibrating import calibrated
from tspo.forecasting.collection import CollectionForecaster, about
from tspo.forecasting.dataset import Dataset
from tspo.forecasting.finishing import Draft, finish
from tspo.forecasting.forecaster import Forecaster, fit_together
from tspo.forecasting.salvage import salvaged, warn_once
from tspo.preparation.panel import Panel
from tspo.preparation.workbench import Workbench
from tspo.series import TimeSeries

# This many series are fitted together: enough to fill a pretrained model's batches, and few enough to hold.
SERIES_TOGETHER = 16
# A refit warns if its new points missed by this many times half the 80% interval, or about four times the usual error.
DRIFT_FACTOR = 2.5

# It gives the unfitted forecaster for a workbench's series.
Planner = Callable[[Workbench], Forecaster]


def fit_collection(
    like: CollectionForecaster, data: Dataset, planner: Planner, ids: Several[str | None] | None = None
) -> CollectionForecaster:
    """Fit the series with these `ids`, or all. One that fails costs the others nothing, and gets a warning.

    The result has the columns, the user's models and the method of reconciling of `like`.
    """
    collection, panel = data.collection, Panel(data.collection.series)

    def fit(group: Sequence[TimeSeries]) -> list[Forecaster]:
        benches = [Workbench(each, panel=panel, given=data.periods, device=like.device) for each in group]
        return fit_together([(planner(bench), bench) for bench in benches], like.own)

    wanted, forecasters, failed = [each for each in panel if ids is None or each.id in ids], [], {}
    for start in range(0, len(wanted), SERIES_TOGETHER):
        group = wanted[start : start + SERIES_TOGETHER]
        for series, found in zip(group, together_or_alone(fit, group) if collection.many else fit(group)):
            if isinstance(found, str):
                failed[str(series.id)] = found
            else:
                forecasters.append(found)
    if not forecasters:
        raise InputError(next(iter(failed.values())))
    for notice in failure_notices(collection.failed | failed):
        warnings.warn(notice, TspoWarning, stacklevel=5)
    return like.with_fits(forecasters, collection)


def failure_notices(failed: dict[str, str]) -> list[str]:
    """`failed` has the reason why each of these series got no forecast."""
    reasons = {
        reason: [name for name, why in failed.items() if why == reason] for reason in dict.fromkeys(failed.values())
    }
    return [f"{about(ids)}no forecast. {reason}" for reason, ids in reasons.items()]


def refit(stored: CollectionForecaster, data: Dataset, ids: Several[str | None] | None = None) -> CollectionForecaster:
    """The same recipes, fitted to this data. A series that the pipeline has not seen learns from the others."""
    if stored.many and not data.collection.many and data.collection.series[0].id is None:
        raise InputError("This pipeline forecasts several series by their ids. Give data with an id column.")
    earlier, warn = {each.series.id: each for each in stored.forecasters}, warn_once()
    newcomers, unknown = (
        Newcomers(stored.plans.values(), stored.structure.is_pooled),
        defaultdict[str, dict[str | None, None]](dict),
    )

    def planner(bench: Workbench) -> Forecaster:
        series = bench.series
        if (plan := stored.plans.get(series.id if stored.many else None)) is None:
            plan = newcomers.plan(bench.panel, bench.panel.indexes[series.id])
            unknown["with what the other series teach" if plan else "by Telescope"][series.id] = None
        wanted = salvaged(data.amended(plan or newcomers.telescope(), series), bench, stored.many, warn)
        if plan is None:
            return calibrated(wanted, bench, stored.own)
        before = earlier.get(series.id)
        offset = before.series.grid.offset_of(series.grid) if before else None
        if before and before.record and offset is not None and wanted.ensemble.weights == plan.ensemble.weights:
            return Forecaster(wanted, series, (), before.record.shifted(offset, len(series)))
        return Forecaster(wanted, series)

    refitted = fit_collection(stored, data, planner, ids)
    for how, named in unknown.items():
        warnings.warn(f"{about([*named])}not in the pipeline, so forecast {how}.", TspoWarning, stacklevel=4)
    return refitted


def warn_of_drift(stored: CollectionForecaster, refitted: CollectionForecaster) -> None:
    """Warn of each series whose new points lie far from the stored forecast."""
    earlier = {each.series.id if stored.many else None: each for each in stored.forecasters}
    for series in refitted.series if stored.many or not refitted.many else ():
        before = earlier.get(series.id if stored.many else None)
        if not before or (offset := before.series.grid.offset_of(series.grid)) is None or offset > len(before.series):
            continue
        new = series.values[len(before.series) - offset :][: before.plan.horizon]
        if not (known := np.isfinite(new)).any():
            continue
        draft = Draft(before.plan, before.series, [each.forecast[: len(new)] for each in before.members])
        expected = finish([draft])[0]
        error, half = np.abs(new - expected.point)[known].mean(), expected.width()[known].mean() / 2
        # A single point is often far out by chance.
        if error > DRIFT_FACTOR * (1 + 1 / known.sum()) * half + 1e-9 * np.abs(expected.point).max():
            warnings.warn(
                f"{about([series.id]) if series.id is not None else ''}The mean error on the {known.sum()} new points "
                f"is {error:.4g}, far above the expected {half / QUANTILE_OVER_MEAN:.4g}. The series may have changed: "
                "search again.",
                TspoWarning,
                stacklevel=4,
            )
