"""One search, from its seeds through its generations, within its share of the time."""

import contextlib
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

from tspo.errors import InputError
from tspo.evaluation.folds import common_folds
from tspo.evaluation.store import FoldForecasts
from tspo.evaluation.tasks import ListWindowFeatures, candidates_of
from tspo.evolution.features.breeder import LARGE_IN_SEEDS
from tspo.evolution.loop import Evolution
from tspo.evolution.problem import Problem
from tspo.evolution.space.choosing import models_of
from tspo.evolution.space.definition import Seed
from tspo.forecasting.borrowing import is_global
from tspo.forecasting.forecaster import Forecaster
from tspo.models import boosting
from tspo.models.pretrained import checkpoints_of, is_pretrained, is_untuned
from tspo.pretrained.families.base import TORCH
from tspo.run.budget.allowance import SEED_SHARE, TSFRESH_FROM_SECONDS, Allowance, OutOfTime
from tspo.run.budget.sizing import Sizing, is_forecast_first
from tspo.run.context import SearchContext
from tspo.run.search.answer import SearchOutcome
from tspo.run.search.answering import answers
from tspo.run.search.evaluator import Evaluator
from tspo.run.search.feature_search import FeatureSearch, feature_folds
from tspo.run.search.refitting import Refitter
from tspo.run.search.tuning import tuned_seeds

# From this many series on, a stage takes so long that starting new workers after it costs little.
RENEW_FROM_SERIES = 500


def search_series(
    context: SearchContext,
    telescopes: dict[int, Forecaster],
    telescope_seconds: float,
    on_seeded: Callable[[SearchOutcome], None] | None = None,
) -> SearchOutcome:
    """Improve on these answers, which go by series index. Under a budget, `on_seeded` gets that of the seeds."""
    plans, common = {index: each.plan for index, each in telescopes.items()}, None
    if len(plans) > 1:
        # A few series may lack the future of a covariate, or have a horizon of their own.
        kinds = {index: (each.horizon, each.inputs.ahead) for index, each in plans.items()}
        usual = Counter(kinds.values()).most_common(1)[0][0]
        common = common_folds(context.job.panel, [index for index in plans if kinds[index] == usual], usual[0])
    sizing = Sizing(context, plans, telescope_seconds, common)
    if (fitted := sizing.fitted()) is None:
        return SearchOutcome({}, 0, context.tally)
    problem, seeds = fitted
    return Search(context, problem, seeds, telescopes, sizing.allowance(problem)).run(on_seeded)


class Search:
    def __init__(
        self,
        context: SearchContext,
        problem: Problem,
        seeds: Sequence[Seed],
        telescopes: dict[int, Forecaster],
        allowance: Allowance,
    ) -> None:
        settings, store = context.setup.settings, FoldForecasts(problem.scorer)
        self._context, self._allowance = context, allowance
        self._evaluator = Evaluator(context, store, allowance)
        self._evaluator.on_result = self._on_result
        self._evolution = Evolution(problem, store, seeds, settings.seed)
        self._refitter = Refitter(
            context, self._evolution, allowance, self._evaluator.refit_seconds, telescopes, problem.common
        )
        self._evolving_since, self._bred, self._is_timed_out = 0.0, 0, False

    def run(self, on_seeded: Callable[[SearchOutcome], None] | None) -> SearchOutcome:
        ending = None
        with contextlib.suppress(OutOfTime):
            self._seed()
            if on_seeded and self._allowance.is_timed:
                on_seeded(self._outcome())
            ending = self._improve()
        self._context.progress.update("refitting", 1.0)
        self._refitter.secure()
        return replace(self._outcome(), ending=ending)

    def _outcome(self) -> SearchOutcome:
        self._evolution.record_seeds()
        found = answers(self._context, self._evolution, self._refitter)
        return SearchOutcome(found, max(self._evolution.generation, self._bred), self._context.tally)

    def _seed(self) -> None:
        evolution, is_timed = self._evolution, self._allowance.is_timed
        self._refitter.reserve([])
        try:
            if is_timed and any(map(is_forecast_first, evolution.seeds)):
                self._evaluator.evaluate(evolution.seed_candidates(0), SEED_SHARE)
                self._forecast_first()
            self._evaluator.evaluate(evolution.seed_candidates(), SEED_SHARE)
        except OutOfTime:
            # The refits often take less than was set aside, and then the search can go on.
            if self._context.clock.interrupted:
                raise
        if self._context.setup.networks:
            self._renew_workers()
        if is_timed:
            self._refitter.secure(with_folds=False)

    def _forecast_first(self) -> None:
        """Make the pretrained seeds' final forecasts, which are worth more than anything else that the time can buy."""
        evolution, allowance, refitter = self._evolution, self._allowance, self._refitter
        waiting = sorted(filter(is_forecast_first, evolution.seeds), key=lambda seed: -seed.weight)
        width = self._context.executor.room_for(TORCH)
        while waiting and not allowance.search_is_over():
            turn, waiting, before = waiting[:width], waiting[width:], refitter.work.seconds
            if recipes := [seed.recipe for seed in turn if allowance.affords_final(seed.recipe)]:
                self._show()
                refitter.refit(recipes, with_parts=recipes)
                allowance.observe_finals(recipes, refitter.work.seconds - before)
                evolution.forecast_first += [seed for seed in turn if refitter.is_refitted(seed.recipe)]

    def _improve(self) -> str | None:
        """Go beyond the seeds. It returns why it stopped before its time was up, if the user may wonder."""
        if self._context.setup.settings.generations == 0 and not (self._is_journalled(1) or self._has_bred(1)):
            return self._evolve()
        # What gains most goes first: bred features on many series, and the late seeds on one.
        is_pooled, leads = self._evolution.problem.is_pooled, False
        for stage in ("features", "seeds") if is_pooled else ("seeds", "features"):
            if stage == "features":
                leads = self._breed_features()
            elif self._evolution.late_seeds:
                self._seed_late()
        # The islands breed models of single series. Those are not worth the time beside a learner that beats them,
        # nor where they would have to be refitted to thousands of series.
        if is_pooled and (leads or (self._bred and self._refitter.is_vast)):
            return None if self._is_timed_out else "Stopped early: more breeding no longer lowered the error."
        return self._evolve()

    def _breed_features(self) -> bool:
        """Breed features for the seed that learns from constructed ones. It returns whether that seed leads."""
        evolution, context, store = self._evolution, self._context, self._evaluator.store
        scored = [each for each in evolution.seeds if store.is_complete(each.recipe)]
        learners = [each for each in scored if models_of(each.recipe) == {boosting.NAME}]
        seed = next((each for each in learners if not checkpoints_of(each.recipe)), None)
        if seed is None or boosting.NAME not in evolution.problem.genes.space.models:
            return False
        if (folds := feature_folds(context.job.panel, evolution.problem)) is None:
            return False
        local = [each.recipe for each in scored if not (is_global(each.recipe) or is_pretrained(each.recipe))]
        leads = evolution.error(seed.recipe) <= min(map(evolution.error, local), default=math.inf)
        seconds = store.seconds(seed.recipe) + self._evaluator.refit_seconds(seed.recipe)
        is_large = self._allowance.affords_bred(LARGE_IN_SEEDS * seconds)
        is_large = context.journal.decide(f"decision/{context.label}/features/large", is_large)
        is_over = self._allowance.breeding_is_over(leads, (1 + (LARGE_IN_SEEDS if is_large else 1)) * seconds)
        wanted = context.setup.settings.generations
        search = FeatureSearch(context, evolution.problem, seed, folds, self._allowance.limit)
        self._renew_workers()
        while search.next_generation(is_over, lambda: self._show_features(search)):
            self._bred = generation = search.breeder.generation
            context.journal.decide(f"decision/{context.label}/features/{generation}", True)
            self._show_features(search, milestone=True)
            is_done = search.breeder.has_stalled() if wanted is None else generation >= wanted
            if is_done and not self._has_bred(generation + 1):
                break
        self._is_timed_out = is_over() or wanted is not None
        self._renew_workers()
        evolution.adopt(search.breeder, search.results(is_large))
        self._evaluator.evaluate([each for seed in evolution.bred for each in candidates_of(seed.recipe)], 1.0)
        if self._allowance.is_timed:
            self._refitter.secure()
        return leads

    def _renew_workers(self) -> None:
        """With very many series, each stage leaves hundreds of megabytes in a worker that the next does not need."""
        if len(self._refitter.long) >= RENEW_FROM_SERIES:
            self._context.executor.dismiss()

    def _has_bred(self, generation: int) -> bool:
        return bool(self._context.journal.recall(f"decision/{self._context.label}/features/{generation}"))

    def _show_features(self, search: FeatureSearch, milestone: bool = False) -> None:
        wanted, allowance, generation = (
            self._context.setup.settings.generations,
            self._allowance,
            search.breeder.generation,
        )
        text = f"breeding features, generation {generation}" + ("" if wanted is None else f"/{wanted}")
        if allowance.is_timed:
            self._context.progress.update(
                text, 1 - allowance.total_left / allowance.seconds, allowance.total_left, milestone
            )
        else:
            self._context.progress.update(text, generation / ((wanted or generation) + 1), None, milestone)

    def _seed_late(self) -> None:
        evolution = self._evolution
        untuned = [each for each in evolution.late_seeds if is_untuned(each.recipe)]
        evolution.seeds += [each for each in evolution.late_seeds if each not in untuned]
        self._evaluator.evaluate(evolution.seed_candidates(), SEED_SHARE)
        evolution.seeds += tuned_seeds(self._context, evolution.problem, untuned, self._allowance)
        self._evaluator.evaluate(evolution.seed_candidates(), SEED_SHARE)
        if self._allowance.is_timed:
            self._refitter.secure()

    def _evolve(self) -> str | None:
        """Breed. It returns why it stopped before its time was up, if the user may wonder."""
        evolution, context, wanted = self._evolution, self._context, self._context.setup.settings.generations
        if self._allowance.is_timed:
            self._refitter.secure()
        self._add_window_features()
        self._evolving_since = context.clock.elapsed
        while True:
            self._refitter.reserve(evolution.finalists())
            # Seeds that a shorter budget skipped get their turn when the run is extended.
            self._evaluator.evaluate(evolution.seed_candidates(), SEED_SHARE)
            try:
                self._evaluator.race(evolution.ask(), evolution.is_promising)
            finally:
                evolution.rank()
            evolution.close()
            context.journal.decide(self._generation_key(evolution.generation), evolution.logbook[-1])
            self._show(milestone=True)
            # Replaying needs no fit, so a resumed run never ends before the point that it had reached.
            if self._is_journalled(evolution.generation + 1):
                continue
            if self._allowance.search_is_over() or (wanted is not None and evolution.generation >= wanted):
                return None
            if wanted is None and (reason := self._reason_to_stop()):
                return f"Stopped after generation {evolution.generation}: {reason}."

    def _is_journalled(self, generation: int) -> bool:
        return bool(self._context.journal.recall(self._generation_key(generation))) and not self._allowance.is_over()

    def _generation_key(self, generation: int) -> str:
        return f"generation/{self._context.label}/{generation}"

    def _reason_to_stop(self) -> str | None:
        evolution = self._evolution
        is_ensemble = evolution.settings.ensemble and any(seed.weight for seed in evolution.seeds)
        if is_ensemble and not len(evolution.split.held_out) and evolution.generation >= 1:
            return "there are too few validation windows to tell whether a pipeline is better"
        if is_ensemble and evolution.is_futile():
            return "what evolution gained is too little for the validation windows to tell from chance"
        return "more search no longer lowered the error" if evolution.has_stalled() else None

    def _add_window_features(self) -> None:
        problem, context, journal = self._evolution.problem, self._context, self._context.journal
        calculators = problem.genes.space.features.tsfresh
        is_affordable = self._allowance.seconds >= TSFRESH_FROM_SECONDS or "all" in calculators
        if not calculators or not journal.decide(f"decision/{context.label}/tsfresh", is_affordable):
            return
        task = ListWindowFeatures(max(problem.genes.shape.reach, 3), calculators)
        if (windows := journal.recall(key := f"decision/{context.label}/windows")) is None:
            outcomes = [outcome for _, outcome in context.executor.run([task], self._allowance.search_is_over)]
            if not outcomes:
                raise OutOfTime
            if outcomes[0].broken:
                context.progress.notice(outcomes[0].broken.notice)
                return
            if outcomes[0].error is not None:
                raise InputError(outcomes[0].error)
            journal.record(key, windows := outcomes[0].value)
        self._evolution.problem = replace(problem, genes=replace(problem.genes, windows=tuple(windows)))

    def _on_result(self) -> None:
        if not self._evolution.logbook:
            store = self._evaluator.store
            self._refitter.reserve([seed.recipe for seed in self._evolution.seeds if store.is_complete(seed.recipe)])
        self._show()

    def _show(self, milestone: bool = False) -> None:
        evolution, wanted, allowance = self._evolution, self._context.setup.settings.generations, self._allowance
        finished = len(evolution.logbook)
        text = f"generation {evolution.generation}" + (f"/{wanted}" if wanted is not None else "")
        if not finished:
            stage = "scoring pipelines after breeding" if self._bred else "first generation"
            text = f"{stage}, {self._context.tally.evaluations} evaluations"
        elif (best := evolution.logbook[-1]["best"]) is not None:
            text += f", best {evolution.problem.scorer.metric.name} {best:.4g}"
        left, done = (
            (allowance.total_left, 1 - allowance.total_left / allowance.seconds) if allowance.is_timed else (None, 0.0)
        )
        if wanted is not None and finished:
            estimate = (allowance.clock.elapsed - self._evolving_since) / finished * (wanted + 1 - finished)
            left, done = min(estimate, allowance.total_left), max(done, finished / (wanted + 1))
        self._context.progress.update(text, done, left, milestone)
