"""What one search is about: its series, their folds, and the genes that suit them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from tspo.evaluation.folds import Block, plan_blocks, validation_horizon
from tspo.evaluation.metrics import Metric
from tspo.evaluation.scoring import Scorer
from tspo.evaluation.tasks import Job
from tspo.evolution.operators import Genes
from tspo.evolution.proposals import MAX_POINTS, propose_features
from tspo.evolution.space.definition import Seed, Space
from tspo.pipeline.features.calendar import calendar_fields
from tspo.pipeline.features.ids import Shape, covariate_feature
from tspo.pipeline.plan import Plan
from tspo.pipeline.preparation import HISTORY, cycle_of, is_intermittent
from tspo.pipeline.recipe import Inputs, Recipe, Scheme, bind
from tspo.pipeline.stages.inputs import names_of
from tspo.pipeline.telescope import TELESCOPE
from tspo.series.gaps import fill_gaps

# In a pooled search the series supply the variety, so each brings few folds and one fit. With three, the fold that is
# kept from evolution is the middle one of every series, a time that evolution has seen in none.
POOLED_FOLDS = 3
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
    is_intermittent: bool

    def scheme(self, scheme: Scheme) -> Scheme:
        return self.recipe(Recipe(scheme, ())).scheme

    def recipe(self, recipe: Recipe) -> Recipe:
        # A recipe from an earlier run gives up the inputs that it had there.
        return bind(replace(recipe, scheme=replace(recipe.scheme, inputs=self.inputs)), self.periods, self.inputs)

    def seeds(self, offered: Sequence[Seed]) -> list[Seed]:
        """Those that suit this search, each recipe once."""
        is_pooled = len(set(self.scorer.series)) > 1
        has = {"": True, "inputs": bool(self.inputs), "no-inputs": not self.inputs}
        has |= {"pooled": is_pooled, "intermittent": self.is_intermittent}
        suited = [seed for seed in offered if has[seed.needs] and seed.fits(self.length, self.cycle)]
        if any(seed.needs == "intermittent" for seed in suited):
            # Most seeds forecast a median, which would pull the combination to zero.
            special = ("inputs", "pooled", "intermittent")
            suited = [seed for seed in suited if seed.needs in special or not seed.weight or seed.recipe == TELESCOPE]
        unique: dict[Recipe, Seed] = {}
        for seed in suited:
            unique.setdefault(self.recipe(seed.recipe), replace(seed, recipe=self.recipe(seed.recipe)))
        return list(unique.values())


def define_problem(job: Job, members: Sequence[int], plan: Plan, space: Space, metric: Metric) -> Problem | None:
    """The search that sets out to improve on `plan`; None if no fold has both a past and a truth.

    Whatever shapes the search is read before the first validation window.
    """
    periods, inputs = plan.ensemble.recipes[0].scheme.periods, plan.inputs
    typical = sorted(members, key=lambda index: len(job.series[index]))[len(members) // 2]
    length = len(job.series[typical])
    horizon = validation_horizon(length, plan.horizon)
    validation = space.validation if len(members) == 1 else replace(space.validation, folds=POOLED_FOLDS, refits=1)
    blocks: list[Block] = []
    shapes, cycles = {}, {}
    for index in [each for each in members if validation_horizon(len(job.series[each]), horizon) == horizon]:
        series = job.series[index]
        rolling = plan_blocks(series.values, horizon, replace(validation, kind="rolling"), 0, index)
        if not rolling:
            continue
        stop = rolling[0].stops[0]
        known = job.bench(index).periods(stop) if periods is None else tuple(p for p in periods if p > 1)
        cycles[index] = cycle_of(series, known, stop)
        usable = min(stop if validation.kind == "rolling" else len(series), max(HISTORY, 3 * max(known, default=0)))
        seasons = tuple(sorted(known)) or ((cycles[index],) if cycles[index] > 1 else ())
        shapes[index] = Shape(usable, seasons, calendar_fields(series.grid, usable), space.features.window)
        is_rolling = validation.kind == "rolling"
        blocks += rolling if is_rolling else plan_blocks(series.values, horizon, validation, shapes[index].reach, index)
    if not blocks:
        return None
    shape = shapes.get(typical) or next(iter(shapes.values()))
    lags = {name: COVARIATE_LAGS if name in inputs.lagged else (0,) for name in names_of(inputs)}
    shape = replace(shape, covariates=tuple(covariate_feature(name, lag) for name in lags for lag in lags[name]))
    proposals: tuple[str, ...] = ()
    past = job.series[blocks[0].series].values[: blocks[0].stops[0]]
    if space.features.proposals and len(members) == 1:
        proposals = propose_features(fill_gaps(past)[-MAX_POINTS:], shape.periods)
    scorer = Scorer(job.series, blocks, horizon, metric, cycles, plan.bounds)
    cycle = Counter(cycles.values()).most_common(1)[0][0]
    return Problem(scorer, Genes(space, shape, proposals), length, cycle, periods, inputs, is_intermittent(past))
