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
from tspo.evolution.space import Space
from tspo.pipeline.ensemble import Bounds
from tspo.pipeline.features.calendar import calendar_fields
from tspo.pipeline.features.ids import Shape
from tspo.pipeline.gaps import fill_gaps
from tspo.pipeline.preparation import HISTORY, cycle_of
from tspo.pipeline.recipe import Recipe, Scheme

# In a pooled search the series supply the variety, so each brings few folds and one fit.
POOLED_FOLDS = 2


@dataclass(frozen=True)
class Problem:
    """`periods` are the user's, if given. `length` and `cycle` are those of the typical series."""

    scorer: Scorer
    genes: Genes
    length: int
    cycle: int
    periods: tuple[int, ...] | None

    def scheme(self, scheme: Scheme) -> Scheme:
        return scheme if self.periods is None else replace(scheme, periods=self.periods)

    def recipe(self, recipe: Recipe) -> Recipe:
        return replace(recipe, scheme=self.scheme(recipe.scheme))


def pose(
    job: Job,
    members: Sequence[int],
    horizon: int,
    space: Space,
    metric: Metric,
    bounds: Bounds,
    periods: tuple[int, ...] | None,
) -> Problem | None:
    """None if no fold has both a past and a truth. Whatever shapes the search is read before the first window."""
    typical = sorted(members, key=lambda index: len(job.series[index]))[len(members) // 2]
    length = len(job.series[typical])
    horizon = validation_horizon(length, horizon)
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
    proposals: tuple[str, ...] = ()
    if space.features.proposals and len(members) == 1:
        past = job.series[typical].values[: blocks[0].stops[0]]
        proposals = propose_features(fill_gaps(past)[-MAX_POINTS:], shape.periods)
    scorer = Scorer(job.series, blocks, horizon, metric, cycles, bounds)
    cycle = Counter(cycles.values()).most_common(1)[0][0]
    return Problem(scorer, Genes(space, shape, proposals), length, cycle, periods)
