"""Getting each candidate's fold forecasts once: from the journal if they are there, else from the executor."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import astuple, replace
from typing import Any

from tspo.evaluation.folds import Block
from tspo.evaluation.sharing import EvaluateAndShare, Groundwork
from tspo.evaluation.store import FoldForecasts
from tspo.evaluation.tasks import Candidate, Evaluate, candidates_of
from tspo.executors.base import LATE, Outcome, Polled
from tspo.models import pretrained
from tspo.models.registry import learns_across
from tspo.recipe import Recipe, Scheme, digest
from tspo.run.budget.allowance import MAX_SHARE_OF_LEFT, Allowance, OutOfTime
from tspo.run.context import SearchContext
from tspo.run.search.entries import outcome_from_entry, outcome_to_entry
from tspo.run.search.queue import Stage, StageQueue

# From this many workers on, an evaluation becomes a task for each fit, if it is expected to take these seconds or
# must first prepare the folds.
SPLIT_FROM_WIDTH = 4
SPLIT_FROM_SECONDS = 0.03
# A batch's shape affects a pretrained model's rounding, so only the series' length may decide on a split. From this
# length on, a batch is hardly faster than its parts.
SPLIT_PRETRAINED_FROM = 1_000
# From this many workers on, those that would idle start on the other folds before the probe has spoken.
SPECULATE_FROM_WIDTH = 16
# The prepared folds of this many of the latest schemes are kept for the workers.
KEPT_SCHEMES = 12


class Evaluator:
    def __init__(self, context: SearchContext, store: FoldForecasts, allowance: Allowance) -> None:
        self.store, self.scorer = store, store.scorer
        self.on_result: Callable[[], None] = lambda: None
        self._context, self._allowance = context, allowance
        # Should a later release cut other folds, it will not mistake the journal's forecasts for theirs.
        self._folds = digest([self.scorer.horizon, [astuple(block) for block in self.scorer.blocks]])[:8]
        self._rounds = 0
        self._groundwork: dict[Scheme, dict[Block, Groundwork]] = {}
        self._queue = StageQueue(0, self._may_start)
        self._rests: dict[Candidate, Stage] = {}
        self._is_promising: Callable[[Candidate], bool] = lambda _: False

    def evaluate(self, candidates: Iterable[Candidate], share: float = MAX_SHARE_OF_LEFT) -> None:
        """Score them on all folds, in order. Under a budget, one that needs over `share` of the time is skipped."""
        self._run(self._stages(self._new(candidates), "all", self.store.everything, share), [])

    def race(self, candidates: Iterable[Candidate], is_promising: Callable[[Candidate], bool]) -> None:
        """Score them on the probe, and on the other folds only if they are not clearly behind there."""
        new, self._is_promising = self._new(candidates), is_promising
        probes = self._stages(new, "probe", self.store.probe, MAX_SHARE_OF_LEFT)
        self._run(probes, self._stages(new, "rest", self.store.rest, 1.0) if self.store.rest else [])

    def refit_seconds(self, recipe: Recipe) -> float:
        """The work of refitting it to all series. It is 0 for one that was never scored."""
        results, blocks = self.store.results, self.scorer.blocks
        if not self.store.is_complete(recipe):
            return 0.0
        return sum(
            self._allowance.refit_seconds(each, blocks, results[each.key].seconds) for each in candidates_of(recipe)
        )

    def _blocks(self, indexes: tuple[int, ...]) -> tuple[Block, ...]:
        return tuple(self.scorer.blocks[each] for each in indexes)

    def _new(self, candidates: Iterable[Candidate]) -> list[Candidate]:
        unseen = [each for each in dict.fromkeys(candidates) if each.key not in self.store.seen]
        return [each for each in unseen if not self.store.lacks(each.modules)]

    def _stages(self, candidates: list[Candidate], name: str, indexes: tuple[int, ...], share: float) -> list[Stage]:
        self._rounds += 1
        blocks = self._blocks(indexes)
        return [Stage(each, name, indexes, self._rounds, share, self._tasks(each, blocks)) for each in candidates]

    def _tasks(self, candidate: Candidate, blocks: tuple[Block, ...]) -> list[Evaluate]:
        individual, width = candidate.individual, self._context.executor.width
        if learns_across(individual.model) or (
            pretrained.is_together(individual) and len({each.series for each in blocks}) > 1
        ):
            # Each part would repeat what they share.
            count = 1
        elif individual.model == pretrained.NAME:
            count = len(blocks) if all(each.stops[0] - each.first >= SPLIT_PRETRAINED_FROM for each in blocks) else 1
        else:
            is_first = candidate.scheme not in self._groundwork
            is_slow = is_first or self._allowance.expected(candidate, blocks) >= SPLIT_FROM_SECONDS
            count = min(len(blocks), width) if is_slow and width >= SPLIT_FROM_WIDTH else 1
        ends = [len(blocks) * part // count for part in range(count + 1)]
        return [
            Evaluate(candidate, blocks[start:stop], self.scorer.horizon) for start, stop in itertools.pairwise(ends)
        ]

    def _run(self, stages: list[Stage], rests: list[Stage]) -> None:
        executor, allowance = self._context.executor, self._allowance
        queue = self._queue = StageQueue(executor.width, self._may_start)
        self._rests = {each.candidate: each for each in rests}
        for stage in stages:
            self._want(stage)
        for stage in self._rests.values() if executor.width >= SPECULATE_FROM_WIDTH else ():
            queue.add(stage, self._rank(stage), is_wanted=False)
        for stage in stages:
            self._groundwork[stage.candidate.scheme] = self._groundwork.pop(
                stage.candidate.scheme, defaultdict(Groundwork)
            )
        needed = max(len({each.candidate.scheme for each in stages}), KEPT_SCHEMES)
        self._groundwork = dict([*self._groundwork.items()][-needed:])
        for task, outcome in self._outcomes(lambda: not queue.open or allowance.search_is_over()):
            self._record_if_complete(queue.receive(task, outcome))
        if queue.open:
            self._context.tally.skipped.update(_tallied(each.candidate) for each in queue.open)
            raise OutOfTime

    def _outcomes(self, stop: Callable[[], bool]) -> Iterator[tuple[Evaluate, Outcome]]:
        """Run the queue's tasks. Few workers each prepare the folds for themselves, and many share that work."""
        executor, limit = self._context.executor, self._allowance.limit
        if executor.width < SPLIT_FROM_WIDTH:
            yield from executor.run(self._queue, stop, limit)
            return

        def next_task() -> EvaluateAndShare | None:
            if (task := next(self._queue, None)) is None:
                return None
            return EvaluateAndShare(task, {each: self._groundwork[task.candidate.scheme][each] for each in task.blocks})

        for task, outcome in executor.run(Polled(next_task), stop, limit):
            value, made = outcome.value or (None, {})
            for block, groundwork in made.items():
                task.known[block].add(groundwork)
            yield task.evaluation, replace(outcome, value=value)

    def _rank(self, stage: Stage) -> float:
        """Under a budget, every probe comes first. Else the longest way does, so that the workers finish together."""
        if self._allowance.is_timed:
            return stage.round
        if stage.name == "rest" and (probed := self.store.results.get(stage.candidate.key)):
            return -probed.seconds * len(stage.blocks) / len(self.store.probe)
        return -self._allowance.expected(stage.candidate, self.scorer.blocks)

    def _key(self, stage: Stage) -> str:
        return f"evaluation/{self._context.name}.{self._folds}/{stage.candidate.key}/{stage.name}"

    def _skip_key(self, stage: Stage) -> str:
        # A skip holds for this round only: a later one may have the time, and a replay must tell the two apart.
        return f"skip/{self._context.label}.{self._folds}/{stage.round}/{stage.candidate.key}"

    def _want(self, stage: Stage) -> None:
        journal = self._context.journal
        if journal.recall(self._skip_key(stage)):
            self._end(stage)
        elif (entry := journal.recall(self._key(stage))) is not None and not self._deserves_more_time(entry):
            self._absorb(stage, entry, is_reused=True)
        else:
            self._queue.add(stage, self._rank(stage))
            self._record_if_complete(stage)

    def _deserves_more_time(self, entry: dict[str, Any]) -> bool:
        is_earlier = entry.get("epoch", 0) < self._context.setup.epoch
        return is_earlier and entry.get("error") == LATE and entry["seconds"] < self._allowance.limit

    def _may_start(self, stage: Stage) -> bool:
        if self._allowance.affords(stage.candidate, self._blocks(stage.blocks), stage.share):
            return True
        if stage.is_wanted:
            self._context.journal.record(self._skip_key(stage), True)
            self._context.tally.skipped.add(_tallied(stage.candidate))
            self._end(stage)
        return False

    def _record_if_complete(self, stage: Stage) -> None:
        if stage.is_wanted and (outcome := stage.outcome()):
            if outcome.broken:
                # It stays out of the journal, so that a run that is resumed with the library mended evaluates it.
                self.store.broken.add(outcome.broken.package)
                self._context.progress.notice(outcome.broken.notice)
                self._end(stage)
                return
            entry = {"model": stage.candidate.individual.model, **outcome_to_entry(outcome)}
            entry |= {"epoch": self._context.setup.epoch} if outcome.error == LATE else {}
            self._context.journal.record(self._key(stage), entry)
            self._absorb(stage, entry, is_reused=False)
            self.on_result()

    def _absorb(self, stage: Stage, entry: dict[str, Any], is_reused: bool) -> None:
        candidate, model, tally = stage.candidate, stage.candidate.individual.model, self._context.tally
        if candidate.key not in self.store.seen:
            tally.evaluations += 1
            tally.reused += is_reused
        tally.seconds[model] = tally.seconds.get(model, 0.0) + entry["seconds"]
        self._allowance.observe(candidate, self._blocks(stage.blocks), entry["seconds"])
        if "error" in entry:
            tally.failed += 1
            tally.failures[f"{model}: {entry['error']}"] += 1
        if self.store.add(candidate, stage.blocks, outcome_from_entry(entry, self.scorer.horizon)).is_complete:
            tally.completed.add(_tallied(candidate))
        self._end(stage, has_worked="error" not in entry)

    def _end(self, stage: Stage, has_worked: bool = False) -> None:
        self._queue.drop(stage)
        if (rest := self._rests.pop(stage.candidate, None)) is None:
            return
        if has_worked and self._is_promising(stage.candidate):
            self._want(rest)
        else:
            self._queue.drop(rest)


def _tallied(candidate: Candidate) -> str:
    checkpoint = pretrained.checkpoint_of(candidate.individual)
    return pretrained.model_name(checkpoint.name) if checkpoint else candidate.individual.model
