"""This module gives the pretrained models their place in a search space and among its seeds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from tspo.evolution.space.definition import Seed, Space
from tspo.evolution.space.ranges import Choice
from tspo.models.pretrained import NAME, checkpoint_of, checkpoint_params, is_pretrained, is_untuned, needs_network
from tspo.pretrained.checkpoint import Checkpoint
from tspo.pretrained.families.base import Traits
from tspo.recipe import Individual, Recipe, params

# A model that cannot read the covariates starts with this share of a seed's weight, where there are any.
WITHOUT_COVARIATES = 0.4


@dataclass(frozen=True)
class Network:
    """This is a model that the workers have loaded. `patch_seconds` is the time that it took for one patch."""

    checkpoint: Checkpoint
    traits: Traits
    patch_seconds: float = 0.0

    def adopted(self, individual: Individual) -> Individual:
        """Give the individual this model, and drop the genes that the model cannot use or does not need."""
        traits = self.traits
        useless = {"together": not traits.reads_together, "flip": traits.averages_flip}
        genes = {name: False if useless.get(name) else value for name, value in individual.params}
        features = individual.features if traits.takes_covariates else ()
        return replace(individual, params=params(genes | checkpoint_params(self.checkpoint)), features=features)


def network_of(individual: Individual, networks: Sequence[Network]) -> Network | None:
    checkpoint = checkpoint_of(individual)
    return next((each for each in networks if checkpoint and each.checkpoint.name == checkpoint.name), None)


def prior_of(seed: Seed, networks: Sequence[Network], has_inputs: bool) -> float:
    """Return the seed's weight, which is lower if its model cannot read the covariates and another can."""
    own = [network for each in seed.recipe.individuals if (network := network_of(each, networks))]
    is_behind = bool(own) and not own[0].traits.takes_covariates and any(it.traits.takes_covariates for it in networks)
    return seed.weight * WITHOUT_COVARIATES if has_inputs and is_behind else seed.weight


def has_pretrained(space: Space) -> bool:
    return NAME in space.models or any(needs_network(each) for seed in space.seeds for each in seed.recipe.individuals)


def with_pretrained_of(space: Space, other: Space) -> Space:
    """Add the other space's genes and seeds for pretrained models."""
    seeds = [seed for seed in other.seeds if is_pretrained(seed.recipe)]
    return replace(space, models={**space.models, NAME: other.models[NAME]}, seeds=(*space.seeds, *seeds))


def space_for(space: Space, networks: Sequence[Network]) -> Space:
    """Make these networks the choices of the gene `checkpoint`, and give each of them every pretrained seed."""
    models = {name: each for name, each in space.models.items() if name != NAME}
    if networks and (model := space.models.get(NAME)):
        names = Choice(tuple(each.checkpoint.name for each in networks))
        models[NAME] = replace(model, params={**model.params, "checkpoint": names})
    return replace(space, models=models, seeds=seeds_for(space.seeds, networks))


def seeds_for(seeds: Sequence[Seed], networks: Sequence[Network]) -> tuple[Seed, ...]:
    """Copy each pretrained seed for every network and split its weight, unless the seed names one of them."""
    found = []
    for seed in seeds:
        if not any(map(needs_network, seed.recipe.individuals)):
            found.append(seed)
            continue
        named = [network for each in seed.recipe.individuals if (network := network_of(each, networks))]
        able = [each for each in named[:1] or networks if each.traits.can_be_tuned or not is_untuned(seed.recipe)]
        found += [replace(seed, recipe=_adopted(seed.recipe, each), weight=seed.weight / len(able)) for each in able]
    return tuple(found)


def _adopted(recipe: Recipe, network: Network) -> Recipe:
    """A model that takes no covariates gets the series with their effects taken out.

    An adapter is dropped, because it may have learned from the very values that are to score it.
    """
    if not is_pretrained(recipe):
        named = checkpoint_params(network.checkpoint)
        return replace(
            recipe, individuals=tuple(replace(it, params=params(dict(it.params) | named)) for it in recipe.individuals)
        )
    scheme = replace(recipe.scheme, regress=recipe.scheme.regress or not network.traits.takes_covariates)
    individuals = (
        replace(network.adopted(each), adapter="") if each.model == NAME else each for each in recipe.individuals
    )
    return Recipe(scheme, tuple(individuals))
