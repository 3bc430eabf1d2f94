"""The loop proposes each generation and is told its errors. It does not know what evaluates them, or where."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
from deap import tools

from telescope_core.arrays import Floats
from tspo.combining.averaging import combine
from tspo.combining.distribution import Distribution
from tspo.combining.evidence import Split, split_folds
from tspo.combining.weights import TRIM, could_convince, default_weights, final_weights
from tspo.evaluation.store import FoldForecasts
from tspo.evaluation.tasks import Candidate, candidates_of
from tspo.evolution.archipelago import Archipelago
from tspo.evolution.features.breeder import Breeder
from tspo.evolution.fitness import FitnessFunction, Scored
from tspo.evolution.history import History
from tspo.evolution.problem import Problem
from tspo.evolution.space.definition import Seed
from tspo.forecasting.ensemble import Ensemble
from tspo.models import boosting
from tspo.models.pretrained import checkpoints_of
from tspo.models.registry import own_features
from tspo.pipeline.telescope import SEASONAL_NAIVE, TELESCOPE
from tspo.pipeline.words import feature_words, recipe_line
from tspo.recipe import Individual, Recipe

# The ensemble may choose from this many of the best recipes. Each one more is another chance to overfit the folds.
HALL_OF_FAME = 3
# It may also choose from this many niches. A niche is the best recipe of one decomposition and model.
NICHES = 8
# The search has stalled when this many generations, and half of all so far, lowered the error by less than GAIN.
PATIENCE = 20
GAIN = 0.002
# Evolution gets this many generations to find a gain before it may be judged futile.
FUTILE_AFTER = 12
# A pooled search keeps folds from evolution if each series has this many windows that do not overlap.
MIN_POOLED_WINDOWS = 2.5
# The islands may draw this many of the best constructed features.
OFFERED_FEATURES = 8


class Evolution:
    """It holds the seeds and the best of what its islands have bred, and chooses among them."""

    def __init__(self, problem: Problem, store: FoldForecasts, offered: Sequence[Seed], seed: int) -> None:
        """`offered` are the seeds that suit the problem."""
        self.problem, self.store = problem, store
        self.settings, self._scorer = problem.genes.space.settings, problem.scorer
        self._seed = seed
        # `late_seeds` take no part until they are added to `seeds`, which must be before the first `ask`.
        self.seeds, self.late_seeds = ([each for each in offered if each.is_late == late] for late in (False, True))
        # These pretrained seeds have made their final forecast, so they count even if no fold has scored them.
        self.forecast_first: list[Seed] = []
        # Breeding saw none of the folds for these, so the folds weigh them as they weigh the seeds.
        self.bred: list[Seed] = []
        self.history = History()
        # This has the worth of each constructed feature that was bred.
        self.worths: dict[str, float] = {}
        self.references = {"telescope": problem.recipe(TELESCOPE), "snaive": problem.recipe(SEASONAL_NAIVE)}
        everything = Split(self._scorer.rows, self._scorer.rows[:0])
        # Where a pooled search's folds overlap, those that are kept from evolution would share their truth with others.
        overlaps = problem.is_pooled and self._scorer.windows(self._scorer.block_rows[0]) < MIN_POOLED_WINDOWS
        self.split = split_folds(self._scorer) if self.settings.ensemble and not overlaps else everything
        self.logbook = tools.Logbook()
        self._hall = tools.HallOfFame(HALL_OF_FAME)
        self._niches: dict[tuple[str, ...], Scored] = {}
        self._champion: Recipe | None = None
        # The error last fell noticeably in this generation, and must now fall below the bar to do so again.
        self._last_gain, self._bar = 0, np.inf
        self._errors: dict[Recipe, float] = {}

    @property
    def generation(self) -> int:
        """Return the number of the last finished generation. The first is number 0."""
        return max(len(self.logbook) - 1, 0)

    @property
    def weighed(self) -> list[Seed]:
        return [*self.seeds, *self.bred]

    @property
    def unscored(self) -> list[Seed]:
        """Return the seeds that had time for their final forecast, and none for the folds."""
        return [seed for seed in self.forecast_first if self.store.is_untried(seed.recipe)]

    def may_join(self, recipe: Recipe) -> bool:
        """Return whether an ensemble may hold the recipe."""
        return self.store.is_complete(recipe) or any(recipe == seed.recipe for seed in self.unscored)

    def members(self, ensemble: Ensemble) -> list[Distribution | None]:
        """Return each member's forecasts on the folds, or None for one that has none."""
        return [self.store.distribution(each) if self.store.is_complete(each) else None for each in ensemble.recipes]

    def seed_candidates(self, count: int | None = None) -> list[Candidate]:
        """List the candidates of the references and the first `count` seeds. They must be stored before `ask`."""
        recipes = [*self.references.values(), *(seed.recipe for seed in self.weighed[:count])]
        return [each for recipe in recipes for each in candidates_of(recipe)]

    def ask(self) -> list[Candidate]:
        """Propose the next generation. Once the store has its results, call `rank` and then `close`."""
        if len(self.logbook):
            self._islands.breed(len(self.logbook))
        else:
            self._populate()
        return self._islands.candidates()

    def is_promising(self, candidate: Candidate) -> bool:
        """Return whether the first folds leave the candidate a chance, whatever the rest of its generation does."""
        return self._islands.is_promising(candidate)

    def rank(self) -> None:
        """Rank what has been evaluated. It also serves a generation that ran out of time."""
        self._islands.rank()
        self.record_seeds()
        self._islands.record(self.history, len(self.logbook), self.error)
        self._hall.update(complete := self._islands.complete())
        # The best of its kind may add more to an ensemble than the second best of all.
        for each in complete:
            niche = each.recipe.scheme.decomposition, each.recipe.individuals[0].model
            self._niches[niche] = min(self._niches.get(niche, each), each, key=lambda one: one.error)
        self._champion = self.winner()

    def record_seeds(self) -> None:
        for seed in self.seeds:
            keys = [each.key for each in candidates_of(seed.recipe)]
            if keys[0] not in self.history and self.store.is_complete(seed.recipe):
                self.history.add(keys[0], 0, (), "seed", recipe_line(seed.recipe), self.error(seed.recipe), "search")

    def adopt(self, breeder: Breeder, bred: Sequence[Seed]) -> None:
        """Take over what a search for constructed features has found. The other models may now draw its best."""
        self.record_seeds()
        complete = set(breeder.ranked)
        for each in breeder.evaluated:
            line = f"{each.individual.model} on {feature_words(each.individual.features)}"
            error = each.error if each in complete else np.inf
            self.history.add(each, each.generation, each.parents, each.change, line, error, "breeding")
        self.bred, self.worths = list(bred), breeder.worths()
        offered = [each for each in self.worths if not own_features(Individual("", (each,)))][:OFFERED_FEATURES]
        self.problem = replace(self.problem, genes=replace(self.problem.genes, constructed=tuple(offered)))

    def close(self) -> None:
        """Log the generation, and drop the forecasts of the individuals that did not survive."""
        self._log()
        kept = [*self.references.values(), *(seed.recipe for seed in self.weighed), *self.finalists()]
        self._errors = {recipe: self._errors[recipe] for recipe in kept if recipe in self._errors}
        alive = [*self._islands.candidates(), *(one for recipe in kept for one in candidates_of(recipe))]
        self.store.keep_only({each.key for each in alive})

    def _populate(self) -> None:
        seeds, forecasts, weights = self._default()
        default = combine(forecasts, weights, TRIM) if self.settings.ensemble and seeds else None
        fitness = FitnessFunction(self.store, self.split.seen, default)
        ranked = sorted(self._working_seeds(), key=lambda seed: fitness.score(seed.recipe, 0).error)
        self._islands = Archipelago(self.problem, self.store, fitness, self._seed)
        self._islands.populate([seed.recipe for seed in ranked if seed.recipe.individuals[0].model != boosting.NAME])

    def has_stalled(self) -> bool:
        return self.generation - self._last_gain >= max(PATIENCE, self._last_gain)

    def is_futile(self) -> bool:
        """Return whether even the optimistic gain on the folds that evolution saw would earn no weight on others."""
        seeds, forecasts, weights = self._default()
        if self.generation < FUTILE_AFTER or not seeds:
            return False
        theirs = self._challengers(forecasts)[1]
        return not could_convince(forecasts, weights, theirs, self._scorer, self.split)

    def finalists(self) -> list[Recipe]:
        """Return every complete recipe that may be the winner."""
        recipes = [*self._contenders(), *filter(None, [self._champion])]
        return [each for each in dict.fromkeys(recipes) if self._works(each)]

    def _contenders(self) -> list[Recipe]:
        """Return the seeds and evolution's best. The champion may be missing, since held-out folds also choose it."""
        evolved = [each.recipe for each in (*self._hall, *tools.selBest(list(self._niches.values()), NICHES))]
        return [
            each for each in dict.fromkeys([*(seed.recipe for seed in self.weighed), *evolved]) if self._works(each)
        ]

    def error(self, recipe: Recipe) -> float:
        """Return a complete recipe's error on all folds."""
        if recipe not in self._errors:
            self._errors[recipe] = self._scorer.error(self.store.forecast(recipe))
        return self._errors[recipe]

    def winner(self) -> Recipe | None:
        return min(self.finalists(), key=self.error, default=None)

    def ensemble(self) -> Ensemble | None:
        seeds, forecasts, weights = self._default()
        if not self.settings.ensemble or not seeds:
            winner = self.winner()
            return Ensemble((winner,)) if winner else None
        challengers, theirs = self._challengers(forecasts)
        weights = final_weights(forecasts, weights, theirs, self._scorer, self.split)
        found = self._with_unscored(dict(zip([*seeds, *challengers], weights.tolist())))
        members = sorted(found.items(), key=lambda member: -member[1])
        recipes, shares = zip(*((recipe, weight) for recipe, weight in members if weight))
        return Ensemble(recipes, shares, TRIM if len(recipes) > 1 else 0.0)

    def _with_unscored(self, weights: dict[Recipe, float]) -> dict[Recipe, float]:
        """Add the unscored seeds. Each prior is scaled as the folds scaled those of the same model's other seeds."""
        if not (unscored := self.unscored):
            return weights
        scored, added = self._working_seeds(), {}
        for seed in unscored:
            kin = [each for each in scored if checkpoints_of(each.recipe) == checkpoints_of(seed.recipe)]
            if prior := sum(each.weight for each in kin):
                added[seed.recipe] = seed.weight * sum(weights.get(each.recipe, 0.0) for each in kin) / prior
            else:
                added[seed.recipe] = seed.weight / sum(each.weight for each in scored)
        return {recipe: weight / (1 + sum(added.values())) for recipe, weight in (weights | added).items()}

    def _challengers(self, like: Floats) -> tuple[list[Recipe], Floats]:
        defaults = {seed.recipe for seed in self.weighed if seed.weight}
        recipes = [each for each in self._contenders() if each not in defaults]
        return recipes, np.array([self.store.forecast(each) for each in recipes]).reshape(-1, *like.shape[1:])

    def _works(self, recipe: Recipe) -> bool:
        return self.store.is_complete(recipe) and bool(np.isfinite(self.error(recipe)))

    def _working_seeds(self) -> list[Seed]:
        return [seed for seed in self.weighed if self._works(seed.recipe)]

    def _default(self) -> tuple[list[Recipe], Floats, Floats]:
        return self.weighted(self._working_seeds())

    def weighted(self, seeds: Sequence[Seed]) -> tuple[list[Recipe], Floats, Floats]:
        """Return the members of these complete seeds' combination, their fold forecasts and their weights."""
        seeds = [seed for seed in seeds if seed.weight]
        forecasts = np.array([self.store.forecast(seed.recipe) for seed in seeds])
        if not seeds:
            return [], forecasts, forecasts
        priors = np.array([seed.weight for seed in seeds], dtype=float)
        weights = default_weights(forecasts, priors, self._scorer)
        kept = weights > 0
        return [seed.recipe for seed in compress(seeds, kept)], forecasts[kept], weights[kept]

    def _log(self) -> None:
        complete = self._islands.complete()
        errors = [self.error(recipe) for recipe in dict.fromkeys(each.recipe for each in complete)]
        models = Counter(each.individual.model for each in self._islands.candidates())
        telescope = self.references["telescope"]
        self.logbook.record(
            generation=len(self.logbook),
            best=self.error(self._champion) if self._champion else None,
            median=float(np.median(errors)) if errors and np.isfinite(np.median(errors)) else None,
            telescope=self.error(telescope) if self._works(telescope) else None,
            # The models are given as pairs, because the logbook would move a dict into a chapter of its own.
            models=sorted(models.items()),
        )
        if self._hall and self._hall[0].error < self._bar:
            self._last_gain, self._bar = self.generation, self._hall[0].error - GAIN * abs(self._hall[0].error)
