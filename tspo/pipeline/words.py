"""Recipes in words."""

from collections import Counter
from dataclasses import replace

from tspo.pipeline.models.pretrained import checkpoint_of, checkpoint_params
from tspo.pipeline.models.registry import MODELS
from tspo.pipeline.recipe import Individual, Params, Recipe, Scheme
from tspo.pipeline.stages.decompositions import decomposition_of

_TRANSFORMS = {"boxcox": "Box-Cox", "sqrt": "square root", "log": "logarithm"}
_DECOMPOSITIONS = {"stl": "STL", "ssa": "SSA", "profile": "seasonal profile", "line": "least-squares line"}
_KINDS = {"lag": "lags", "mean": "moving averages", "calendar": "calendar fields", "fourier": "Fourier pairs"}
_GROUPS = {"means": "moving averages", "seasonals": "seasonal values", "fourier": "Fourier terms"}


def _settings(settings: Params) -> str:
    shown = [f"{name} {value:.3g}" if isinstance(value, float) else f"{name} {value}" for name, value in settings]
    return f" ({', '.join(shown)})" if shown else ""


def scheme_words(scheme: Scheme, detail: bool = True) -> str:
    decomposition = _DECOMPOSITIONS.get(scheme.decomposition, scheme.decomposition)
    steps = [
        "effects of the inputs removed" * (bool(scheme.inputs) and scheme.regress and detail),
        "spikes removed" * (scheme.despike and detail),
        _TRANSFORMS.get(scheme.transform, ""),
        "whole series" if decomposition == "none" else decomposition + _settings(scheme.settings) * detail,
    ]
    return ", ".join(filter(None, steps))


def feature_words(features: tuple[str, ...]) -> str:
    if len(features) <= 4:
        return ", ".join(_GROUPS.get(feature, feature) for feature in features) or "no features"
    kinds = Counter(feature.split(":")[0].split("_")[0] for feature in features if ":" in feature)
    counted = [
        f"{count} {_KINDS.get(kind, f'{kind} features')}"
        if count > 1
        else next(f for f in features if f.startswith(kind))
        for kind, count in kinds.items()
    ]
    return ", ".join([*counted, *(_GROUPS.get(feature, feature) for feature in features if ":" not in feature)])


def individual_words(individual: Individual) -> str:
    words = individual.model + _settings(individual.params)
    if checkpoint := checkpoint_of(individual):
        genes = tuple(each for each in individual.params if each[0] not in checkpoint_params(checkpoint))
        words = f"{individual.model} {checkpoint.name}{_settings(genes)}"
    if individual.model not in MODELS or MODELS[individual.model].takes_features:
        words += f" on {feature_words(individual.features)}; {individual.strategy}, {individual.target} target"
    elif individual.features:
        words += f" with {feature_words(individual.features)}"
    if individual.history == "regime":
        return words + "; trained since the last change of regime"
    return words if isinstance(individual.history, str) else words + f"; trained on the last {individual.history:.0%}"


def _short_words(individual: Individual) -> str:
    """The preparations of a pretrained model differ in little else, so its genes are named."""
    if not checkpoint_of(individual):
        return individual.model
    genes = dict(individual.params)
    words = [
        f"context {genes.get('context')}" * ("context" in genes),
        "flipped" * bool(genes.get("flip")),
        f"with {feature_words(individual.features)}" * bool(individual.features),
    ]
    return individual.model + f" ({', '.join(filter(None, words))})" * any(words)


def _individuals(recipe: Recipe) -> list[Individual]:
    """A seed offers a pretrained model the covariates, whether or not the series has any."""
    return [
        replace(each, features=tuple(name for name in each.features if name != "covariates"))
        if checkpoint_of(each) and not recipe.scheme.inputs
        else each
        for each in recipe.individuals
    ]


def recipe_line(recipe: Recipe) -> str:
    return f"{scheme_words(recipe.scheme, detail=False)}: {' + '.join(map(_short_words, _individuals(recipe)))}"


def recipe_lines(recipe: Recipe) -> list[str]:
    parts = zip(decomposition_of(recipe.scheme).names, _individuals(recipe))
    return [scheme_words(recipe.scheme), *(f"  {name}: {individual_words(each)}" for name, each in parts)]
