"""Fine-tuning the pretrained model for a search, where the budget and the series are long enough."""

from collections.abc import Sequence
from dataclasses import replace

from tspo.evaluation.tasks import Tune
from tspo.evolution.problem import Problem
from tspo.evolution.space.definition import Seed
from tspo.evolution.space.pretrained import network_of
from tspo.models.pretrained import STEP_PATCHES, Pretrained
from tspo.pretrained.families.base import TORCH
from tspo.recipe import Recipe, digest
from tspo.run.search.allowance import Allowance
from tspo.run.search.context import SearchContext

# It gets this share of the search's time, if that pays for this many steps. A step costs this many forecasts.
TUNING_SHARE = 0.35
FEWEST_STEPS = 25
STEP_IN_FORECASTS = 1.5
# It does not start if it would take more than this share of what is left.
LATEST_START = 0.8
# Before the first fold there must be this many horizons to learn from, besides one context.
FEWEST_WINDOWS = 40


def tuning_seconds(context: SearchContext, problem: Problem, seed: Seed, allowance: Allowance) -> float:
    """0 where this seed cannot be fine-tuned."""
    block, horizon = problem.scorer.blocks[0], problem.scorer.horizon
    network = network_of(seed.recipe.individuals[0], context.setup.networks)
    if network is None or problem.is_pooled or not allowance.is_timed:
        return 0.0
    past = problem.length - (len(context.job.series[block.series]) - block.stops[0]) - block.first
    windows = (past - Pretrained(seed.recipe.individuals[0], 0).params["context"]) / horizon
    seconds = TUNING_SHARE * allowance.seconds
    steps = seconds / (STEP_IN_FORECASTS * STEP_PATCHES * network.patch_seconds)
    return seconds * (steps >= FEWEST_STEPS and windows >= FEWEST_WINDOWS and horizon <= network.traits.horizon)


def tuned_seeds(context: SearchContext, problem: Problem, seeds: Sequence[Seed], allowance: Allowance) -> list[Seed]:
    """As many of these as can be fine-tuned side by side, each with its adapter. The journal keeps those."""
    journal, scorer = context.journal, problem.scorer
    seconds = {each.recipe: tuning_seconds(context, problem, each, allowance) for each in seeds}
    keys = {recipe: f"adapter/{context.label}/{digest(recipe.to_plain())}" for recipe in seconds}
    adapters = {recipe: journal.recall(key) for recipe, key in keys.items()}
    possible = [recipe for recipe, each in seconds.items() if each and each <= LATEST_START * allowance.left]
    tasks = [
        Tune(recipe, scorer.blocks[0], scorer.horizon, seconds[recipe])
        for recipe in possible[: context.executor.room_for(TORCH)]
        if adapters[recipe] is None
    ]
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
