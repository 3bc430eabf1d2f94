"""The pretrained model's place in a search: in its space, and among its seeds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from tspo.evolution.space.definition import Seed, Space
from tspo.evolution.space.ranges import Choice
from tspo.pipeline.models.pretrained import NAME, checkpoint_params, is_pretrained, suited_to
from tspo.pretrained.checkpoint import Checkpoint, Traits


@dataclass(frozen=True)
class Network:
    """A model that the workers have loaded. `patch_seconds` is what it was measured to take for one patch."""

    checkpoint: Checkpoint
    traits: Traits
    patch_seconds: float = 0.0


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
