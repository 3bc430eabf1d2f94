"""An update: keep the forecast that new values have reached, refit, learn from the errors, and raise alarms."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from telescope_core.arrays import Floats
from tspo.combining.distribution import Distribution
from tspo.errors import InputError, TspoWarning
from tspo.forecasting.collection import CollectionForecaster
from tspo.forecasting.columns import Columns
from tspo.forecasting.dataset import Dataset
from tspo.forecasting.finishing import Forecast, finish
from tspo.forecasting.forecaster import Forecaster
from tspo.forecasting.plan import Plan
from tspo.forecasting.record import FoldRecord
from tspo.forecasting.refitting import failure_notices, refit
from tspo.forecasting.track import BOUNDS, OVERRIDDEN, POINT, Track
from tspo.operating import alarms
from tspo.operating.backtesting import scale_of
from tspo.operating.learning import new_factors, new_weights
from tspo.operating.scores import OURS, SUMS, Score, scores_table, sums_of
from tspo.series import TimeSeries
from tspo.series.hierarchy import is_total

# A series keeps this many of its past forecasts whole, and any that reach further. This bounds an update's cost.
KEPT_FORECASTS = 26
FORECASTERS = {OURS: POINT, "overridden": OVERRIDDEN}


def update(stored: CollectionForecaster, data: Dataset) -> CollectionForecaster:
    """`data` has the stored series with their new values."""
    everyone = {each.series.id: each for each in (*stored.resting, *stored.forecasters)}
    plans = {name if stored.many else None: each.plan for name, each in everyone.items()}
    refitted = refit(replace(stored, plans=plans, forecasters=()), data, _foreseeable(data, plans))
    made, forecasters = _last_forecasts(stored), []
    for each in refitted.forecasters:
        if before := everyone.pop(each.series.id if stored.many else next(iter(everyone)), None):
            each = _continued(before, each, made.get(before.series.id), stored.columns)
        forecasters.append(each)
    levels, latest = (
        stored.structure.levels,
        {each.id: each for each in (*data.collection.series, *data.collection.delisted)},
    )
    resting = [
        replace(each, series=latest.get(name, each.series), members=(), record=None, overrides=())
        for name, each in everyone.items()
        if not is_total(each.series, levels)
    ]
    updated = refitted.with_fits(_learned(forecasters, stored.structure.is_pooled), data.collection)
    return replace(updated, resting=resting)


def _foreseeable(data: Dataset, plans: Mapping[str | None, Plan]) -> set[str | None] | None:
    """Give the ids whose covariates are known far enough ahead, if only some are. The others get a notice."""
    failed, everyone = {}, data.collection.series
    for series in everyone if data.collection.many else ():
        plan = plans.get(series.id) or next(iter(plans.values()))
        lengths = [len(each.values) for each in series.covariates if each.name in plan.inputs.ahead]
        if min(lengths, default=np.inf) < len(series) + plan.horizon:
            failed[str(series.id)] = f"Its covariates are not known for all {plan.horizon} steps ahead. Add those rows."
    if len(failed) in (0, len(everyone)):
        return None
    for notice in failure_notices(failed):
        warnings.warn(notice, TspoWarning, stacklevel=5)
    return {each.id for each in everyone if each.id not in failed}


def _last_forecasts(stored: CollectionForecaster) -> Mapping[str | None, Floats]:
    """Give each series' stored forecast as a row of its track."""
    try:
        drafts = stored.drafts(None, stored.panel())
    except InputError as error:
        warnings.warn(f"The last forecast cannot be scored, because it was not stored. {error}", TspoWarning, 4)
        return {}
    own = delivered = finish([replace(each, overrides=()) for each in drafts], stored.structure.hierarchy)
    if any(each.overrides for each in drafts):
        delivered = finish(drafts, stored.structure.hierarchy)
    wanted = [*_intervals(stored.columns).values()]
    return {
        each.series.id: np.column_stack([each.point, other.point, _reaches(each), each.quantiles(wanted)])
        for each, other in zip(own, delivered)
    }


def _reaches(forecast: Forecast) -> Floats:
    """A closed day says nothing about the intervals, and raises no alarm."""
    return np.where((forecast.low == forecast.high)[:, None], np.nan, forecast.reaches())


def _intervals(columns: Columns) -> dict[str, float]:
    return Columns(columns.levels).probabilities()


def _continued(before: Forecaster, after: Forecaster, made: Floats | None, columns: Columns) -> Forecaster:
    """Give the refitted forecaster the earlier one's track, record and overrides, and the forecast that it made."""
    series, offset = after.series, before.series.grid.offset_of(after.series.grid) or 0
    stop, weights = len(before.series) - offset, after.plan.ensemble.weights
    track = before.track.shifted(offset) if before.track else _new_track(weights, after.plan.horizon, columns)
    is_same = weights == before.plan.ensemble.weights
    record = before.record.shifted(offset, len(series)) if before.record and is_same else None
    track = track if is_same else replace(track, weights=weights)
    if made is not None and stop < len(series):
        track = _settled(_appended(track, stop, made), series)
        record = _with_fold(record, stop, [each.forecast for each in before.members]) if is_same else None
    if record is not None:
        record = replace(record, actual=after.plan.truth(series, record.stops.tolist(), record.actual.shape[1]))
    moved = (replace(each, position=each.position - offset) for each in before.overrides)
    return replace(after, record=record, track=track, overrides=tuple(it for it in moved if it.position >= len(series)))


def _new_track(weights: tuple[float, ...], horizon: int, columns: Columns) -> Track:
    made = np.empty((0, horizon, BOUNDS + len(_intervals(columns))))
    return Track(
        weights, np.empty(0, dtype=np.int64), made, np.empty(0), np.zeros((2, len(SUMS) + len(columns.levels)))
    )


def _appended(track: Track, stop: int, made: Floats) -> Track:
    return replace(
        track,
        stops=np.r_[track.stops, stop],
        made=np.concatenate([track.made, made[None]]),
        factors=np.r_[track.factors, track.factor],
        has_overrides=track.has_overrides or not np.array_equal(made[:, POINT], made[:, OVERRIDDEN]),
    )


def _settled(track: Track, series: TimeSeries) -> Track:
    """Replace the oldest forecasts by the sums of their errors, once all their steps are past."""
    is_old = (track.stops + track.made.shape[1] <= len(series)) & (np.arange(len(track.stops))[::-1] >= KEPT_FORECASTS)
    if not is_old.any():
        return track
    old, kept = (replace(track, stops=track.stops[it], made=track.made[it]) for it in (is_old, ~is_old))
    return replace(kept, factors=track.factors[~is_old], settled=_sums(old, series))


def _sums(track: Track, series: TimeSeries) -> Floats:
    """Give a row of `sums_of` for each of the `FORECASTERS`. The intervals are those of tspo's own forecast."""
    actual, made = alarms.truth_of(track, series.own_values), track.made
    bounds = {POINT: made[..., BOUNDS:], OVERRIDDEN: np.nan * made[..., BOUNDS:]}
    return track.settled + [sums_of(actual, made[..., it], made[..., POINT], bounds[it]) for it in FORECASTERS.values()]


def _with_fold(record: FoldRecord | None, stop: int, members: Sequence[Distribution]) -> FoldRecord:
    """Only the points are kept. A record that lacks a member cannot compare it, so it gives way to a new one."""
    stops, steered, points = np.array([stop]), 0, [each.point[None] for each in members]
    if record is not None and all(record.members):
        kept = record[-KEPT_FORECASTS:]
        stops, steered, steps = np.r_[kept.stops, stop], kept.steered, kept.actual.shape[1]
        points = [np.vstack([old.point, new[:, :steps]]) for old, new in zip(kept.members, points) if old]
    return FoldRecord(stops, np.full(points[0].shape, np.nan), tuple(map(Distribution, points)), steered)


def _learned(forecasters: Sequence[Forecaster], is_pooled: bool) -> list[Forecaster]:
    scores = [alarms.deviations(each.track, each) if each.track else None for each in forecasters]
    factors, learned = new_factors([each.track for each in forecasters], scores), []
    for each, weights, factor, own in zip(forecasters, new_weights(forecasters, is_pooled), factors, scores):
        if (track := each.track) is not None and own is not None and len(own):
            stretch = tuple(factor / track.factor * it for it in each.plan.errors.stretch)
            ensemble, errors = replace(each.plan.ensemble, weights=weights), replace(each.plan.errors, stretch=stretch)
            plan = replace(each.plan, ensemble=ensemble, errors=errors)
            if alarm := alarms.alarm_of(track, own, each):
                track = replace(track, alarm=alarm, alarm_length=len(each.series))
            plan = plan.chosen_on(each.series) if len(weights) > 1 else plan
            each = replace(each, plan=plan, track=replace(track, factor=factor))
        learned.append(each)
    return learned


def scores_of(pipeline: CollectionForecaster, by_series: bool = True) -> pd.DataFrame:
    """Score the forecasts that updates have reached. By series, `alarm` and its `reason` follow."""
    tracked = [(each, each.track) for each in (*pipeline.forecasters, *pipeline.resting) if each.track]
    has_overrides, scores = any(track.has_overrides for _, track in tracked), []
    for each, track in tracked:
        scale, is_sum = scale_of(each.series, each.plan), is_total(each.series, pipeline.structure.levels)
        for name, sums in zip(FORECASTERS, _sums(track, each.series)):
            if name == OURS or (track.has_overrides if by_series else has_overrides):
                scores.append(Score({"unique_id": each.series.id, "forecaster": name}, sums, scale, is_sum))
    keys = ["unique_id", "forecaster"] if by_series and pipeline.many else ["forecaster"]
    table = scores_table(scores, keys, [f"{each:g}" for each in pipeline.columns.levels])
    if not by_series:
        return table
    found = alarms_of(pipeline)
    reasons = [found.get(each) for each in table.get("unique_id", [None] * len(table))]
    reasons = [each if name == OURS else None for each, name in zip(reasons, table["forecaster"])]
    return table.assign(alarm=np.array([each is not None for each in reasons], dtype=bool), reason=reasons)


def alarms_of(pipeline: CollectionForecaster) -> dict[str | None, str | None]:
    """Give the reason of each alarm that is on, by the key of its series' plan."""
    tracks = zip(pipeline.plans, (each.track for each in pipeline.forecasters))
    return {name: track.alarm for name, track in tracks if track and alarms.is_on(track)}


def rows_of(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Give a table as JSON can hold it."""
    return table.astype(object).where(table.notna(), None).to_dict("records")
