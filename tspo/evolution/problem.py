"""What one search is about: its series, their folds, and the genes that suit them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tspo.errors import InputError
from tspo.evaluation.folds import Block, Validation, plan_blocks, validation_horizon
from tspo.evaluation.metrics import Metric
from tspo.evaluation.scoring import Scorer
from tspo.evaluation.tasks import Job
from tspo.evolution.operators import Genes
from tspo.evolution.proposals import MAX_POINTS, propose_features
from tspo.evolution.space.definition import Seed, Space
from tspo.pipeline.features.calendar import calendar_fields
from tspo.pipeline.features.ids import Shape, covariate_feature
from tspo.pipeline.fitting import quietly
from tspo.pipeline.forecaster import TOO_SHORT
from tspo.pipeline.plan import Plan
from tspo.pipeline.preparation import HISTORY, cycle_of, is_intermittent
from tspo.pipeline.recipe import Inputs, Recipe, Scheme, bind
from tspo.pipeline.stages.inputs import names_of
from tspo.pipeline.stages.marks import Marks, sound_origins
from tspo.pipeline.telescope import TELESCOPE
from tspo.series.gaps import fill_gaps

# In a pooled search the series supply the variety, so each brings few folds and one fit. With three, the fold that is
# kept from evolution is the middle one of every series, a time that evolution has seen in none.
POOLED_FOLDS = 3
# So many folds of one fit are asked whether their past shows a shock.
TRIES = 3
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

        def suits(seed: Seed) -> bool:
            # A diagnosis takes the holidays out, which leaves a model nothing to read from them.
            has_inputs = bool(names_of(replace(self.inputs, by_name=seed.recipe.scheme.diagnose)))
            has = {"": True, "inputs": has_inputs, "no-inputs": not has_inputs}
            has |= {"pooled": is_pooled, "intermittent": self.is_intermittent}
            return has[seed.needs] and seed.fits(self.length, self.cycle)

        suited = [seed for seed in offered if suits(seed)]
        if any(seed.needs == "intermittent" for seed in suited):
            # Most seeds forecast a median, which would pull the combination to zero.
            special = ("inputs", "pooled", "intermittent")
            suited = [seed for seed in suited if seed.needs in special or not seed.weight or seed.recipe == TELESCOPE]
        unique: dict[Recipe, Seed] = {}
        for seed in suited:
            unique.setdefault(self.recipe(seed.recipe), replace(seed, recipe=self.recipe(seed.recipe)))
        return list(unique.values())


def _horizon(length: int, marks: Marks, horizon: int) -> int:
    return min(validation_horizon(length - marks.launch, horizon), length - marks.earliest_origin(length, horizon))


def _can_validate(length: int, marks: Marks, horizon: int) -> bool:
    """Where only the whole series shows its first season, no fold could tell a good pipeline from a bad one."""
    has_past = not marks.launch or length - marks.launch > TOO_SHORT
    return has_past and min(marks.periods, default=0) not in marks.lacking(length, horizon)


def _rolling(job: Job, index: int, plan: Plan, marks: Marks, horizon: int, validation: Validation) -> list[Block]:
    """The rolling folds after the launch whose past can show the seasons, and does not end in a surprise."""
    series, earliest = job.series[index], marks.earliest_origin(len(job.series[index]), horizon)
    planned = plan_blocks(series.values[marks.launch :], horizon, replace(validation, kind="rolling"), 0, index)
    groups = []
    for block in planned:
        stops = [stop + marks.launch for stop in block.stops if stop + marks.launch >= earliest]
        truths = marks.truth(series, plan.inputs, stops, horizon)
        groups.append([stop for stop, row in zip(stops, truths) if np.isfinite(row).any()])
    sound = [sound_origins(stops, marks.surprises(series, plan.inputs)) for stops in groups]
    if breaks := [(last - first, first) for first, last in marks.shocks] + [(len(series), at) for at in marks.shifts]:
        # The folds after the gravest one need a fit of their own. Those that cannot yet tell it measure only that.
        at = max(breaks)[1]
        sound = [part for stops in sound for part in ([s for s in stops if s <= at], [s for s in stops if s > at])]
        for stops in [each for each in sound if each and each[0] > at]:
            for stop in stops[:: max(len(stops) // TRIES, 1)]:
                if job.bench(index).marks(plan.scheme, stop).knows(at):
                    break
                stops[:] = [each for each in stops if each > stop]
    return [Block(tuple(stops), 0, index) for stops in (sound if any(sound) else groups) if stops]


def define_problem(job: Job, members: Sequence[int], plan: Plan, space: Space, metric: Metric) -> Problem | None:
    """The search that sets out to improve on `plan`; None if no fold has both a past and a truth.

    Whatever shapes the genes is read before the first validation window. What the whole series shows to be a launch, a
    closure or a shock decides only which steps are scored.
    """
    periods, inputs = plan.ensemble.recipes[0].scheme.periods, plan.inputs
    if inputs.is_partial and len(members) > 1:
        raise InputError("--pooled cannot share so many events that belong to single series. Drop it, or give fewer.")
    with quietly():
        marks = {each: job.bench(each).marks(plan.scheme) if len(members) > 1 else plan.marks for each in members}
    if not (members := [each for each in members if _can_validate(len(job.series[each]), marks[each], plan.horizon)]):
        return None
    lengths = {each: len(job.series[each]) - marks[each].launch for each in members}
    typical = sorted(members, key=lengths.__getitem__)[len(members) // 2]
    length = lengths[typical]
    horizon = _horizon(len(job.series[typical]), marks[typical], plan.horizon)
    validation = space.validation if len(marks) == 1 else replace(space.validation, folds=POOLED_FOLDS, refits=1)
    blocks: list[Block] = []
    shapes, cycles, scored = {}, {}, {}
    for index in [each for each in members if _horizon(len(job.series[each]), marks[each], horizon) == horizon]:
        series = job.series[index]
        scored[index] = np.where(marks[index].unscored(series, inputs), np.nan, series.values)
        with quietly():
            rolling = _rolling(job, index, plan, marks[index], horizon, validation)
        if not rolling:
            continue
        stop = rolling[0].stops[0]
        with quietly():
            known = job.bench(index).marks(plan.scheme, stop).periods
        cycles[index] = cycle_of(series, known, stop)
        usable = (stop if validation.kind == "rolling" else len(series)) - marks[index].launch
        usable = min(usable, max(HISTORY, 3 * max(known, default=0)))
        seasons = tuple(sorted(known)) or ((cycles[index],) if cycles[index] > 1 else ())
        shapes[index] = Shape(usable, seasons, calendar_fields(series.grid, usable), space.features.window)
        is_rolling = validation.kind == "rolling"
        blocks += rolling if is_rolling else plan_blocks(scored[index], horizon, validation, shapes[index].reach, index)
    if not blocks:
        return None
    shape = shapes.get(typical) or next(iter(shapes.values()))
    lags = {name: COVARIATE_LAGS if name in inputs.lagged else (0,) for name in names_of(inputs)}
    shape = replace(shape, covariates=tuple(covariate_feature(name, lag) for name in lags for lag in lags[name]))
    proposals: tuple[str, ...] = ()
    first = blocks[0].series
    past = scored[first][marks[first].launch if validation.kind == "rolling" else 0 : blocks[0].stops[0]]
    if space.features.proposals and len(marks) == 1:
        proposals = propose_features(fill_gaps(past)[-MAX_POINTS:], shape.periods)
    scorer = Scorer(job.series, blocks, horizon, metric, cycles, plan.bounds)
    scorer.actual = np.vstack(
        [marks[each.series].truth(job.series[each.series], inputs, each.stops, horizon) for each in blocks]
    )
    cycle = Counter(cycles.values()).most_common(1)[0][0]
    return Problem(scorer, Genes(space, shape, proposals), length, cycle, periods, inputs, is_intermittent(past))
