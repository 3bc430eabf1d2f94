"""One search from its seeds to its refitted answer, within its share of the time."""

import contextlib
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

from tspo.combining.weights import MAX_CHALLENGERS
from tspo.errors import InputError
from tspo.evaluation.store import FoldForecasts
from tspo.evaluation.tasks import Job, ListWindowFeatures, Refit
from tspo.evolution.loop import Evolution
from tspo.evolution.problem import Problem
from tspo.evolution.space.definition import Seed
from tspo.executors.base import Executor
from tspo.pipeline.ensemble import Ensemble
from tspo.pipeline.forecaster import Forecaster, Member
from tspo.pipeline.models.pretrained import is_pretrained
from tspo.pipeline.recipe import Recipe, digest
from tspo.progress import Progress
from tspo.run.search.allowance import Allowance, OutOfTime
from tspo.run.search.evaluator import Evaluator, Tally
from tspo.run.search.findings import Findings, error_model, quantile_share, summarise_search
from tspo.storage.journal import Journal

# A refit sees more data than a fold's fit, and the machine may be busier by then.
REFIT_MARGIN = 1.5
# A seed may take this share of the time left: it is worth more than a random candidate.
SEED_SHARE = 0.5
# For ending the tasks in flight and choosing the ensemble: some seconds, and a share of the allowance up to a limit.
WIND_DOWN_SECONDS = 0.3
WIND_DOWN_SHARE = 0.03
WIND_DOWN_LIMIT = 10.0
# With less time than this, tsfresh's import would cost more than its features bring.
TSFRESH_FROM_SECONDS = 40.0
# An ensemble stands without the members that could not be refitted while the others hold this much of the weight.
MIN_REFITTED_WEIGHT = 0.5


@dataclass(frozen=True)
class Means:
    """What the searches of one run share. With `generations` None, the time budget decides."""

    job: Job
    executor: Executor
    journal: Journal
    progress: Progress
    tally: Tally
    generations: int | None
    extra_seeds: tuple[Seed, ...] = ()
    at_random: bool = False


@dataclass(frozen=True)
class Answer:
    """For one series. Without findings, both forecasters are Telescope's."""

    pipeline: Forecaster
    winner: Forecaster
    findings: Findings | None = None


class Search:
    """`telescopes` are the finished answers, by series index, that this search sets out to improve."""

    def __init__(
        self, means: Means, problem: Problem, telescopes: dict[int, Forecaster], allowance: Allowance, name: str
    ) -> None:
        self._means, self._allowance, self._name = means, allowance, name
        self._telescopes = telescopes
        # Should a later release cut other folds, it will not mistake the journal's forecasts for theirs.
        folds = digest([problem.scorer.horizon, [astuple(block) for block in problem.scorer.blocks]])[:8]
        self._evaluator = Evaluator(
            FoldForecasts(problem.scorer), means.executor, means.journal, allowance, f"{name}.{folds}", means.tally
        )
        self._evaluator.on_result = self._on_result
        self.evolution = Evolution(problem, self._evaluator.store, means.extra_seeds, means.job.seed, means.at_random)
        telescope = self.evolution.references["telescope"]
        self._members: dict[tuple[int, Recipe], Member | None] = {
            (index, telescope): each.members[0] for index, each in telescopes.items()
        }
        self._choices: list[Ensemble] = []
        self._findings: dict[tuple[Ensemble, Recipe], Findings] = {}
        self._label = ""
        # Whether the seeds' ensemble has been refitted, so that only challengers may still need that.
        self._has_seeded = False
        self._evolving_since = 0.0
        self.ending: str | None = None

    def run(self, label: str = "") -> dict[int, Answer]:
        """`label` opens each line of progress."""
        self._label = label
        evolution = self.evolution
        self._reserve([])
        with contextlib.suppress(OutOfTime):
            dear = [count for count, seed in enumerate(evolution.seeds, 1) if is_pretrained(seed.recipe)]
            for count in [*dear[-1:], None]:
                self._evaluator.evaluate(evolution.seed_candidates(count), SEED_SHARE)
                if self._allowance.is_timed and len(self._telescopes) == 1:
                    # From here on, running out of time costs only what the later seeds and evolution would have added.
                    self._choose_and_refit()
            self._has_seeded = bool(self._choices)
            self._evolve()
        self._means.progress.update(f"{label}refitting", 1.0)
        self._choose_and_refit()
        ranked = sorted(evolution.finalists(), key=evolution.error)
        return {index: answer for index in self._telescopes if (answer := self._answer(index, ranked))}

    def _evolve(self) -> None:
        evolution, wanted = self.evolution, self._means.generations
        self._add_window_features()
        self._evolving_since = self._allowance.clock.elapsed
        while True:
            self._reserve(evolution.finalists())
            # Seeds that a shorter budget skipped get their turn when the run is extended.
            self._evaluator.evaluate(evolution.seed_candidates(), SEED_SHARE)
            try:
                self._evaluator.race(evolution.ask(), evolution.is_promising)
            finally:
                evolution.rank()
            evolution.close()
            self._means.journal.decide(f"generation/{self._name}/{evolution.generation}", evolution.logbook[-1])
            self._show(milestone=not self._label)
            if self._allowance.search_is_over() and not self._is_journalled(evolution.generation + 1):
                return
            if wanted is not None and evolution.generation >= wanted:
                return
            if wanted is None and (reason := self._reason_to_stop()):
                self.ending = f"Stopped after generation {evolution.generation}: {reason}."
                return

    def _is_journalled(self, generation: int) -> bool:
        """Replaying it needs no fit, so a resumed run never ends before the point that it had reached."""
        is_there = self._means.journal.recall(f"generation/{self._name}/{generation}") is not None
        return is_there and not self._allowance.is_over()

    def _reason_to_stop(self) -> str | None:
        evolution = self.evolution
        if self._is_journalled(evolution.generation + 1):
            return None
        is_ensemble = evolution.problem.genes.space.settings.ensemble and any(seed.weight for seed in evolution.seeds)
        if is_ensemble and not len(evolution.split.held_out) and evolution.generation >= 1:
            return "there are too few validation windows to tell a better pipeline from a lucky one"
        return "more search no longer lowered the error" if evolution.has_stalled() else None

    def _add_window_features(self) -> None:
        problem, journal = self.evolution.problem, self._means.journal
        calculators = problem.genes.space.features.tsfresh
        is_affordable = self._allowance.seconds >= TSFRESH_FROM_SECONDS or "all" in calculators
        if not calculators or not journal.decide(f"decision/{self._name}/tsfresh", is_affordable):
            return
        task = ListWindowFeatures(max(problem.genes.shape.reach, 3), calculators)
        if (windows := journal.recall(key := f"decision/{self._name}/windows")) is None:
            outcomes = [outcome for _, outcome in self._means.executor.run([task], self._allowance.search_is_over)]
            if not outcomes:
                raise OutOfTime
            if outcomes[0].error is not None:
                raise InputError(outcomes[0].error)
            journal.record(key, windows := outcomes[0].value)
        self.evolution.problem = replace(problem, genes=replace(problem.genes, windows=tuple(windows)))

    def _reserve(self, recipes: Sequence[Recipe]) -> None:
        """Set aside the time to refit the dearest of these that have not been refitted yet."""
        if not self._allowance.is_timed:
            return
        first = next(iter(self._telescopes))
        seeds = {seed.recipe for seed in self.evolution.seeds} if self._has_seeded else set()
        pending = [each for each in recipes if (first, each) not in self._members and each not in seeds]
        most = MAX_CHALLENGERS if self._has_seeded else self.evolution.weighting.max_seeds
        costs = sorted(map(self._evaluator.refit_seconds, pending), reverse=True)[:most]
        refit = max(sum(costs) * len(self._telescopes) / self._means.executor.width, max(costs, default=0.0))
        wind_down = WIND_DOWN_SECONDS + min(WIND_DOWN_SHARE * self._allowance.seconds, WIND_DOWN_LIMIT)
        self._allowance.reserve = REFIT_MARGIN * refit + wind_down

    def _on_result(self) -> None:
        if not self._evolving_since:
            self._reserve(
                [seed.recipe for seed in self.evolution.seeds if self._evaluator.store.is_complete(seed.recipe)]
            )
        self._show()

    def _show(self, milestone: bool = False) -> None:
        evolution, wanted, allowance = self.evolution, self._means.generations, self._allowance
        finished = len(evolution.logbook)
        text = f"generation {evolution.generation}" + (f"/{wanted}" if wanted is not None else "")
        if not finished:
            text = f"first generation, {self._means.tally.evaluations} evaluations"
        elif (best := evolution.logbook[-1]["best"]) is not None:
            text += f", best {evolution.problem.scorer.metric.name} {best:.4g}"
        left, done = (
            (allowance.total_left, 1 - allowance.total_left / allowance.seconds) if allowance.is_timed else (None, 0.0)
        )
        if wanted is not None and finished:
            estimate = (allowance.clock.elapsed - self._evolving_since) / finished * (wanted + 1 - finished)
            left, done = min(estimate, allowance.total_left), max(done, finished / (wanted + 1))
        self._means.progress.update(self._label + text, done, left, milestone)

    def _choose_and_refit(self) -> None:
        ensemble, winner = self.evolution.ensemble(), self.evolution.winner()
        if ensemble is None or winner is None:
            return
        self._choices.append(ensemble)
        tasks = [
            Refit(index, recipe, telescope.plan.horizon)
            for index, telescope in self._telescopes.items()
            for recipe in dict.fromkeys([winner, *ensemble.recipes])
            if (index, recipe) not in self._members
        ]
        limit = self.evolution.problem.genes.space.settings.time_limit
        for task, outcome in self._means.executor.run(tasks, self._allowance.is_over, limit):
            self._members[task.series, task.recipe] = outcome.value
            if outcome.error is not None:
                self._means.progress.notice(f"A pipeline was left out, because its final refit failed: {outcome.error}")

    def _answer(self, index: int, ranked: list[Recipe]) -> Answer | None:
        """From the members that were refitted in time. `ranked` are the finalists, the best first."""
        evolution = self.evolution
        recipes = [*ranked, *(recipe for choice in self._choices for recipe in choice.recipes)]
        fitted = {recipe: member for recipe in recipes if (member := self._members.get((index, recipe)))}
        winner = next((each for each in ranked if each in fitted), None)
        if winner is None:
            return None
        ensemble = Ensemble((winner,))
        for choice in self._choices:
            kept = [
                (r, w)
                for r, w in zip(choice.recipes, choice.weights)
                if r in fitted and self._evaluator.store.is_complete(r)
            ]
            if (total := sum(weight for _, weight in kept)) >= MIN_REFITTED_WEIGHT:
                ensemble = Ensemble(tuple(r for r, _ in kept), tuple(w / total for _, w in kept), choice.trim)
        telescope = self._telescopes[index]

        def forecaster(chosen: Ensemble) -> Forecaster:
            if len(self._telescopes) > 1:
                # Pooled folds are those of other series. This one's own Telescope errors say more about its intervals.
                errors = replace(telescope.plan.errors, own_share=quantile_share(evolution, chosen))
            else:
                errors = error_model(evolution, chosen, telescope.series.values)
            plan = replace(telescope.plan, ensemble=chosen, errors=errors)
            return Forecaster(plan, telescope.series, tuple(fitted[recipe] for recipe in chosen.recipes))

        if (ensemble, winner) not in self._findings:
            self._findings[ensemble, winner] = summarise_search(evolution, ensemble, winner)
        return Answer(forecaster(ensemble), forecaster(Ensemble((winner,))), self._findings[ensemble, winner])
