"""Checks on recipes that come from a file. A file can only name what is registered, so loading one runs no code."""

from collections.abc import Collection, Mapping
from typing import Any

from tspo.errors import InputError
from tspo.features.constructed.grammar import Kind, is_constructed, kind_of
from tspo.features.constructed.own import PREFIX
from tspo.features.ids import GROUPS, is_feature
from tspo.models import boosting
from tspo.models.pretrained import is_untuned, needs_network
from tspo.models.registry import MODELS, OwnModels, learns_across, model_class, own_features
from tspo.preparation.stages.decompositions import DECOMPOSITIONS, decomposition_of
from tspo.recipe import HISTORIES, STRATEGIES, TARGETS, TRANSFORMS, Individual, Recipe, Scheme


def check_word(name: str, value: Any, allowed: Collection[Any]) -> None:
    if not any(value == each for each in allowed):
        raise InputError(f"{name} must be one of {', '.join(map(str, allowed))}; got {value!r}.")


def check_setting(name: str, value: Any, default: Any) -> None:
    """`default` is the usual value, or a tuple of all the allowed words."""
    if isinstance(default, tuple):
        check_word(name, value, default)
    elif isinstance(default, bool):
        if not isinstance(value, bool):
            raise InputError(f"{name} must be true or false; got {value!r}.")
    elif isinstance(default, int | float):
        kinds = (int,) if isinstance(default, int) else (int, float)
        if isinstance(value, bool) or not isinstance(value, kinds) or not 0 <= value < float("inf"):
            raise InputError(f"{name} must be a {'whole ' if len(kinds) == 1 else ''}number, 0 or more; got {value!r}.")
    elif not isinstance(value, type(default)):
        raise InputError(f"{name} must be like {default!r}; got {value!r}.")


def check_settings(what: str, given: Mapping[str, Any], defaults: Mapping[str, Any]) -> None:
    for name, value in given.items():
        if not defaults:
            raise InputError(f"{what} was given, {name!r}, but it has none. Remove that key.")
        check_word(what, name, defaults)
        check_setting(name, value, defaults[name])


def check_scheme(scheme: Scheme) -> None:
    check_word("transform", scheme.transform, TRANSFORMS)
    check_word("decomposition", scheme.decomposition, DECOMPOSITIONS)
    check_setting("despike", scheme.despike, False)
    check_setting("regress", scheme.regress, False)
    check_setting("diagnose", scheme.diagnose, False)
    check_setting("points", scheme.points, 0)
    for name in (*scheme.inputs.ahead, *scheme.inputs.lagged, scheme.inputs.holidays or ""):
        check_setting("An input", name, "text")
    options = DECOMPOSITIONS[scheme.decomposition].options
    check_settings(f"A setting of {scheme.decomposition!r}", dict(scheme.settings), options)
    for period in scheme.periods or ():
        check_setting("A period", period, 1)


def check_individual(individual: Individual, own: OwnModels) -> None:
    model_class(individual.model, own)
    if individual.model not in own:
        options = MODELS[individual.model].options
        check_settings(f"A hyperparameter of {individual.model!r}", dict(individual.params), options)
    check_word("strategy", individual.strategy, STRATEGIES)
    check_word("target", individual.target, TARGETS)
    check_setting("adapter", individual.adapter, "text")
    history = individual.history
    if history not in HISTORIES and not (isinstance(history, int | float) and 0 < history <= 1):
        raise InputError(f"history must be all, regime, windows or a share up to 1; got {history!r}.")
    for feature in individual.features:
        if not isinstance(feature, str) or not is_feature(feature):
            raise InputError(f"A feature must be an id such as lag:12, or one of {', '.join(GROUPS)}; got {feature!r}.")
        if is_constructed(feature) and learns_across(individual.model) and individual.model != boosting.NAME:
            raise InputError(f"{individual.model!r} takes no constructed feature. Give {feature} to {boosting.NAME!r}.")
    start = dict(individual.params).get("start") if individual.model == boosting.NAME else None
    if start and not needs_network(individual) and kind_of(str(start)) not in (Kind.LEVEL, Kind.FACTOR):
        raise InputError(
            f"start must be pretrained, or a constructed feature that gives a level or a factor; got {start!r}."
        )
    for name in sorted(own_features(individual) - own.keys()):
        shown = repr(name.removeprefix(PREFIX))
        raise InputError(f"Your feature {shown} was not given. From Python, pass it as features={{{shown}: function}}.")


def check_recipe(recipe: Recipe, own: OwnModels) -> None:
    check_scheme(recipe.scheme)
    names = decomposition_of(recipe.scheme).names
    if len(names) != len(recipe.individuals):
        raise InputError(f"individuals needs one entry for each of {', '.join(names)}; got {len(recipe.individuals)}.")
    if len(names) > 1 and is_untuned(recipe):
        raise InputError("tuned = true needs the whole series. Leave out the scheme's decomposition.")
    for individual in recipe.individuals:
        check_individual(individual, own)
