"""Telescope's answer for every series. It comes first, and is never cut short."""

from collections.abc import Iterator

from tspo.errors import InputError
from tspo.evaluation.tasks import Calibrate
from tspo.executors.base import Executor, Outcome
from tspo.pipeline.collection import about
from tspo.pipeline.ensemble import Ensemble
from tspo.pipeline.forecaster import Forecaster
from tspo.pipeline.telescope import TELESCOPE
from tspo.run.resources import Resources
from tspo.run.result import RunState
from tspo.run.search.answer import Answer
from tspo.run.settings import Request

# Under a budget, a cluster that gives no result for this share of it, or these seconds, is left to its other users.
PATIENCE_SHARE = 0.1
PATIENCE_SECONDS = 15.0


def answer_by_telescope(request: Request, resources: Resources, state: RunState) -> None:
    many, progress, plans = request.data.collection.many, resources.progress, {}
    for index, series in enumerate(resources.job.series):
        try:
            plans[index] = request.data.plan(
                series, Ensemble((TELESCOPE,)), request.search.horizon, request.search.seed
            )
        except InputError as error:
            if not many:
                raise
            state.failed[str(series.id)] = str(error)
    progress.update("Telescope", 0.0)
    for task, outcome in _outcomes(request, resources, [Calibrate(index, plan) for index, plan in plans.items()]):
        series = resources.job.series[task.series]
        if outcome.error is None:
            forecaster = Forecaster(outcome.value[0], series, outcome.value[1])
            state.answers[task.series] = Answer(forecaster, forecaster)
            state.telescope_seconds[task.series] = outcome.seconds
        elif many:
            state.failed[str(series.id)] = outcome.error
        elif outcome.killed:
            raise InputError(
                f"Telescope could not be fitted: {outcome.error}. "
                "Raise search.memory_limit in the search space, or free some memory."
            )
        else:
            raise (InputError if outcome.is_input_error else RuntimeError)(outcome.error)
        if many:
            progress.update(f"Telescope, {len(state.answers)}/{len(plans)} series", len(state.answers) / len(plans))
    if not state.answers:
        raise InputError(f"No series could be forecast. {next(iter(state.failed.values()))}")
    state.answers = dict(sorted(state.answers.items()))
    for reason in dict.fromkeys(state.failed.values()):
        ids = [name for name, why in state.failed.items() if why == reason]
        progress.notice(f"{about(ids)}no forecast. {reason}")


def _outcomes(request: Request, resources: Resources, tasks: list[Calibrate]) -> Iterator[tuple[Calibrate, Outcome]]:
    clock = resources.clock
    if request.running.scheduler is None or (request.data.collection.many and clock.budget is None):
        yield from resources.executor.run(tasks)
        return
    left, last = {task.series: task for task in tasks}, clock.elapsed
    patience = min(PATIENCE_SHARE * clock.left, PATIENCE_SECONDS)

    def has_stalled() -> bool:
        return clock.elapsed - last > patience

    for task, outcome in resources.executor.run(tasks if len(tasks) > 1 else [], has_stalled):
        yield left.pop(task.series), outcome
        last = clock.elapsed
    yield from Executor(resources.job).run(left.values())
