"""Fine-tuning the pretrained model for a search, where the budget and the series are long enough."""

from collections.abc import Sequence
from dataclasses import replace

from tspo.evaluation.folds import Block
from tspo.evaluation.tasks import Tune
from tspo.evolution.problem import Problem
from tspo.evolution.space.definition import Seed
from tspo.evolution.space.pretrained import network_of
from tspo.models.pretrained import STEP_PATCHES, context_of
from tspo.pretrained.families.base import TORCH
from tspo.recipe import Recipe, digest
from tspo.run.budget.allowance import Allowance
from tspo.run.context import SearchContext

# Fewer steps than this teach the model nothing. A step costs as much as this many forecasts.
FEWEST_STEPS = 25
STEP_IN_FORECASTS = 1.5
# Before the first fold there must be this many horizons to learn from, besides one context of each series.
FEWEST_WINDOWS = 40


def _teachers(context: SearchContext, problem: Problem, recipe: Recipe, seconds: float) -> tuple[Block, ...]:
    """The first block of each series that has examples before it. There is none if the recipe cannot be tuned."""
    horizon, network = problem.scorer.horizon, network_of(recipe.individuals[0], context.setup.networks)
    if network is None or horizon > network.traits.horizon:
        return ()
    windows = {}
    for block in {each.series: each for each in reversed(problem.scorer.blocks)}.values():
        later = len(context.job.series[block.series]) - block.stops[0]
        windows[block] = (min(problem.length - later, block.stops[0]) - block.first - context_of(recipe)) / horizon
    blocks = tuple(block for block, count in windows.items() if count >= 1)
    steps = seconds / (STEP_IN_FORECASTS * STEP_PATCHES * network.patch_seconds)
    return blocks if steps >= FEWEST_STEPS and sum(windows[each] for each in blocks) >= FEWEST_WINDOWS else ()


def tuned_seeds(context: SearchContext, problem: Problem, seeds: Sequence[Seed], allowance: Allowance) -> list[Seed]:
    """As many of these as can be fine-tuned side by side, each with its adapter. The journal keeps those."""
    journal, seconds = context.journal, allowance.tuning_seconds()
    keys = {each.recipe: f"adapter/{context.label}/{digest(each.recipe.to_plain())}" for each in seeds}
    adapters = {recipe: journal.recall(key) for recipe, key in keys.items()}
    tasks = [Tune(each, _teachers(context, problem, each, seconds), problem.scorer.horizon, seconds) for each in keys]
    tasks = [each for each in tasks if each.blocks][: context.executor.room_for(TORCH)]
    tasks = [each for each in tasks if adapters[each.recipe] is None]
    # A resumed run keeps to what it did: later generations were bred beside these seeds, or without them.
    if seeds and journal.decide(f"decision/{context.label}/tuning", bool(tasks)) and tasks:
        done = 1 - allowance.total_left / allowance.seconds
        context.progress.update("fine-tuning the pretrained model", done, allowance.total_left, True)
        for task, outcome in context.executor.run(tasks, allowance.search_is_over, allowance.seconds):
            adapters[task.recipe] = outcome.value or ""
            journal.record(keys[task.recipe], adapters[task.recipe])
            if outcome.error is not None:
                context.progress.notice(f"The search goes on without fine-tuning, which failed: {outcome.error}")
    return [replace(each, recipe=_with_adapter(each.recipe, text)) for each in seeds if (text := adapters[each.recipe])]


def _with_adapter(recipe: Recipe, adapter: str) -> Recipe:
    return replace(recipe, individuals=(replace(recipe.individuals[0], adapter=adapter),))
