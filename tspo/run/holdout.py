"""A search that keeps the end of its data out of every choice, scores itself there, and then refits on all."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tspo.errors import InputError
from tspo.evaluation.tasks import Job, modules_of
from tspo.forecasting.collection import CollectionForecaster
from tspo.forecasting.dataset import Dataset
from tspo.forecasting.ensemble import Ensemble
from tspo.forecasting.forecaster import Forecaster
from tspo.forecasting.plan import TOO_SHORT
from tspo.forecasting.refitting import refit
from tspo.methods.fitting import fit_method
from tspo.methods.registry import METHODS
from tspo.operating.backtesting import Window, cut, windows_table
from tspo.operating.scores import score
from tspo.operating.updating import rows_of
from tspo.pipeline.telescope import TELESCOPE
from tspo.preparation.panel import Panel
from tspo.run.resources import Resources
from tspo.run.result import RunState, collected
from tspo.run.search.answer import Answer
from tspo.run.settings import Request

BASELINE = "snaive"


def before_the_end(request: Request, steps: int) -> Dataset:
    """Give the data without the last `steps` of each timeline. The covariates that are known ahead stay so."""
    data, panel, plans = request.data, Panel(request.data.collection.series), {}
    for index, series in enumerate(panel):
        try:
            plans[index] = data.plan(series, Ensemble((TELESCOPE,)), request.search.horizon)
        except InputError:
            if not data.collection.many:
                raise
    ends = [int((each.starts + each.lengths).max()) for each in panel.timelines]
    stops = {index: ends[panel.place(index)[0]] - steps - panel.start(index) for index in plans}
    if (longest := max(stops.values(), default=0)) <= TOO_SHORT:
        raise InputError(
            f"--holdout {steps} leaves {max(longest, 0)} values, and a search needs over {TOO_SHORT}. Hold out fewer."
        )
    return cut(data, plans, stops)


@dataclass(frozen=True, eq=False)
class Refit:
    """It fits a pipeline's recipes to other data, and gives the forecasters. The user's models come with the job."""

    pipeline: CollectionForecaster
    data: Dataset

    @property
    def modules(self) -> Collection[str]:
        return {name for plan in self.pipeline.plans.values() for name in modules_of(plan)}

    def __call__(self, job: Job) -> CollectionForecaster:
        return replace(refit(replace(self.pipeline, own=job.own), self.data), own={})


def finish_holdout(whole: Request, searched: Request, resources: Resources, state: RunState, end: float) -> None:
    """Put the answers for the `whole` data into `state`, with the scores on the steps that the search did not see."""
    clock, steps, data = resources.clock, whole.search.holdout or 0, whole.data
    resources.progress.update("refitting on all values", 1.0)
    answers = {each.pipeline.series.id: each for each in state.answers.values()}
    first = collected(searched, state, [each.pipeline for each in answers.values()])
    pipeline = _unfitted(first)
    winner = _unfitted(collected(searched, state, [each.winner for each in answers.values()]))
    horizon = min(each.horizon for each in first.plans.values())
    later = [Refit(pipeline, before_the_end(whole, back)) for back in range(steps - horizon, 0, -horizon)]
    finals = [Refit(pipeline, data), Refit(winner, data)]
    # Telescope must still have time to stand in for a refit that was too slow.
    end += sum(state.telescope_seconds.values())
    outcomes = resources.executor.run([finals[0], *later, finals[1]], lambda: clock.left <= end)
    done = {task: outcome.value for task, outcome in outcomes if outcome.error is None}
    state.holdout = _scores(data, [first, *(done[each] for each in later if each in done)], steps)
    if not all(each in done for each in later):
        resources.progress.notice("There was time to score only a part of the held-out steps.")
    if (final := done.get(finals[0])) is None:
        resources.progress.notice("The refit on all values did not end in time, so the answer is Telescope's.")
        final, answers = fit_method(METHODS["telescope"], whole.search.horizon, "auto", data), {}
    alone = {each.series.id: each for each in done.get(finals[1], final).forecasters} if answers else {}
    indexes, state.answers = Panel(data.collection.series).indexes, {}
    for each in final.forecasters:
        answer = answers.get(each.series.id) or Answer(each, each)
        state.answers[indexes[each.series.id]] = replace(answer, pipeline=each, winner=alone.get(each.series.id, each))
    lost = {str(each.id) for each in data.collection.series} - {str(each.series.id) for each in final.forecasters}
    state.failed = {**data.collection.failed, **{name: state.failed.get(name, "Its refit failed.") for name in lost}}


def _unfitted(pipeline: CollectionForecaster) -> CollectionForecaster:
    forecasters = [Forecaster(each.plan, each.series, (), each.record) for each in pipeline.forecasters]
    return replace(pipeline, forecasters=forecasters, own={})


def _scores(data: Dataset, pipelines: list[CollectionForecaster], steps: int) -> dict[str, Any]:
    indexes, windows = Panel(data.collection.series).indexes, defaultdict(list)
    for pipeline in pipelines:
        past = replace(data, collection=replace(data.collection, series=tuple(pipeline.series)))
        horizon = max(each.horizon for each in pipeline.plans.values())
        naive = {it.series.id: it.point for it in fit_method(METHODS[BASELINE], horizon, "auto", past).forecasts()}
        for each in pipeline.forecasts():
            baseline = naive.get(each.series.id, np.full(horizon, np.nan))[: len(each.point)]
            windows[indexes[each.series.id]].append(Window(each, {BASELINE: baseline}))
    table = windows_table(data.collection, windows, pipelines[0].columns)
    return {"steps": steps, "scores": rows_of(score(table, by_series=False))}
