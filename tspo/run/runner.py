"""A whole run: Telescope for every series first, then as much search as the time allows."""

import contextlib
import math
import multiprocessing
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tspo.errors import InputError
from tspo.evaluation.tasks import Calibrate, Job
from tspo.evolution.space.pretrained import Network, seeds_for
from tspo.executors.base import Executor
from tspo.executors.clock import Clock
from tspo.executors.cluster import Cluster
from tspo.executors.pool import Pool
from tspo.pipeline.collection import about
from tspo.pipeline.ensemble import Ensemble
from tspo.pipeline.forecaster import TOO_SHORT, Forecaster
from tspo.pipeline.models import pretrained
from tspo.pipeline.telescope import TELESCOPE
from tspo.pretrained.fetching import obtain
from tspo.pretrained.loading import MODULE
from tspo.progress import Progress
from tspo.run.export import export, searched_before
from tspo.run.pretrained import prepare_network, time_is_up, why_unused
from tspo.run.result import RunResult, RunState, make_result
from tspo.run.search.evaluator import Tally
from tspo.run.search.search import Answer, Means, Search
from tspo.run.search.sizing import Sizing
from tspo.run.settings import Request
from tspo.storage.folder import JOURNAL, run_folder, stored_identity
from tspo.storage.journal import Journal

# A search needs at least this long, and this many times what Telescope took on the series.
MIN_SEARCH_SECONDS = 1.5
MIN_SEARCH_TELESCOPES = 3.0
# Kept back for the files: seconds, and seconds for each series and for each million points.
EXPORT_SECONDS = (0.3, 0.01, 5.0)
# Ending a worker that holds a pretrained model takes a slow machine most of this.
CLOSING_SECONDS = 1.0


def run(request: Request, clock: Clock, progress: Progress) -> RunResult:
    keep, isolate = request.running.keeps_files, request.running.is_command
    choice = request.search.pretrained
    job = Job(request.data.collection.series, request.search.seed, request.search.own, choice.device)
    for notice in request.data.collection.notices if request.data.collection.many else job.series[0].notices:
        progress.notice(notice)
    if request.search.metric and not request.data.collection.many:
        request.search.metric.check(job.series[0].values)
    if not request.data.collection.many:
        # What is wrong with the options is said before a folder is made.
        request.data.plan(job.series[0], Ensemble(()), request.search.horizon)
    if choice.name and choice.is_named and not request.running.resume:
        obtain(choice.name, None, time_is_up(clock, is_named=True), progress)
    with contextlib.ExitStack() as stack:
        executor = stack.enter_context(_executor(request, job, clock, isolate, progress))
        folder = None
        if keep:
            kept = ["pretrained"] * choice.is_auto
            folder = stack.enter_context(
                run_folder(
                    request.running.out,
                    request.search.identity(request.data),
                    request.running.resume,
                    progress.notice,
                    kept,
                )
            )
            request = replace(
                request,
                search=replace(
                    request.search, pretrained=replace(choice, name=stored_identity(folder).get("pretrained"))
                ),
            )
        journal = stack.enter_context(contextlib.closing(Journal(folder and folder / JOURNAL)))
        means = Means(job, executor, journal, progress, Tally(), request.search.generations, request.search.warm_seeds)
        return Campaign(request, means, clock, folder).run()


@contextlib.contextmanager
def _executor(request: Request, job: Job, clock: Clock, isolate: bool, progress: Progress) -> Iterator[Executor]:
    wants_workers = isolate or request.running.jobs > 1 or clock.budget is not None
    if clock.left < MIN_SEARCH_SECONDS and len(job.series) == 1:
        # Only Telescope will run, and it is never killed.
        executor = Executor(job)
    elif request.running.scheduler is not None:
        executor = Cluster(job, request.running.scheduler)
    elif wants_workers and multiprocessing.current_process().daemon:
        progress.notice("This process may not start workers, so the search runs in it, and cannot kill a slow fit.")
        executor = Executor(job)
    else:
        memory = request.search.space.settings.memory_limit
        executor = Pool(job, request.running.jobs, memory, MODULE) if wants_workers else Executor(job)
    with contextlib.closing(executor):
        yield executor
        executor.settle(lambda: isolate or clock.interrupted or clock.left < CLOSING_SECONDS)


class Campaign:
    def __init__(self, request: Request, means: Means, clock: Clock, folder: Path | None) -> None:
        self._request, self._means, self._clock, self._folder = request, means, clock, folder
        self._series = means.job.series
        self._many = request.data.collection.many
        self._state = RunState({}, dict(request.data.collection.failed), means.tally, means.progress.notices)
        self._costs: dict[int, float] = {}
        self._network: Network | None = None
        points = sum(map(len, self._series))
        self._export_seconds = float(np.dot(EXPORT_SECONDS, (1, len(self._series), points / 1e6)))

    def run(self) -> RunResult:
        self._telescopes()
        budget, took = self._clock.budget, self._clock.elapsed
        searchable = [index for index in self._state.answers if len(self._series[index]) > TOO_SHORT]
        earlier = searched_before(self._folder) if self._folder else 0
        if searchable and self._affords(searchable[:1]):
            if self._folder and not earlier:
                # From now on the folder holds a forecast, whatever becomes of this process.
                export(self._result("interrupted"), self._folder, is_final=False)
                self._export_seconds += self._clock.elapsed - took
            means = self._means
            self._network = prepare_network(
                self._request.search.pretrained, means.executor, means.journal, self._clock, means.progress
            )
            self._means = replace(means, extra_seeds=seeds_for(means.extra_seeds, self._network))
            groups = [searchable] if self._request.search.pooled else [[index] for index in searchable]
            for done, group in enumerate(groups):
                if self._affords(group[:1]):
                    self._search(group, done, len(groups))
        choice, tally = self._request.search.pretrained, self._means.tally
        if self._network is not None and pretrained.NAME in tally.completed:
            self._state.checkpoint = self._network.checkpoint
        elif reason := why_unused(choice, self._network, tally, self._clock, bool(searchable)):
            self._means.progress.notice(reason)
        self._tell_what_was_left(searchable, budget, took)
        was_cut_short = self._clock.interrupted or budget is not None
        has_searched = any(answer.findings for answer in self._state.answers.values())
        is_behind = earlier and (not has_searched or (was_cut_short and self._means.tally.evaluations < earlier))
        if is_behind:
            self._means.progress.notice(f"The files in {self._folder} stay those of the earlier, longer search.")
        result = self._result("interrupted" if self._clock.interrupted else "complete")
        if self._folder and not is_behind:
            export(result, self._folder, is_final=True)
        return result

    def _result(self, status: str) -> RunResult:
        return make_result(self._request, self._state, status, self._clock, self._folder)

    def _telescopes(self) -> None:
        request, means, state = self._request, self._means, self._state
        plans = {}
        for index, series in enumerate(self._series):
            try:
                plans[index] = request.data.plan(
                    series, Ensemble((TELESCOPE,)), request.search.horizon, request.search.seed
                )
            except InputError as error:
                if not self._many:
                    raise
                state.failed[str(series.id)] = str(error)
        # Nothing stops Telescope, so under a budget it must not wait in the queue of a cluster that others use.
        is_local = request.running.scheduler is not None and (not self._many or self._clock.budget is not None)
        executor = Executor(means.job) if is_local else means.executor
        means.progress.update("Telescope", 0.0)
        for task, outcome in executor.run(Calibrate(index, plan) for index, plan in plans.items()):
            series = self._series[task.series]
            if outcome.error is None:
                forecaster = Forecaster(outcome.value[0], series, outcome.value[1])
                state.answers[task.series], self._costs[task.series] = Answer(forecaster, forecaster), outcome.seconds
            elif self._many:
                state.failed[str(series.id)] = outcome.error
            elif outcome.killed:
                raise InputError(
                    f"Telescope could not be fitted: {outcome.error}. "
                    "Raise search.memory_limit in the search space, or free some memory."
                )
            else:
                raise (InputError if outcome.is_input_error else RuntimeError)(outcome.error)
            if self._many:
                done = len(self._costs)
                means.progress.update(f"Telescope, {done}/{len(plans)} series", done / len(plans))
        if not state.answers:
            raise InputError(f"No series could be forecast. {next(iter(state.failed.values()))}")
        state.answers = dict(sorted(state.answers.items()))
        for reason in dict.fromkeys(state.failed.values()):
            ids = [name for name, why in state.failed.items() if why == reason]
            means.progress.notice(f"{about(ids)}no forecast. {reason}")

    def _needed(self, group: Sequence[int]) -> float:
        return max(MIN_SEARCH_SECONDS, MIN_SEARCH_TELESCOPES * sum(self._costs[index] for index in group))

    def _affords(self, group: Sequence[int]) -> bool:
        return not self._clock.interrupted and self._clock.left - self._export_seconds >= self._needed(group)

    def _search(self, group: list[int], done: int, count: int) -> None:
        means, name = self._means, "pooled" if len(group) > 1 else str(group[0])
        telescopes = {index: self._state.answers[index].pipeline for index in group}
        left = self._clock.left - self._export_seconds
        share = min(max(left / (count - done), self._needed(group[:1])), left)
        end = self._clock.left - share if math.isfinite(left) else 0.0
        sizing = Sizing(self._request, means, self._network, self._clock, end, name, group, self._costs[group[0]])
        try:
            problem = sizing.problem(telescopes[group[0]].plan)
        except InputError as error:
            if not self._many:
                raise
            means.progress.notice(f"{about([self._series[index].id for index in group])}not searched. {error}")
            return
        if problem is None:
            return
        search = Search(means, problem, telescopes, sizing.allowance(problem), name)
        self._state.answers |= search.run(f"series {done + 1}/{count}: " if count > 1 else "")
        self._state.generations = max(self._state.generations, search.evolution.generation)
        if search.ending and count == 1:
            means.progress.notice(search.ending)

    def _tell_what_was_left(self, searchable: list[int], budget: float | None, took: float) -> None:
        notice, tally = self._means.progress.notice, self._means.tally
        for failure, count in sorted(tally.failures.items(), key=lambda item: (-item[1], item[0]))[:5]:
            notice(f"{count} of {tally.evaluations} evaluations failed with {failure}")
        left = [self._series[index].id for index in searchable if self._state.answers[index].findings is None]
        opening = about(left) if self._many else ""
        if budget is not None and took > budget:
            notice(f"The time budget of {budget:g} s is too short for a search: Telescope alone took {took:.1f} s.")
        elif left and self._clock.interrupted:
            notice(f"{opening}Interrupted before the search had a result, so the answer is Telescope's.")
        elif left and budget is not None:
            notice(f"{opening}The time budget of {budget:g} s is too short for a search, so the answer is Telescope's.")
        elif left:
            notice(f"{opening}No pipeline could be validated, so the answer is Telescope's.")
