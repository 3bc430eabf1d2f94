"""A problem is what one search is about: its series, their folds, and the genes that suit them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tspo.errors import InputError
from tspo.evaluation.folds import FEWEST_VALUES, Block, CommonFolds, Validation, plan_blocks, validation_horizon
from tspo.evaluation.metrics import Metric
from tspo.evaluation.scoring import Scorer
from tspo.evaluation.tasks import Job
from tspo.evolution.features.vocabulary import Vocabulary
from tspo.evolution.operators import Genes
from tspo.evolution.proposals import propose_features
from tspo.evolution.space.definition import Seed, Space
from tspo.evolution.space.pretrained import Network, prior_of
from tspo.features.calendar import calendar_fields
from tspo.features.constructed.grammar import Kind
from tspo.features.constructed.own import own_names
from tspo.features.ids import CONSTRUCTED, Shape, covariate_feature
from tspo.forecasting.plan import TOO_SHORT, Plan
from tspo.models import boosting
from tspo.models.global_learners import are_counts
from tspo.models.pretrained import NAME, heeding, is_pretrained
from tspo.models.registry import MODELS, learns_across, own_features
from tspo.pipeline.fitting import quietly
from tspo.pipeline.telescope import TELESCOPE
from tspo.preparation.stages.annotations import Annotations, sound_origins
from tspo.preparation.stages.inputs import names_of
from tspo.preparation.workbench import HISTORY, cycle_of
from tspo.recipe import Inputs, Recipe, Scheme, bind, params
from tspo.series import TimeSeries
from tspo.series.gaps import fill_gaps
from tspo.series.zeros import are_intermittent

# Diagnosing a fold's past is slow, so only about this many folds of one fit are checked for a known shock.
TRIES = 3
# Up to this many series that are searched one by one may still be read together, which costs each of them all.
FEW_SERIES = 8
# Beside global learners, a model whose fit costs more than this is not worth one for every series.
MAX_POOLED_COST = 0.1
FOR_MANY = ("pooled", "peers")
# A covariate may act a few steps later, or after a year of quarters, a week of days, a year of months or a day.
COVARIATE_LAGS = (1, 2, 3, 4, 7, 12, 24)


@dataclass(frozen=True)
class Problem:
    """`periods` are the user's, if given. `length` and `cycle` are those of the typical series."""

    scorer: Scorer
    genes: Genes
    length: int
    cycle: int
    periods: tuple[int, ...] | None
    inputs: Inputs
    vocabulary: Vocabulary
    is_intermittent: bool
    common: CommonFolds | None = None
    has_peers: bool = False
    are_counts: bool = False

    @property
    def is_pooled(self) -> bool:
        return self.common is not None

    def scheme(self, scheme: Scheme) -> Scheme:
        return self.recipe(Recipe(scheme, ())).scheme

    def recipe(self, recipe: Recipe) -> Recipe:
        # A recipe from an earlier run gives up the inputs that it had there.
        return bind(replace(recipe, scheme=replace(recipe.scheme, inputs=self.inputs)), self.periods, self.inputs)

    def seeds(self, offered: Sequence[Seed]) -> list[Seed]:
        """Return the seeds that suit this search, with each recipe once."""

        def suits(seed: Seed) -> bool:
            has_inputs = self._has_inputs(seed)
            has = {"": True, "inputs": has_inputs, "no-inputs": not has_inputs, "intermittent": self.is_intermittent}
            has |= {"pooled": self.is_pooled, "peers": self.has_peers, "counts": self.are_counts}
            has["several"] = self.vocabulary.has_peers
            return has[seed.needs] and seed.fits(self.length, self.cycle)

        suited = list(filter(suits, (replace(seed, recipe=heeding(seed.recipe, self.inputs)) for seed in offered)))
        if self.is_pooled and any(is_pretrained(seed.recipe) and seed.needs in FOR_MANY for seed in suited):
            # A pretrained model's pass over all series is slow, so it gets only the seeds that were made for many.
            suited = [
                seed for seed in suited if seed.needs in FOR_MANY or seed.is_late or not is_pretrained(seed.recipe)
            ]
        if any(seed.needs == "intermittent" for seed in suited):
            # Most seeds forecast a median, which would pull the combination to zero.
            special = ("inputs", "counts", "intermittent", "several")
            suited = [seed for seed in suited if seed.needs in special or not seed.weight or seed.recipe == TELESCOPE]
        unique: dict[Recipe, Seed] = {}
        for seed in suited:
            recipe, weight = (
                self.recipe(self._constructed(seed.recipe)),
                prior_of(seed, self.genes.networks, self._has_inputs(seed)),
            )
            # The user's own features are tried in any search.
            is_late = seed.late and not any(map(own_features, recipe.individuals))
            unique.setdefault(recipe, replace(seed, recipe=recipe, weight=weight, late=is_late))
        return list(unique.values())

    def _constructed(self, recipe: Recipe) -> Recipe:
        """Give a learner that asks for the group of constructed features those, and the loss that suits the metric."""
        individual = recipe.individuals[0]
        if individual.model != boosting.NAME or CONSTRUCTED not in individual.features:
            return recipe
        features = sorted({*individual.features, *self.vocabulary.further_features()} - {CONSTRUCTED})
        loss = {"mse": "squared", "rmse": "squared", "pinball": "pinball"}.get(
            str(self.scorer.metric.choice), "absolute"
        )
        settings = params({"loss": loss} | dict(individual.params))
        return replace(recipe, individuals=(replace(individual, features=tuple(features), params=settings),))

    def _has_inputs(self, seed: Seed) -> bool:
        if seed.recipe.individuals[0].model == boosting.NAME:
            return bool(self.inputs or self.vocabulary.constants[Kind.OWN])
        # A diagnosis takes the holidays out, which leaves a model nothing to read from them.
        return bool(names_of(replace(self.inputs, by_name=seed.recipe.scheme.diagnose)))


def _horizon(length: int, annotations: Annotations, horizon: int) -> int:
    return min(
        validation_horizon(length - annotations.launch, horizon), length - annotations.earliest_origin(length, horizon)
    )


def _can_validate(length: int, annotations: Annotations, horizon: int) -> bool:
    """Where only the whole series shows its first season, no fold could tell a good pipeline from a bad one."""
    has_past = not annotations.launch or length - annotations.launch > TOO_SHORT
    return has_past and min(annotations.periods, default=0) not in annotations.lacking(length, horizon)


def _rolling(
    job: Job, index: int, plan: Plan, annotations: Annotations, horizon: int, validation: Validation
) -> list[Block]:
    """Plan the rolling folds after the launch whose past can show the seasons, and does not end in a surprise."""
    series, earliest = job.series[index], annotations.earliest_origin(len(job.series[index]), horizon)
    values = series.own_values[annotations.launch :]
    planned = plan_blocks(values, horizon, replace(validation, kind="rolling"), 0, index)
    groups = []
    for block in planned:
        stops = [stop + annotations.launch for stop in block.stops if stop + annotations.launch >= earliest]
        truths = plan.truth(series, stops, horizon)
        groups.append([stop for stop, row in zip(stops, truths) if np.isfinite(row).any()])
    sound = [sound_origins(stops, annotations.surprises(series, plan.inputs)) for stops in groups]
    if breaks := [(last - first, first) for first, last in annotations.shocks] + [
        (len(series), at) for at in annotations.shifts
    ]:
        # The folds after the largest break need a fit of their own. Those that cannot see it yet are dropped.
        at = max(breaks)[1]
        sound = [part for stops in sound for part in ([s for s in stops if s <= at], [s for s in stops if s > at])]
        for stops in [each for each in sound if each and each[0] > at]:
            for stop in stops[:: max(len(stops) // TRIES, 1)]:
                if job.bench(index).annotations(plan.scheme, stop).knows(at):
                    break
                stops[:] = [each for each in stops if each > stop]
    return [Block(tuple(stops), 0, index) for stops in (sound if any(sound) else groups) if stops]


def define_problem(
    job: Job,
    plans: Mapping[int, Plan],
    space: Space,
    metric: Metric,
    common: CommonFolds | None = None,
    networks: tuple[Network, ...] = (),
) -> Problem | None:
    """Define the search that improves on these plans, by series. Return None if no fold has a past and a truth.

    With `common` folds it is pooled. Whatever shapes the genes is read before the first validation window. What the
    whole series shows to be a launch, a closure or a shock decides only which steps are scored.
    """
    plan, validation = next(iter(plans.values())), space.validation
    periods, inputs = plan.ensemble.recipes[0].scheme.periods, plan.inputs
    if inputs.is_partial and common:
        raise InputError(
            "--pooled cannot share so many events that belong to single series. Give --no-pooled, or fewer."
        )
    lengths = {index: len(job.series[index]) - each.annotations.launch for index, each in plans.items()}
    typical = sorted(plans, key=lengths.__getitem__)[len(plans) // 2]
    if not common and not _can_validate(len(job.series[typical]), plan.annotations, plan.horizon):
        return None
    horizon = common.horizon if common else _horizon(len(job.series[typical]), plan.annotations, plan.horizon)
    is_rolling = bool(common) or validation.kind == "rolling"
    blocks: list[Block] = []
    shapes, cycles, pasts = {}, {}, []
    for index, own in plans.items():
        series, annotations = job.series[index], own.annotations
        with quietly():
            if common:
                rolling = [block] if can_score(series, own, block := common.blocks[index], horizon) else []
            else:
                rolling = _rolling(job, index, own, annotations, horizon, validation)
            if not rolling:
                continue
            stop = rolling[0].stops[0]
            known = job.bench(index).annotations(own.scheme, stop).periods
        cycles[index] = cycle_of(series, known, stop)
        usable = min(
            (stop if is_rolling else len(series)) - annotations.launch, max(HISTORY, 3 * max(known, default=0))
        )
        seasons = tuple(sorted(known)) or ((cycles[index],) if cycles[index] > 1 else ())
        shapes[index] = Shape(usable, seasons, calendar_fields(series.grid, usable), space.features.window)
        scored = np.where(annotations.unscored(series, own.inputs), np.nan, series.own_values)
        added = rolling if is_rolling else plan_blocks(scored, horizon, validation, shapes[index].reach, index)
        if added:
            pasts.append(scored[annotations.launch if is_rolling else 0 : added[0].stops[0]])
        blocks += added
    if not blocks:
        return None
    shape = shapes.get(typical) or next(iter(shapes.values()))
    lags = {name: COVARIATE_LAGS if name in inputs.lagged else (0,) for name in names_of(inputs)}
    shape = replace(shape, covariates=tuple(covariate_feature(name, lag) for name in lags for lag in lags[name]))
    proposals: tuple[str, ...] = ()
    if space.features.proposals and not common:
        proposals = propose_features(fill_gaps(pasts[0]), shape.periods)
    scorer = Scorer(job.series, plans, blocks, horizon, metric, cycles)
    metric.check(scorer.actual)
    cycle = Counter(cycles.values()).most_common(1)[0][0]
    has_peers = bool(common) or 1 < len(job.series) <= FEW_SERIES
    genes = Genes(_suited(space, bool(common), has_peers), shape, proposals, networks=networks)
    is_sparse, values = are_intermittent(pasts), np.concatenate(pasts)
    is_counted = bool(common) and (is_sparse or are_counts(values[np.isfinite(values)]))
    inputs = replace(inputs, is_shared=bool(common and inputs.ahead))
    timeline, functions = job.panel.timelines[job.panel.place(blocks[0].series)[0]], own_names(job.own)
    vocabulary = Vocabulary.of(
        timeline.grid, lengths[typical], shape.periods, inputs, functions, len(timeline.members) > 1
    )
    return Problem(
        scorer,
        genes,
        lengths[typical],
        cycle,
        periods,
        inputs,
        vocabulary,
        is_sparse,
        common,
        has_peers,
        is_counted,
    )


def can_score(series: TimeSeries, plan: Plan, block: Block, horizon: int) -> bool:
    """Say whether a pooled search's block starts after the launch, and each of its folds has something to score."""
    has_truths = np.isfinite(plan.truth(series, block.stops, horizon)).any(axis=1).all()
    return bool(has_truths and block.stops[0] - plan.annotations.launch >= FEWEST_VALUES)


def _suited(space: Space, is_pooled: bool, has_peers: bool) -> Space:
    """Drop the models and the gene that need more series than this search has, or that are too slow for so many."""
    models = {
        name: each for name, each in space.models.items() if is_pooled or not (each.weight and learns_across(name))
    }
    if NAME in models and not has_peers:
        genes = {name: each for name, each in models[NAME].params.items() if name != "together"}
        models[NAME] = replace(models[NAME], params=genes)
    if not any(each.weight and learns_across(name) for name, each in models.items()):
        return replace(space, models=models)
    slow = {name for name, each in MODELS.items() if each.cost > MAX_POOLED_COST and name != NAME}
    seeds = tuple(seed for seed in space.seeds if slow.isdisjoint(each.model for each in seed.recipe.individuals))
    return replace(space, models={name: each for name, each in models.items() if name not in slow}, seeds=seeds)
