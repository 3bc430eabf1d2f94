"""Getting each candidate's fold forecasts once: from the journal if they are there, else from the executor."""

import base64
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from telescope_core.arrays import Floats
from telescope_core.boxcox import BoxCox
from tspo.evaluation.folds import Block
from tspo.evaluation.scoring import Scorer
from tspo.evaluation.tasks import Candidate, Evaluate, candidates_of
from tspo.evolution.pace import MAX_SHARE_OF_LEFT, OutOfTime, Pace, nominal_cost, refit_share
from tspo.pipeline.distribution import GRID, Distribution, add_up
from tspo.pipeline.recipe import Recipe
from tspo.runtime.executor import Executor
from tspo.runtime.journal import Journal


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


@dataclass
class Evaluation:
    """A candidate's forecasts of its component, NaN on the folds that it did not reach."""

    forecasts: Floats
    offsets: Floats | None = None
    transforms: dict[int, BoxCox] = field(default_factory=dict)
    seconds: float = 0.0
    has_failed: bool = False
    is_complete: bool = False


class Evaluator:
    """`name` sets this search's entries apart from those of the other series in the journal."""

    def __init__(
        self, scorer: Scorer, executor: Executor, journal: Journal, pace: Pace, name: str, tally: Tally
    ) -> None:
        self.scorer, self.pace, self.tally = scorer, pace, tally
        self._executor, self._journal, self._name = executor, journal, name
        self.results: dict[str, Evaluation] = {}
        self.seen: set[str] = set()
        self.on_result: Callable[[], None] = lambda: None
        self._kills: Counter[str] = Counter()
        self._worked: set[str] = set()
        self._rounds = 0
        everything = tuple(range(len(scorer.blocks)))
        # The probe is the latest block of each series.
        self.probe = tuple({block.series: index for index, block in enumerate(scorer.blocks)}.values())
        if len(self.probe) == len(everything) > 2:
            self.probe = everything[::3]
        self._rest = tuple(index for index in everything if index not in self.probe)
        self._everything = everything

    @property
    def retired(self) -> set[str]:
        """Models that have hung or taken a worker down, twice or without ever working."""
        return {model for model, kills in self._kills.items() if kills > 1 or model not in self._worked}

    def evaluate(self, candidates: Iterable[Candidate], share: float = MAX_SHARE_OF_LEFT) -> None:
        """On all folds, in this order. Under a budget, one that would take over `share` of the time left is skipped."""
        self._run(self._new(candidates), self._everything, "all", share)

    def race(self, candidates: Iterable[Candidate], is_promising: Callable[[Candidate], bool]) -> None:
        """On the probe, and on the other folds only if the candidate is not clearly behind there."""
        new = self._new(candidates)
        if not self.pace.is_timed:
            # With the dearest first, the workers finish together.
            new.sort(key=nominal_cost, reverse=True)
        self._run(new, self.probe, "probe", MAX_SHARE_OF_LEFT)
        probed = [each for each in new if each.key in self.results and not self.results[each.key].has_failed]
        if not self.pace.is_timed:
            probed.sort(key=lambda each: self.results[each.key].seconds, reverse=True)
        if self._rest:
            self._run([each for each in probed if is_promising(each)], self._rest, "rest", 1.0)

    def is_complete(self, recipe: Recipe) -> bool:
        return all(each.key in self.results and self.results[each.key].is_complete for each in candidates_of(recipe))

    def distribution(self, recipe: Recipe) -> Distribution:
        """The recombined forecast of every fold, in the user's units."""
        parts = [self.results[each.key] for each in candidates_of(recipe)]

        def invert(total: Floats) -> Floats:
            values = np.full_like(total, np.nan)
            for block, transform in parts[0].transforms.items():
                rows = self.scorer.block_rows[block]
                values[rows] = transform.invert(total[rows])
            return values

        with np.errstate(all="ignore"):
            return add_up([Distribution(part.forecasts, part.offsets) for part in parts]).through(invert)

    def forecast(self, recipe: Recipe) -> Floats:
        """What the metric scores of it."""
        return self.scorer.scored_part(self.distribution(recipe))

    def seconds(self, recipe: Recipe) -> float:
        return sum(self.results[each.key].seconds for each in candidates_of(recipe))

    def refit_seconds(self, recipe: Recipe) -> float:
        """For one series."""
        blocks = self.scorer.blocks
        return sum(self.results[each.key].seconds * refit_share(each, blocks) for each in candidates_of(recipe))

    def keep_only(self, keys: Collection[str]) -> None:
        """Forget the forecasts of the dead. `seen` keeps them from being proposed, and so fitted, again."""
        self.results = {key: each for key, each in self.results.items() if key in keys}

    def _blocks(self, indexes: tuple[int, ...]) -> tuple[Block, ...]:
        return tuple(self.scorer.blocks[each] for each in indexes)

    def _new(self, candidates: Iterable[Candidate]) -> list[Candidate]:
        return [each for each in dict.fromkeys(candidates) if each.key not in self.seen]

    def _run(self, candidates: Sequence[Candidate], blocks: tuple[int, ...], stage: str, share: float) -> None:
        def key(candidate: Candidate) -> str:
            return f"evaluation/{self._name}/{candidate.key}/{stage}"

        def skip(candidate: Candidate) -> str:
            # For this round only: a later one may have the time, and a replay must tell the two apart.
            return f"skip/{self._name}/{self._rounds}/{candidate.key}"

        self._rounds += 1
        owed = set()
        for candidate in [each for each in candidates if not self._journal.recall(skip(each))]:
            if (entry := self._journal.recall(key(candidate))) is None:
                owed.add(candidate.key)
            else:
                self._absorb(candidate, blocks, entry, is_reused=True)

        def tasks() -> Iterator[Evaluate]:
            for candidate in [each for each in candidates if each.key in owed]:
                if self.pace.affords(candidate, self._blocks(blocks), share):
                    yield Evaluate(candidate, self._blocks(blocks), self.scorer.horizon)
                else:
                    self._journal.record(skip(candidate), True, seconds=0.0)
                    self.tally.skipped.add(candidate.individual.model)
                    owed.remove(candidate.key)

        for task, outcome in self._executor.run(tasks(), self.pace.search_is_over, self.pace.limit):
            entry = {"model": task.candidate.individual.model, "seconds": round(outcome.seconds, 5)}
            if outcome.error is None:
                forecasts, transforms = outcome.value
                entry |= {"forecasts": _encoded(forecasts.point), "transforms": transforms}
                entry |= {} if forecasts.offsets is None else {"offsets": _encoded(forecasts.offsets, "<f4")}
            else:
                entry |= {"error": outcome.error, "killed": outcome.killed}
            self._journal.record(key(task.candidate), entry, outcome.seconds)
            self._absorb(task.candidate, blocks, entry, is_reused=False)
            owed.remove(task.candidate.key)
            self.on_result()
        if owed:
            self.tally.skipped.update(each.individual.model for each in candidates if each.key in owed)
            raise OutOfTime

    def _absorb(self, candidate: Candidate, blocks: tuple[int, ...], entry: dict[str, Any], is_reused: bool) -> None:
        model, tally = candidate.individual.model, self.tally
        if candidate.key not in self.seen:
            self.seen.add(candidate.key)
            self.results[candidate.key] = Evaluation(np.full(self.scorer.actual.shape, np.nan))
            tally.evaluations += 1
            tally.reused += is_reused
        result = self.results[candidate.key]
        result.seconds += entry["seconds"]
        tally.seconds[model] = tally.seconds.get(model, 0.0) + entry["seconds"]
        self.pace.observe(candidate, self._blocks(blocks), entry["seconds"])
        if "error" in entry:
            result.has_failed = True
            tally.failed += 1
            tally.failures[f"{model}: {entry['error']}"] += 1
            if entry["killed"]:
                self._kills[model] += 1
            return
        rows = np.concatenate([self.scorer.block_rows[each] for each in blocks])
        result.forecasts[rows] = _decoded(entry["forecasts"]).reshape(len(rows), -1)
        if "offsets" in entry:
            if result.offsets is None:
                result.offsets = np.full((*result.forecasts.shape, len(GRID)), np.nan)
            result.offsets[rows] = _decoded(entry["offsets"], "<f4").reshape(len(rows), -1, len(GRID))
        result.transforms |= {block: BoxCox(*numbers) for block, numbers in zip(blocks, entry["transforms"])}
        result.is_complete = len(result.transforms) == len(self.scorer.blocks)
        if result.is_complete:
            self._worked.add(model)
            tally.completed.add(model)


def _encoded(values: Floats, dtype: str = "<f8") -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()


def _decoded(text: str, dtype: str = "<f8") -> Floats:
    return np.frombuffer(base64.b64decode(text), dtype)
