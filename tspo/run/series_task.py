"""A series' whole search as one task, which sends its lines of the journal as it goes."""

import math
import pickle
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from tspo.errors import InputError
from tspo.evaluation.tasks import Job
from tspo.executors.base import Executor, Outcome, Task, attempt_beside_imports
from tspo.executors.clock import Clock
from tspo.executors.notes import Note, Step, tell
from tspo.forecasting.collection import about
from tspo.forecasting.forecaster import Forecaster, Member
from tspo.forecasting.plan import Plan
from tspo.progress import Progress
from tspo.recipe import digest
from tspo.run.context import SearchContext
from tspo.run.search.answer import SearchOutcome, answer_to_entry, kept_states, tally_to_entry
from tspo.run.search.search import search_series
from tspo.storage.journal import Section, line_of


@dataclass(frozen=True, eq=False)
class SearchSeries:
    """`setup` is a pickled `SearchSetup`, `journal` the series' section, and `seconds` its share of the budget.

    `deaths` are the outcomes, by label, of the steps that took a worker down in earlier tries. One that
    `is_interrupted` only replays and refits. The value is that of `search_alone`.
    """

    index: int
    setup: bytes
    telescope: tuple[Plan, tuple[Member, ...], float]
    journal: Mapping[str, bytes]
    seconds: float
    deaths: Mapping[str, Outcome]
    is_interrupted: bool
    modules: Collection[str]

    def __call__(self, job: Job) -> tuple[bytes, list[bytes]]:
        clock = Clock(self.seconds if math.isfinite(self.seconds) else None)
        clock.interrupted = self.is_interrupted
        journal = Section(self.journal, lambda line: tell(Note(line)))
        executor = _InWorker(job, self.deaths)
        context = SearchContext(
            pickle.loads(self.setup), str(self.index), job, executor, journal, Progress(), clock, 0.0
        )
        return search_alone(context, self.index, self.telescope, lambda line: tell(Note(line)))


def search_alone(
    context: SearchContext,
    index: int,
    telescope: tuple[Plan, tuple[Member, ...], float],
    on_seeded: Callable[[bytes], None],
) -> tuple[bytes, list[bytes]]:
    """The line that holds the result, and the fitted states if there is room for them."""
    plan, members, seconds = telescope
    telescopes = {index: Forecaster(plan, context.job.series[index], members)}
    try:
        outcome = search_series(context, telescopes, seconds, lambda early: on_seeded(_line(context, early, False)))
    except InputError as error:
        context.progress.notice(f"{about([context.job.series[index].id])}not searched. {error}")
        outcome = SearchOutcome({}, 0, context.tally)
    states = outcome.answers[index].states() if outcome.answers else []
    return _line(context, outcome, not context.clock.interrupted), kept_states(states, len(context.job.series))


def result_key(name: str) -> str:
    return f"result/{name}"


def _line(context: SearchContext, outcome: SearchOutcome, is_final: bool) -> bytes:
    entry = {
        "is_final": is_final,
        "epoch": context.setup.epoch,
        "generations": outcome.generations,
        "tally": tally_to_entry(outcome.tally),
        "notices": context.progress.notices,
        "answer": next((answer_to_entry(each, len(context.job.series)) for each in outcome.answers.values()), None),
    }
    return line_of(result_key(context.name), entry)


class _InWorker(Executor):
    """Runs a search's tasks in the worker that the search is in. Whoever waits for that enforces their limits."""

    def __init__(self, job: Job, deaths: Mapping[str, Outcome]) -> None:
        super().__init__(job)
        self._deaths = deaths

    def _attempt(self, task: Task, limit: float | None) -> Outcome:
        if (label := digest(repr(task))) in self._deaths:
            return self._deaths[label]
        outcome = attempt_beside_imports(task, self._job, lambda: tell(Step(label, limit)))
        tell(Step())
        return outcome
