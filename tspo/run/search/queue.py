"""The evaluations of one round, handed out as workers become free."""

import heapq
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from tspo.combining.distribution import stack
from tspo.evaluation.tasks import Candidate, Evaluate
from tspo.executors.base import Outcome


@dataclass(eq=False)
class Stage:
    """A candidate on the blocks with these indexes, as one task or as one for each fit.

    `name` is all, probe or rest. One that is not `is_wanted` is only likely to be, and runs on workers that would idle.
    """

    candidate: Candidate
    name: str
    blocks: tuple[int, ...]
    round: int
    share: float
    tasks: list[Evaluate]
    is_wanted: bool = False
    started: int = 0
    outcomes: dict[Evaluate, Outcome] = field(default_factory=dict)

    def outcome(self) -> Outcome | None:
        """It is None until all its tasks have ended."""
        return joined([self.outcomes[task] for task in self.tasks]) if len(self.outcomes) == len(self.tasks) else None


def joined(parts: Sequence[Outcome]) -> Outcome:
    """What one `Evaluate` task would have given on the blocks of all these."""
    seconds = sum(each.seconds for each in parts)
    if failed := next((each for each in parts if each.error is not None), None):
        return replace(failed, seconds=seconds)
    transforms = [transform for each in parts for transform in each.value[1]]
    return Outcome((stack([each.value[0] for each in parts]), transforms), seconds=seconds)


class StageQueue:
    """An iterator of tasks that may run dry and fill again. `may_start` is asked before a stage's first task."""

    def __init__(self, width: int, may_start: Callable[[Stage], bool]) -> None:
        self.open: set[Stage] = set()
        self._width, self._may_start = width, may_start
        self._heap: list[tuple[bool, float, int, Stage]] = []
        self._order = itertools.count()
        self._flying: dict[Evaluate, Stage] = {}
        self._dropped: set[Stage] = set()

    def add(self, stage: Stage, rank: float, is_wanted: bool = True) -> None:
        """The lowest rank goes first. A stage may be added again once it is wanted."""
        stage.is_wanted = is_wanted
        if is_wanted:
            self.open.add(stage)
        heapq.heappush(self._heap, (not is_wanted, rank, next(self._order), stage))

    def drop(self, stage: Stage) -> None:
        self.open.discard(stage)
        self._dropped.add(stage)

    def receive(self, task: Evaluate, outcome: Outcome) -> Stage:
        stage = self._flying.pop(task)
        stage.outcomes[task] = outcome
        return stage

    def __iter__(self) -> "StageQueue":
        return self

    def __next__(self) -> Evaluate:
        while self._heap:
            is_spare, _, _, stage = self._heap[0]
            if is_spare and len(self._flying) >= self._width:
                break
            is_done = stage in self._dropped or stage.started == len(stage.tasks)
            if is_done or not (stage.started or self._may_start(stage)):
                heapq.heappop(self._heap)
                continue
            self._flying[task := stage.tasks[stage.started]] = stage
            stage.started += 1
            return task
        raise StopIteration
