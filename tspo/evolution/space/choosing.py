"""A search space with only the models that the user allows, and with their own features."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

from tspo.errors import InputError
from tspo.evolution.space.definition import Seed, Space
from tspo.features.constructed.own import PREFIX
from tspo.models import boosting
from tspo.pipeline.telescope import TELESCOPE
from tspo.recipe import Recipe, digest

Names = str | Iterable[str] | None
# This model only continues a season that a decomposition has found, so it comes with any other.
CONTINUED = "continued"


def names_in(given: Names, option: str) -> list[str]:
    """Take a list of names, or text with commas between them."""
    items = [given] if isinstance(given, str) else [] if given is None else given
    if not isinstance(items, Iterable) or not all(isinstance(each, str) for each in items):
        raise InputError(f"--{option} takes the names of models, such as ets,ridge; got {given!r}.")
    return [name.strip() for each in items for name in each.split(",") if name.strip()]


def models_of(recipe: Recipe) -> set[str]:
    """Telescope is one method, whatever it is made of."""
    is_telescope = recipe.individuals == TELESCOPE.individuals
    return {"telescope"} if is_telescope else {each.model for each in recipe.individuals} - {CONTINUED}


def with_only(space: Space, wanted: Collection[str], excluded: Collection[str]) -> Space:
    """Keep the models that are `wanted`, or all if none is named, without those that are `excluded`."""
    known = {*space.models, *(name for seed in space.seeds for name in models_of(seed.recipe))}
    for option, names in (("models", wanted), ("exclude-models", excluded)):
        for name in sorted({*names} - known):
            raise InputError(
                f"--{option} names {name!r}, which is not in the search space. It has {', '.join(sorted(known))}."
            )
    if not (allowed := {*(wanted or known)} - {*excluded}):
        raise InputError("--exclude-models leaves no model to search. Exclude fewer.")
    if allowed == known:
        return space
    return replace(
        space,
        models={name: each for name, each in space.models.items() if name in allowed},
        seeds=allowed_seeds(space.seeds, allowed),
        fingerprint=digest([space.fingerprint, sorted(allowed)]),
        allowed=frozenset(allowed),
    )


def allowed_seeds(seeds: Iterable[Seed], allowed: Collection[str] | None) -> tuple[Seed, ...]:
    return tuple(seed for seed in seeds if allowed is None or models_of(seed.recipe) <= {*allowed})


def own_functions(features: Any) -> dict[str, Any]:
    """Check the argument `features={name: function}`, and name the functions as a job holds them."""
    if features is None:
        return {}
    if not isinstance(features, Mapping) or not all(
        isinstance(name, str) and callable(it) for name, it in features.items()
    ):
        raise InputError("`features` must map names to functions of (past, future), such as {'payday': payday}.")
    return {PREFIX + name: function for name, function in features.items()}


def with_boosting_of(space: Space, other: Space) -> Space:
    """Add the other space's learner of constructed features, which reads the user's own, unless this space has it."""
    if any(boosting.NAME in models_of(seed.recipe) for seed in space.seeds):
        return space
    seeds = [seed for seed in other.seeds if boosting.NAME in models_of(seed.recipe)]
    models = {**space.models, boosting.NAME: other.models[boosting.NAME]}
    return replace(space, models=models, seeds=(*seeds, *space.seeds))
