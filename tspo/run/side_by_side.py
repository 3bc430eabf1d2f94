"""A search for each of many series: each in a worker of its own, or one by one on all workers where they are few."""

import contextlib
import json
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from tspo.errors import InputError
from tspo.executors.base import Executor, Outcome, Polled, packed
from tspo.forecasting.forecaster import Member
from tspo.forecasting.plan import Plan
from tspo.pretrained.families.base import TORCH
from tspo.pretrained.loading import describe
from tspo.progress import Progress
from tspo.run.budget.shares import WaitingSeries
from tspo.run.context import SearchSetup
from tspo.run.resources import Resources
from tspo.run.result import RunState
from tspo.run.search.answer import answer_from_entry, tally_from_entry
from tspo.run.series_task import SearchSeries, result_key, search_alone
from tspo.storage.journal import split_line

# One series keeps about this many workers busy.
WORKERS_FOR_ONE = 8
# A result takes this long to travel back and be recorded.
RETURN_SECONDS = 0.1

Entry = dict[str, Any]


def suits_side_by_side(series: int, executor: Executor) -> bool:
    return executor.has_workers and series > 1 and series >= min(executor.width, WORKERS_FOR_ONE)


class SeparateSearches:
    """It puts the answers into `state`, which holds Telescope's. All must be there when the clock shows `end` left."""

    def __init__(
        self, resources: Resources, setup: SearchSetup, state: RunState, indexes: list[int], end: float
    ) -> None:
        self._resources, self._setup, self._state, self._indexes, self._end = resources, setup, state, indexes, end
        self._telescopes = {index: state.answers[index].pipeline for index in indexes}
        self._ranks: dict[int, tuple[int, int]] = {}
        self._summaries: dict[int, Entry] = {}
        self._deaths: dict[int, dict[str, Outcome]] = defaultdict(dict)
        self._flying: set[int] = set()
        self._done = self._done_before = 0
        self._started = resources.clock.elapsed

    def run(self) -> None:
        indexes = self._unfinished()
        self._done = self._done_before = len(self._indexes) - len(indexes)
        self._show()
        executor = self._resources.executor
        can_all = not self._setup.networks or executor.room_for(TORCH) == executor.width
        if can_all and suits_side_by_side(len(indexes), executor) and (packed_setup := self._packed_setup()):
            indexes = self._side_by_side(indexes, packed_setup)
        self._one_by_one(indexes)
        for _, summary in sorted(self._summaries.items()):
            self._state.tally.add(tally_from_entry(summary["tally"]))
            self._state.generations = max(self._state.generations, summary["generations"])
            for notice in summary["notices"]:
                self._resources.progress.notice(notice)

    def _unfinished(self) -> list[int]:
        """Take up the journal's results. If all series have one, a budget without generations extends them all."""
        wanted, finished = self._setup.settings.generations, set()
        for index in self._indexes:
            if entry := self._resources.journal.section(str(index)).recall(result_key(str(index))):
                entry["tally"]["reused"] = entry["tally"]["evaluations"]
                self._take(index, entry, [])
                is_current = entry["is_final"] and entry["epoch"] == self._setup.epoch
                if is_current and entry["generations"] >= (wanted or 0):
                    finished.add(index)
        unfinished = [index for index in self._indexes if index not in finished]
        return unfinished if unfinished or wanted is not None else self._indexes

    def _packed_setup(self) -> bytes | None:
        """It is None if a metric of the user's cannot leave this process. Their models are in the job."""
        with contextlib.suppress(InputError):
            return packed(replace(self._setup, settings=replace(self._setup.settings, own={})))
        return None

    def _waiting(self, indexes: list[int]) -> WaitingSeries:
        lengths = {index: len(self._telescopes[index].series) for index in indexes}
        return WaitingSeries(lengths, self._state.telescope_seconds)

    def _telescope(self, index: int) -> tuple[Plan, tuple[Member, ...], float]:
        return self._telescopes[index].plan, self._telescopes[index].members, self._state.telescope_seconds[index]

    @property
    def _left(self) -> float:
        return self._resources.clock.left - self._end

    def _side_by_side(self, indexes: list[int], setup: bytes) -> list[int]:
        """It returns the series whose task failed at no known step. A search from this process can find the cause."""
        executor, clock, journal = self._resources.executor, self._resources.clock, self._resources.journal
        waiting, failed = self._waiting(indexes), []
        modules = {module for each in self._setup.networks for module in describe(each.checkpoint).modules}

        def task_for(index: int, seconds: float) -> SearchSeries:
            self._flying.add(index)
            section, deaths = journal.lend(str(index)), dict(self._deaths.get(index, {}))
            return SearchSeries(
                index, setup, self._telescope(index), section, seconds, deaths, clock.interrupted, modules
            )

        def next_task() -> SearchSeries | None:
            taken = waiting.take(self._left - RETURN_SECONDS, executor.width)
            return taken and task_for(*taken)

        def receive(task: SearchSeries, outcome: Outcome) -> None:
            self._flying.discard(task.index)
            if outcome.error is None:
                self._finish(task.index, *outcome.value)
            elif outcome.killed and outcome.step:
                self._deaths[task.index][outcome.step] = replace(outcome, step=None)
                waiting.put_back(task.index)
            else:
                failed.append(task.index)

        for task, outcome in executor.run(
            Polled(next_task), lambda: clock.interrupted or self._left <= 0, None, self._note
        ):
            receive(task, outcome)
        if clock.interrupted and self._left > 0:
            stopped = [task_for(index, self._left) for index in sorted(self._flying)]
            for task, outcome in executor.run(stopped, lambda: self._left <= 0, None, self._note):
                receive(task, outcome)
        return failed

    def _one_by_one(self, indexes: list[int]) -> None:
        resources, waiting = self._resources, self._waiting(indexes)
        while not resources.clock.interrupted and (taken := waiting.take(self._left, 1)):
            index, seconds = taken
            end = resources.clock.left - seconds if math.isfinite(seconds) else 0.0
            context = resources.context(self._setup, str(index), end, _Within(self._show))
            self._finish(index, *search_alone(context, index, self._telescope(index), lambda line: None))

    def _note(self, task: SearchSeries, line: bytes) -> None:
        if split_line(line)[0] == result_key(str(task.index)):
            self._record(task.index, line, [])
        else:
            self._resources.journal.append(line)
        self._show()

    def _finish(self, index: int, line: bytes, states: list[bytes]) -> None:
        self._record(index, line, states)
        self._resources.journal.take_back(str(index))
        del self._telescopes[index]
        self._done += 1
        self._show()

    def _record(self, index: int, line: bytes, states: list[bytes]) -> None:
        if self._take(index, json.loads(split_line(line)[1]), states):
            self._resources.journal.append(line)

    def _take(self, index: int, entry: Entry, states: list[bytes]) -> bool:
        """It returns False if the series has a result that more search stands behind."""
        answer = entry.pop("answer")
        rank = (entry["epoch"], entry["tally"]["evaluations"]) if answer else (-1, 0)
        if rank < self._ranks.get(index, rank):
            return False
        self._ranks[index], self._summaries[index] = rank, entry
        if answer:
            job = self._resources.job
            self._state.answers[index] = answer_from_entry(answer, job.series[index], job.own, states)
        return True

    def _show(self) -> None:
        count, done, clock = len(self._indexes), self._done, self._resources.clock
        left = None
        if done > self._done_before:
            left = (clock.elapsed - self._started) / (done - self._done_before) * (count - done)
        left = self._left if left is None and clock.budget else left and min(left, self._left)
        self._resources.progress.update(f"{done}/{count} series searched", done / count, left)


class _Within(Progress):
    """The progress of one search among many, which only keeps that of the run going."""

    def __init__(self, show: Callable[[], None]) -> None:
        super().__init__()
        self._show = show

    def update(self, text: str, done: float, seconds_left: float | None = None, milestone: bool = False) -> None:
        self._show()
