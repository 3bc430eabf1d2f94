"""The pretrained model's place in a search: in its space, among its seeds, and in its budget."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from tspo.evolution.pace import Pace
from tspo.evolution.problem import Problem
from tspo.evolution.ranges import Choice
from tspo.evolution.space import Seed, Space
from tspo.pipeline.models.pretrained import NAME, checkpoint_params, is_pretrained, patches, suited_to
from tspo.pipeline.preparation import HISTORY
from tspo.pipeline.recipe import Individual
from tspo.pretrained.checkpoint import Checkpoint, Traits
from tspo.pretrained.network import DECILES

# Under a budget the folds are cut to what the pretrained seeds can afford, down to this many. Then seeds are skipped.
FEWEST_FOLDS = 4


@dataclass(frozen=True)
class Network:
    """A model that the workers have loaded. `patch_seconds` is what it was measured to take for one patch."""

    checkpoint: Checkpoint
    traits: Traits
    patch_seconds: float = 0.0

    def forecast_seconds(self, problem: Problem) -> Callable[[Individual], float]:
        shape = replace(problem.genes.shape, length=min(problem.length, HISTORY, self.traits.context))
        horizon, one_pass = problem.scorer.horizon, self.traits.horizon
        # Beyond one pass, the library continues the series along each of its deciles.
        passes = 1 + len(DECILES) * (math.ceil(horizon / one_pass) - 1)
        return lambda individual: self.patch_seconds * passes * patches(individual, shape, min(horizon, one_pass))


def has_pretrained(space: Space) -> bool:
    return NAME in space.models or any(is_pretrained(seed.recipe) for seed in space.seeds)


def with_pretrained_of(space: Space, other: Space) -> Space:
    """With the other's pretrained model and its seeds."""
    seeds = [seed for seed in other.seeds if is_pretrained(seed.recipe)]
    return replace(space, models={**space.models, NAME: other.models[NAME]}, seeds=(*space.seeds, *seeds))


def space_for(space: Space, network: Network | None) -> Space:
    """With this network as its pretrained model, or with none."""
    models = {name: each for name, each in space.models.items() if name != NAME}
    if network is not None and (model := space.models.get(NAME)):
        fixed = {name: Choice((value,)) for name, value in checkpoint_params(network.checkpoint).items()}
        models[NAME] = replace(model, params={**model.params, **fixed}, takes_inputs=network.traits.takes_covariates)
    return replace(space, models=models, seeds=seeds_for(space.seeds, network))


def seeds_for(seeds: Sequence[Seed], network: Network | None) -> tuple[Seed, ...]:
    if network is None:
        return tuple(seed for seed in seeds if not is_pretrained(seed.recipe))
    return tuple(replace(seed, recipe=suited_to(seed.recipe, network.checkpoint, network.traits)) for seed in seeds)


def affordable_folds(problem: Problem, pace: Pace) -> int:
    """All seeds are compared on the same folds, so the dearest ones set their number."""
    seeds, folds = problem.seeds(problem.genes.space.seeds), len(problem.scorer.rows)
    individuals = [each for seed in seeds for each in seed.recipe.individuals if each.model == NAME]
    if not individuals or not pace.is_timed:
        return folds
    if max(pace.pretrained_folds([each]) for each in individuals) < FEWEST_FOLDS:
        # They will all be skipped, and the other seeds need not go without folds.
        return folds
    return min(max(int(pace.pretrained_folds(individuals)), FEWEST_FOLDS), folds)
