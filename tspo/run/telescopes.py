"""Telescope's answer for every series. It is never cut short, and comes first unless that leaves no time to pool."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tspo.errors import InputError
from tspo.evaluation.group_tasks import Several
from tspo.evaluation.tasks import Calibrate
from tspo.executors.base import Executor, Outcome
from tspo.forecasting.ensemble import Ensemble
from tspo.forecasting.forecaster import Forecaster
from tspo.forecasting.refitting import failure_notices
from tspo.pipeline.telescope import TELESCOPE
from tspo.run.budget.schedule import PATIENCE_SECONDS, PATIENCE_SHARE, TELESCOPE_SHARE
from tspo.run.resources import Resources
from tspo.run.result import RunState
from tspo.run.search.answer import Answer, kept_states
from tspo.run.settings import Request

# Series share a task, so that handing it out costs less than it does; but each worker still gets several turns.
MAX_TOGETHER = 25
TURNS = 4
# This many series show whether a pooled search should put Telescope off for the others.
PILOT = 8


def answer_by_telescope(request: Request, resources: Resources, state: RunState) -> None:
    """A series for which it is put off gets an answer with a plan and no members."""
    clock, width = resources.clock, resources.executor.width
    for index, series in enumerate(resources.job.series):
        try:
            plan = request.data.plan(series, Ensemble((TELESCOPE,)), request.search.horizon, request.search.seed)
        except InputError as error:
            if not request.data.collection.many:
                raise
            state.failed[str(series.id)] = str(error)
        else:
            state.answers[index] = Answer(unfitted := Forecaster(plan, series), unfitted)
    resources.progress.update("Telescope", 0.0)
    if request.search.pooled and clock.budget is not None and len(state.answers) > 4 * PILOT:
        _fit(request, resources, state, list(state.answers)[:PILOT])
        seconds = [*state.telescope_seconds.values()]
        if seconds and np.median(seconds) * len(state.answers) / width > TELESCOPE_SHARE * clock.left:
            return
    complete_by_telescope(request, resources, state)


def without_answer(state: RunState) -> list[int]:
    return [index for index, each in state.answers.items() if not each.pipeline.members]


def complete_by_telescope(request: Request, resources: Resources, state: RunState) -> None:
    _fit(request, resources, state, without_answer(state))
    if not state.answers:
        raise InputError(f"No series could be forecast. {next(iter(state.failed.values()))}")
    for notice in failure_notices(state.failed):
        resources.progress.notice(notice)
    state.structure = state.structure.of(
        request.data.collection, [each.pipeline.series for each in state.answers.values()]
    )


def _fit(request: Request, resources: Resources, state: RunState, indexes: list[int]) -> None:
    tasks, count = [Calibrate(index, state.answers[index].pipeline.plan) for index in indexes], len(state.answers)
    for task, outcome in _outcomes(request, resources, tasks) if tasks else ():
        series = resources.job.series[task.series]
        if outcome.error is None:
            plan, (member,), record = outcome.value
            forecaster = Forecaster(
                plan, series, (replace(member, state=kept_states([member.state], count)[0]),), record
            )
            state.answers[task.series] = Answer(forecaster, forecaster)
            state.telescope_seconds[task.series] = outcome.seconds
        elif request.data.collection.many:
            state.failed[str(series.id)] = outcome.error
            del state.answers[task.series]
        elif outcome.killed:
            raise InputError(
                f"Telescope could not be fitted: {outcome.error}. "
                "Raise search.memory_limit in the search space, or free some memory."
            )
        else:
            raise (InputError if outcome.is_input_error else RuntimeError)(outcome.error)
        if request.data.collection.many:
            done = len(state.telescope_seconds)
            resources.progress.update(f"Telescope, {done}/{count} series", done / count)


def _outcomes(request: Request, resources: Resources, tasks: list[Calibrate]) -> Iterator[tuple[Calibrate, Outcome]]:
    clock, executor = resources.clock, resources.executor
    size = min(len(tasks) // (TURNS * executor.width) + 1, MAX_TOGETHER)
    left = {Several(tuple(tasks[at : at + size])): tasks[at : at + size] for at in range(0, len(tasks), size)}
    is_shared = request.running.scheduler is not None and (clock.budget is not None or len(tasks) == 1)
    last, patience = clock.elapsed, min(PATIENCE_SHARE * clock.left, PATIENCE_SECONDS) if len(tasks) > 1 else 0.0

    def has_stalled() -> bool:
        return is_shared and clock.elapsed - last >= patience

    again = []
    for several, outcome in executor.run(list(left), has_stalled):
        own = left.pop(several)
        if outcome.error is None or len(own) == 1:
            yield from zip(own, outcome.value or [outcome] * len(own))
        else:
            again += own
        last = clock.elapsed
    # Alone, each shows whether it is the one that takes a worker down.
    yield from executor.run(again)
    yield from Executor(resources.job).run(task for each in left.values() for task in each)
