"""Getting each candidate's fold forecasts once: from the journal if they are there, else from the executor."""

import base64
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from telescope_core.arrays import Floats
from tspo.combining.distribution import GRID, Distribution
from tspo.evaluation.folds import Block
from tspo.evaluation.store import FoldForecasts
from tspo.evaluation.tasks import Candidate, Evaluate, candidates_of
from tspo.executors.base import Executor, Outcome
from tspo.pipeline.recipe import Recipe
from tspo.run.search.allowance import MAX_SHARE_OF_LEFT, Allowance, OutOfTime, nominal_cost, refit_share
from tspo.storage.journal import Journal


@dataclass
class Tally:
    """Counts of individuals, where the seconds went, and the models that were ever completed or skipped for time."""

    evaluations: int = 0
    failed: int = 0
    reused: int = 0
    failures: Counter[str] = field(default_factory=Counter)
    seconds: dict[str, float] = field(default_factory=dict)
    completed: set[str] = field(default_factory=set)
    skipped: set[str] = field(default_factory=set)


class Evaluator:
    """`name` sets this search's entries apart from those of the other series in the journal."""

    def __init__(
        self, store: FoldForecasts, executor: Executor, journal: Journal, allowance: Allowance, name: str, tally: Tally
    ) -> None:
        self.store, self.scorer, self.allowance, self.tally = store, store.scorer, allowance, tally
        self._executor, self._journal, self._name = executor, journal, name
        self.on_result: Callable[[], None] = lambda: None
        self._rounds = 0

    def evaluate(self, candidates: Iterable[Candidate], share: float = MAX_SHARE_OF_LEFT) -> None:
        """On all folds, in this order. Under a budget, one that would take over `share` of the time left is skipped."""
        self._run(self._new(candidates), self.store.everything, "all", share)

    def race(self, candidates: Iterable[Candidate], is_promising: Callable[[Candidate], bool]) -> None:
        """On the probe, and on the other folds only if the candidate is not clearly behind there."""
        new = self._new(candidates)
        if not self.allowance.is_timed:
            # With the dearest first, the workers finish together.
            new.sort(key=nominal_cost, reverse=True)
        self._run(new, self.store.probe, "probe", MAX_SHARE_OF_LEFT)
        probed = [
            each for each in new if each.key in self.store.results and not self.store.results[each.key].has_failed
        ]
        if not self.allowance.is_timed:
            probed.sort(key=lambda each: self.store.results[each.key].seconds, reverse=True)
        if self.store.rest:
            self._run([each for each in probed if is_promising(each)], self.store.rest, "rest", 1.0)

    def refit_seconds(self, recipe: Recipe) -> float:
        """For one series."""
        blocks = self.scorer.blocks
        return sum(self.store.results[each.key].seconds * refit_share(each, blocks) for each in candidates_of(recipe))

    def _blocks(self, indexes: tuple[int, ...]) -> tuple[Block, ...]:
        return tuple(self.scorer.blocks[each] for each in indexes)

    def _new(self, candidates: Iterable[Candidate]) -> list[Candidate]:
        return [each for each in dict.fromkeys(candidates) if each.key not in self.store.seen]

    def _run(self, candidates: Sequence[Candidate], blocks: tuple[int, ...], stage: str, share: float) -> None:
        def key(candidate: Candidate) -> str:
            return f"evaluation/{self._name}/{candidate.key}/{stage}"

        def skip(candidate: Candidate) -> str:
            # For this round only: a later one may have the time, and a replay must tell the two apart.
            return f"skip/{self._name}/{self._rounds}/{candidate.key}"

        self._rounds += 1
        pending = set()
        for candidate in [each for each in candidates if not self._journal.recall(skip(each))]:
            if (entry := self._journal.recall(key(candidate))) is None:
                pending.add(candidate.key)
            else:
                self._absorb(candidate, blocks, entry, is_reused=True)

        def tasks() -> Iterator[Evaluate]:
            for candidate in [each for each in candidates if each.key in pending]:
                if self.allowance.affords(candidate, self._blocks(blocks), share):
                    yield Evaluate(candidate, self._blocks(blocks), self.scorer.horizon)
                else:
                    self._journal.record(skip(candidate), True, seconds=0.0)
                    self.tally.skipped.add(candidate.individual.model)
                    pending.remove(candidate.key)

        for task, outcome in self._executor.run(tasks(), self.allowance.search_is_over, self.allowance.limit):
            entry = {"model": task.candidate.individual.model, "seconds": round(outcome.seconds, 5)}
            if outcome.error is None:
                forecasts, transforms = outcome.value
                entry |= {"forecasts": _encoded(forecasts.point), "transforms": transforms}
                entry |= {} if forecasts.offsets is None else {"offsets": _encoded(forecasts.offsets, "<f4")}
            else:
                entry |= {"error": outcome.error, "killed": outcome.killed}
            self._journal.record(key(task.candidate), entry, outcome.seconds)
            self._absorb(task.candidate, blocks, entry, is_reused=False)
            pending.remove(task.candidate.key)
            self.on_result()
        if pending:
            self.tally.skipped.update(each.individual.model for each in candidates if each.key in pending)
            raise OutOfTime

    def _absorb(self, candidate: Candidate, blocks: tuple[int, ...], entry: dict[str, Any], is_reused: bool) -> None:
        model, tally = candidate.individual.model, self.tally
        if candidate.key not in self.store.seen:
            tally.evaluations += 1
            tally.reused += is_reused
        tally.seconds[model] = tally.seconds.get(model, 0.0) + entry["seconds"]
        self.allowance.observe(candidate, self._blocks(blocks), entry["seconds"])
        if "error" in entry:
            tally.failed += 1
            tally.failures[f"{model}: {entry['error']}"] += 1
        if self.store.add(candidate, blocks, _outcome(entry, self.scorer.horizon)).is_complete:
            tally.completed.add(model)


def _outcome(entry: dict[str, Any], horizon: int) -> Outcome:
    if "error" in entry:
        return Outcome(error=entry["error"], seconds=entry["seconds"], killed=entry["killed"])
    offsets = _decoded(entry["offsets"], "<f4").reshape(-1, horizon, len(GRID)) if "offsets" in entry else None
    forecasts = Distribution(_decoded(entry["forecasts"]).reshape(-1, horizon), offsets)
    return Outcome((forecasts, entry["transforms"]), seconds=entry["seconds"])


def _encoded(values: Floats, dtype: str = "<f8") -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()


def _decoded(text: str, dtype: str = "<f8") -> Floats:
    return np.frombuffer(base64.b64decode(text), dtype)
