"""The parts of a run's forecast and the importance of its inputs, as far as its workers make them in time."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tspo.errors import InputError
from tspo.evaluation.metrics import Metric
from tspo.evaluation.tasks import Job, modules_of
from tspo.executors.base import Executor, Outcome, Task
from tspo.executors.clock import Clock
from tspo.explaining.ablation import Ablate
from tspo.explaining.importance import Importance, ablations, has_inputs, importance_of, importance_table
from tspo.explaining.parts import explain, needs_members
from tspo.forecasting.collection import CollectionForecaster
from tspo.forecasting.forecaster import Forecaster
from tspo.run.budget.schedule import explaining_seconds
from tspo.run.settings import SearchSettings

FORMAT_VERSION = 1
# With more series than this, explaining them is left to whoever asks.
MAX_SERIES = 100
NO_TIME = "There was no time for it."


@dataclass(frozen=True)
class Explanation:
    """`parts` is the frame of `explain`. Where that or the `importance` is None, its reason says why."""

    parts: pd.DataFrame | None = None
    importance: Importance | None = None
    parts_reason: str | None = NO_TIME
    importance_reason: str | None = NO_TIME

    def to_plain(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "parts": None if self.parts is None else _by_series(self.parts),
            "parts_reason": self.parts_reason,
            "importance": self.importance,
            "importance_reason": self.importance_reason,
        }


def _by_series(parts: pd.DataFrame) -> list[dict[str, Any]]:
    groups = parts.groupby("unique_id", sort=False) if "unique_id" in parts else [(None, parts)]
    return [
        {"id": name, "columns": {column: each[column].tolist() for column in each if column != "unique_id"}}
        for name, each in groups
    ]


@dataclass(frozen=True, eq=False)
class Explain:
    """The user's own models come with the job."""

    pipeline: CollectionForecaster

    @property
    def modules(self) -> Collection[str]:
        plans = [each.plan for each in self.pipeline.forecasters if needs_members(each.plan)]
        return {name for plan in plans for name in modules_of(plan)}

    def __call__(self, job: Job) -> pd.DataFrame:
        parts = explain(replace(self.pipeline, own=job.own), None, None)
        if not np.isfinite(parts.select_dtypes("number")).all(axis=None):
            raise ArithmeticError("the parts are not finite")
        return parts


def seconds_to_explain(forecasters: Sequence[Forecaster], telescope_seconds: float, clock: Clock, end: float) -> float:
    """The seconds to keep back, where Telescope took `telescope_seconds` for each series."""
    if len(forecasters) > MAX_SERIES and not has_inputs(forecasters):
        return 0.0
    count, asks_members = min(len(forecasters), MAX_SERIES), any(needs_members(each.plan) for each in forecasters)
    return explaining_seconds(clock, end, telescope_seconds * count, asks_members)


def metric_of(settings: SearchSettings, forecasters: Sequence[Forecaster]) -> Metric:
    return settings.metric_for([each.plan.usual_values(each.series) for each in forecasters[:MAX_SERIES]])


def explain_run(
    pipeline: CollectionForecaster,
    searched: Mapping[int, Forecaster],
    settings: SearchSettings,
    job: Job,
    executor: Executor,
    clock: Clock,
    end: float,
) -> Explanation:
    """`searched` has the job's forecasters, by index. It stops when the clock shows `end` seconds left."""
    # A task in this process could not be cut short.
    can_stop = clock.budget is None or executor.has_workers
    tasks = ablations(searched)
    whole = [Explain(_to_send(pipeline))] if len(pipeline.forecasters) <= MAX_SERIES else []
    wanted: list[Task] = [*whole, *tasks]
    done: Mapping[Any, Outcome] = dict(
        executor.run(wanted, lambda: clock.interrupted or clock.left <= end, None) if can_stop and wanted else ()
    )
    found = Explanation(parts_reason=NO_TIME if whole else f"A run explains up to {MAX_SERIES} series.")
    if whole and (outcome := done.get(whole[0])):
        found = replace(found, parts=outcome.value, parts_reason=outcome.error)
    if not has_inputs(pipeline.forecasters):
        return replace(found, importance_reason="There is no covariate, holiday or event.")
    try:
        finished = [(each, done[each]) for each in tasks if each in done]
        importance = importance_of(job.series, finished, metric_of(settings, pipeline.forecasters))
    except InputError as error:
        return replace(found, importance_reason=str(error) if len(finished) == len(tasks) else NO_TIME)
    return replace(found, importance=importance, importance_reason=None)


def _to_send(pipeline: CollectionForecaster) -> CollectionForecaster:
    """Leave out the records, and the fitted states that will not be asked."""
    forecasters = []
    for each in pipeline.forecasters:
        members = each.members if needs_members(each.plan) else tuple(replace(it, state=b"") for it in each.members)
        forecasters.append(Forecaster(each.plan, each.series, members))
    return replace(pipeline, forecasters=forecasters, own={})


def measure_importance(pipeline: CollectionForecaster, settings: SearchSettings) -> pd.DataFrame:
    """Measure it in this process, however long that takes."""
    if not has_inputs(pipeline.forecasters):
        return importance_table(None)
    job = Job(tuple(pipeline.series), settings.seed, pipeline.own, pipeline.device)
    done: list[tuple[Ablate, Outcome]] = list(Executor(job).run(ablations(dict(enumerate(pipeline.forecasters)))))
    try:
        return importance_table(importance_of(job.series, done, metric_of(settings, pipeline.forecasters)))
    except InputError as error:
        return importance_table(None, f"The importance could not be measured. {error}")
