"""Recipes in words."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import PurePath
from typing import Any

from tspo.features.constructed.grammar import is_constructed, phrase
from tspo.features.ids import EFFECTS
from tspo.models.pretrained import checkpoint_of, checkpoint_params
from tspo.models.registry import MODELS
from tspo.preparation.stages.decompositions import decomposition_of
from tspo.preparation.stages.inputs import HOLIDAY
from tspo.recipe import Individual, Params, Recipe, Scheme

_TRANSFORMS = {"boxcox": "Box-Cox", "sqrt": "square root", "log": "logarithm"}
_DECOMPOSITIONS = {"stl": "STL", "ssa": "SSA", "profile": "seasonal profile", "line": "least-squares line"}
_KINDS = {
    "lag": "lags",
    "mean": "moving averages",
    "calendar": "calendar fields",
    "fourier": "Fourier pairs",
    "seasonal": "seasonal values",
    "covariate": "inputs",
    "change": "changes of inputs",
    "relative": "inputs against their means",
}
# These are the words for one feature of each kind, with a place for each argument of its id.
_FEATURES = {
    "lag": "lag {0}",
    "mean": "the mean of {0} steps",
    "seasonal": "the value {0} steps before",
    "seasonal_mean": "the mean of {1} cycles of {0} steps",
    "seasonal_median": "the median of {1} cycles of {0} steps",
    "fourier": "Fourier pair {1} of {0} steps",
    "calendar": "the {0}",
    "tsfresh": "{1} of {0} steps",
    "covariate": "{1} at lag {0}",
    "change": "the change in {1} at lag {0}",
    "relative": "{1} against its mean of {0} steps",
}
_OWN_INPUTS = {HOLIDAY: "the holidays", EFFECTS: "the effect of all inputs"}
_FEATURE_ID = re.compile(rf"\b({'|'.join(_FEATURES)}):(\w[\w.]*)(?::(\(\w+\)|[^,;()]+))?")
_GROUPS = {
    "means": "moving averages",
    "seasonals": "seasonal values",
    "fourier": "Fourier terms",
    "cycles": "earlier cycles",
    "changes": "changes of the covariates",
}
# A fact about a recipe: 0 for its scheme or the number of an individual, and the path to a field in its plain form.
_Fact = tuple[int, tuple[str, ...]]
# Of the facts that tell recipes apart, these say the most to a reader. Any other field comes after them.
_TELLING = ("strategy", "target", "history", "together", "despike", "regress", "diagnose", "features")
# The words for a field that is false, and true. Any other switch is called by its name.
_SWITCHES = {
    "despike": ("spikes kept", "spikes removed"),
    "regress": ("effects of the inputs kept", "effects of the inputs removed"),
    "diagnose": ("no diagnosis", "diagnosed"),
    "together": ("alone", "beside the other series"),
}


def _settings(settings: Params) -> str:
    shown = [f"{name} {value:.3g}" if isinstance(value, float) else f"{name} {value}" for name, value in settings]
    return f" ({', '.join(shown)})" if shown else ""


def scheme_words(scheme: Scheme, detail: bool = True) -> str:
    decomposition = _DECOMPOSITIONS.get(scheme.decomposition, scheme.decomposition)
    steps = [
        "effects of the inputs removed" if scheme.inputs and scheme.regress and detail else "",
        "spikes removed" if scheme.despike and detail else "",
        "long history" if scheme.points else "",
        _TRANSFORMS.get(scheme.transform, ""),
        "whole series" if decomposition == "none" else decomposition + _settings(scheme.settings if detail else ()),
    ]
    return ", ".join(filter(None, steps))


def feature_name(feature: str) -> str:
    if is_constructed(feature):
        return phrase(feature)
    kind, *arguments = feature.split(":", 2)
    if kind not in _FEATURES or not arguments:
        return _GROUPS.get(feature, feature)
    first, last = arguments[0], _OWN_INPUTS.get(arguments[-1], arguments[-1])
    return last if (kind, first) == ("covariate", "0") else _FEATURES[kind].format(first, last)


def with_feature_words(line: str) -> str:
    """Put the ids of features into words, in a line that an earlier release stored."""
    return _FEATURE_ID.sub(lambda found: feature_name(found[0]), line)


def feature_words(features: tuple[str, ...]) -> str:
    if constructed := list(filter(is_constructed, features)):
        others = tuple(each for each in features if each not in constructed)
        words = (
            "; ".join(map(phrase, constructed)) if len(constructed) <= 2 else f"{len(constructed)} constructed features"
        )
        return f"{feature_words(others)}, {words}" if others else words
    if len(features) <= 4:
        return ", ".join(map(feature_name, features)) or "no features"
    kinds = Counter(feature.split(":")[0].split("_")[0] for feature in features if ":" in feature)
    counted = [
        f"{count} {_KINDS.get(kind, f'{kind} features')}"
        if count > 1
        else feature_name(next(each for each in features if each.startswith(kind) and ":" in each))
        for kind, count in kinds.items()
    ]
    return ", ".join([*counted, *(feature_name(feature) for feature in features if ":" not in feature)])


def individual_words(individual: Individual) -> str:
    words = individual.model + _settings(individual.params)
    if checkpoint := checkpoint_of(individual):
        genes = tuple(each for each in individual.params if each[0] not in checkpoint_params(checkpoint))
        words = f"{individual.model} {checkpoint.name}{_settings(genes)}"
    if individual.model not in MODELS or MODELS[individual.model].takes_features:
        words += f" on {feature_words(individual.features)}; {individual.strategy}, {individual.target} target"
    elif individual.features:
        words += f" with {feature_words(individual.features)}"
    if individual.history == "windows":
        return words + "; the mean of fits on a long, a shorter and a short past"
    if individual.history == "regime":
        return words + "; trained since the last change of regime"
    return words if isinstance(individual.history, str) else words + f"; trained on the last {individual.history:.0%}"


def _pretrained_genes(individual: Individual) -> list[str]:
    """The preparations of a pretrained model differ in little else, so its genes are always named."""
    genes = dict(individual.params)
    words = [
        PurePath(str(genes.get("checkpoint"))).name,
        f"context {genes['context']}" if "context" in genes else "",
        "flipped" if genes.get("flip") else "",
        "fine-tuned" if individual.adapter else "",
        f"with {feature_words(individual.features)}" if individual.features else "",
    ]
    if individual.model != "pretrained":
        words = [f"after {words[0]}"]
    return words if checkpoint_of(individual) else []


def _qualified(name: str, words: Iterable[str]) -> str:
    return f"{name} ({shown})" if (shown := ", ".join(dict.fromkeys(filter(None, words)))) else name


def _individuals(recipe: Recipe) -> list[Individual]:
    """A seed offers a pretrained model the covariates, whether or not the series has any."""
    return [
        replace(each, features=tuple(name for name in each.features if name != "covariates"))
        if checkpoint_of(each) and not recipe.scheme.inputs
        else each
        for each in recipe.individuals
    ]


def recipe_line(recipe: Recipe, notes: Sequence[tuple[int, str]] = ()) -> str:
    """`notes` are words to add to the scheme, which is part 0, or to an individual."""
    parts = [(scheme_words(recipe.scheme, detail=False), list[str]())]
    parts += [(each.model, _pretrained_genes(each)) for each in _individuals(recipe)]
    scheme, *models = (
        _qualified(name, [*words, *(note for at, note in notes if at == part)])
        for part, (name, words) in enumerate(parts)
    )
    return f"{scheme}: {' + '.join(models)}"


def distinct_lines(recipes: Sequence[Recipe]) -> list[str]:
    """A line for each, no two the same: those that would be also name the fields in which they differ."""
    return list(_distinct_lines(tuple(recipes)))


@lru_cache(maxsize=16)
def _distinct_lines(recipes: tuple[Recipe, ...]) -> tuple[str, ...]:
    lines = list(map(recipe_line, recipes))
    for places in _grouped(range(len(lines)), lines):
        for place, notes in zip(places, _differences([_facts(recipes[place]) for place in places])):
            lines[place] = recipe_line(recipes[place], notes)
    return tuple(numbered(lines))


def numbered(lines: Sequence[str]) -> list[str]:
    """Where nothing else tells lines apart, a number does."""
    counts, seen = Counter(lines), Counter[str]()
    found = []
    for line in lines:
        seen[line] += 1
        found.append(f"{line}, variant {seen[line]}" if counts[line] > 1 else line)
    return found


def _grouped(places: Iterable[int], keys: Iterable[str]) -> list[list[int]]:
    """Group the places that share their key with another."""
    groups = defaultdict(list)
    for place, key in zip(places, keys):
        groups[key].append(place)
    return [each for each in groups.values() if len(each) > 1]


def _facts(recipe: Recipe) -> dict[_Fact, Any]:
    def flat(plain: Mapping[str, Any], path: tuple[str, ...]) -> Iterable[tuple[tuple[str, ...], Any]]:
        for name, value in plain.items():
            yield from flat(value, (*path, name)) if isinstance(value, Mapping) else [((*path, name), value)]

    parts = [recipe.scheme.to_plain(), *(replace(each, adapter="").to_plain() for each in _individuals(recipe))]
    return {(part, path): value for part, plain in enumerate(parts) for path, value in flat(plain, ())}


def _differences(recipes: Sequence[Mapping[_Fact, Any]]) -> list[list[tuple[int, str]]]:
    """Notes for each: the most telling fact that differs, and so on among those that still read the same."""
    facts = list(dict.fromkeys(fact for each in recipes for fact in each))
    facts.sort(key=lambda fact: _TELLING.index(fact[1][-1]) if fact[1][-1] in _TELLING else len(_TELLING))
    for fact in facts:
        values = [each.get(fact) for each in recipes]
        if any(value != values[0] for value in values):
            words = _value_words(fact[1][-1], values)
            if len(set(words)) > 1:
                break
    else:
        return [[] for _ in recipes]
    notes = [[(fact[0], each)] for each in words]
    for places in _grouped(range(len(words)), words):
        for place, more in zip(places, _differences([recipes[place] for place in places])):
            notes[place] += more
    return notes


def _value_words(name: str, values: Sequence[Any]) -> list[str]:
    """Words for the values that recipes have in one field. None is that of a recipe without the field."""
    if name == "features":
        return _feature_differences([tuple(each or ()) for each in values])
    if all(each is None or isinstance(each, bool) for each in values):
        # A scheme leaves out a switch that is off, but a model's default may be either.
        is_off = name in _SWITCHES
        words = _SWITCHES.get(name, (f"no {name}", name))
        return [f"default {name}" if each is None and not is_off else words[bool(each)] for each in values]
    for digits in (2, 4, 17):
        shown = [_field_words(name, each, digits) for each in values]
        if len(set(shown)) == len(set(map(repr, values))):
            break
    return shown


def history_words(history: str | float, digits: int = 2) -> str:
    said = {"all": "all the past", "regime": "the latest regime", "windows": "three windows"}
    return said.get(history, history) if isinstance(history, str) else f"the last {100 * history:.{digits + 1}g}%"


def _field_words(name: str, value: Any, digits: int) -> str:
    if value is None:
        return f"default {name}"
    if name == "history":
        return history_words(value, digits)
    if isinstance(value, float):
        value = f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g}"
    elif isinstance(value, list | tuple):
        value = "/".join(map(str, value)) or "none"
    return {"strategy": f"{value}", "target": f"{value} target"}.get(name, f"{name} {value}")


def _feature_differences(features: Sequence[tuple[str, ...]]) -> list[str]:
    """All features where they are few, else their number, else one that only some have."""
    if max(map(len, features)) <= 3:
        words = [f"with {feature_words(each)}" for each in features]
    else:
        words = [f"{len(each)} feature{'' if len(each) == 1 else 's'}" for each in features]
    if len(set(words)) > 1 or not (odd := set().union(*features) - set(features[0]).intersection(*features)):
        return words
    return [f"{'with' if min(odd) in each else 'without'} {feature_name(min(odd))}" for each in features]


def recipe_lines(recipe: Recipe) -> list[str]:
    parts = zip(decomposition_of(recipe.scheme).names, _individuals(recipe))
    return [scheme_words(recipe.scheme), *(f"  {name}: {individual_words(each)}" for name, each in parts)]
