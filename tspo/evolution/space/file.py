"""A search space is read from TOML here. Every error names the key at fault."""

import codecs
import contextlib
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import asdict, fields, replace
from importlib import resources
from os import PathLike
from pathlib import Path
from typing import Any

from tspo.errors import InputError
from tspo.evaluation.folds import KINDS, Validation
from tspo.evaluation.metrics import NAMES
from tspo.evolution.space.definition import (
    GENES,
    NEEDS,
    FeatureSettings,
    ModelSpace,
    SchemeSpace,
    Seed,
    Settings,
    Space,
)
from tspo.evolution.space.ranges import Range, parse_range
from tspo.models.pretrained import NAME as PRETRAINED
from tspo.models.registry import MODELS, OwnModels, model_class
from tspo.pipeline.checks import check_individual, check_recipe, check_scheme, check_setting, check_word
from tspo.pipeline.telescope import TELESCOPE
from tspo.preparation.stages.decompositions import COMPONENTS
from tspo.recipe import Individual, Recipe, Scheme, digest, params
from tspo.storage.files import check_version, read_bytes

FORMAT_VERSION = 1
BUILT_IN = ("default", "fast", "thesis")
# A file changes these tables key by key, and replaces the others whole.
MERGED = ("search", "validation", "features", "genes")
REPLACED = ("schemes", "models", "components", "seeds")
# These keys of a scheme take one value and no choices.
FIXED = frozenset({"decomposition", "diagnose"})
# The user's own models start from these features, which suit most series.
OWN_SEED = Individual("", ("calendar", "lags"), strategy="recursive", target="centred")

OwnSpaces = Mapping[str, tuple[Any, Mapping[str, Any]]]


def own_estimators(models: OwnSpaces | None) -> OwnModels:
    """Check the argument `models={name: (estimator, ranges)}`, and return its estimators."""
    for name, entry in (models or {}).items():
        is_pair = isinstance(entry, tuple | list) and len(entry) == 2 and isinstance(entry[1], Mapping)
        if not isinstance(name, str) or not is_pair or isinstance(entry[0], type):
            raise InputError(f"models[{name!r}] must be a pair such as (Lasso(), {{'alpha': (0.001, 1.0)}}).")
        if not all(hasattr(entry[0], method) for method in ("fit", "predict", "get_params")):
            raise InputError(f"models[{name!r}] must be a scikit-learn regressor, with fit, predict and get_params.")
        if name in MODELS:
            raise InputError(f"models[{name!r}] has the name of a built-in model. Choose another.")
        for parameter in entry[1]:
            check_word(f"A hyperparameter of {name!r}", parameter, entry[0].get_params())
    return {name: entry[0] for name, entry in (models or {}).items()}


def load_space(source: str | PathLike[str], models: OwnSpaces | None = None) -> Space:
    """Read a built-in space by its name, or a file. The user's own models join it, and each gets a seed."""
    own = own_estimators(models)
    with _at(f"Search space {source}"):
        plain = _read(source)
        tables = dict(plain["models"])
        for name, (_, ranges) in (models or {}).items():
            tables[name] = dict(ranges) | tables.get(name, {})
        spaces = {name: _model(name, table, plain["genes"], own) for name, table in tables.items()}
        if not any(each.weight for each in spaces.values()):
            raise InputError("models: name at least one, as in [models.ridge].")
        seeds = [_seed(index, table, own) for index, table in enumerate(plain["seeds"], 1)]
        if plain["seeds_are_inherited"]:
            seeds = [seed for seed in seeds if seed.recipe == TELESCOPE or _is_inherited(seed, spaces)]
        seeds += [Seed(name, Recipe(Scheme(), (replace(OWN_SEED, model=name),))) for name in own]
        return Space(
            _settings(plain["search"]),
            Validation(**_table("validation", plain["validation"], asdict(Validation()) | {"kind": KINDS})),
            _features(plain["features"]),
            _schemes(plain["schemes"]),
            spaces,
            _components(plain["components"], own),
            tuple(seeds),
            digest([plain["own_content"], _own_content(models or {})]),
        )


def _own_content(models: OwnSpaces) -> str:
    """Describe the user's estimators and ranges as text, without the memory addresses that differ between runs."""
    settings = [(name, type(each).__name__, each.get_params(), ranges) for name, (each, ranges) in models.items()]
    return re.sub(r" at 0x\w+", "", repr(sorted(settings, key=lambda entry: entry[0])))


@contextlib.contextmanager
def _at(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _read(source: str | PathLike[str]) -> dict[str, Any]:
    if source in BUILT_IN:
        data = (resources.files("search_spaces") / f"{source}.toml").read_bytes()
    elif not Path(source).exists():
        raise InputError(f"there is no such file, and the built-in spaces are {', '.join(BUILT_IN)}.")
    else:
        data = read_bytes(Path(source))
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        # Only comments can hold other characters than ASCII, so a legacy code page does no harm.
        text = data.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
        plain: dict[str, Any] = {"format_version": FORMAT_VERSION} | tomllib.loads("\n".join(text.splitlines()))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"it is not valid TOML: {error}.") from None
    if not text.strip():
        raise InputError("the file is empty. Leave out --space for the default, or write the keys to change.")
    check_setting("format_version", plain["format_version"], 1)
    with _at("format_version"):
        check_version(plain, FORMAT_VERSION, "the file")
    for key, value in plain.items():
        check_word("A top-level key", key, ("format_version", "extends", *MERGED, *REPLACED))
        is_list = key in ("schemes", "seeds")
        if key in MERGED + REPLACED and not (_is_tables(value) if is_list else isinstance(value, dict)):
            raise InputError(f"{key} must be written as {f'[[{key}]]' if is_list else f'[{key}]'}.")
    # A later release may tune the built-in spaces, and a run that used one must still resume.
    plain["own_content"] = source if source in BUILT_IN else repr(plain)
    if source == "default":
        return plain | {"seeds_are_inherited": False}
    check_word("extends", plain.setdefault("extends", "default"), BUILT_IN)
    base = _read(plain["extends"])
    inherited = "seeds" not in plain and ("models" in plain or base["seeds_are_inherited"])
    return base | plain | {key: base[key] | plain.get(key, {}) for key in MERGED} | {"seeds_are_inherited": inherited}


def _is_tables(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(each, dict) for each in value)


def _is_inherited(seed: Seed, models: Mapping[str, ModelSpace]) -> bool:
    """Return whether a space that lists its own models keeps this seed of the space that it extends."""
    used = {each.model for each in seed.recipe.individuals}
    return not seed.is_late and used <= {*models, "continued", "global-ridge"}


def _table(name: str, given: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    for key, value in given.items():
        check_word(f"A key of {name}", key, defaults)
        check_setting(f"{name}.{key}", value, defaults[key])
    return dict(given)


def _settings(table: Mapping[str, Any]) -> Settings:
    settings = Settings(**_table("search", table, asdict(Settings()) | {"metric": tuple(NAMES)}))
    for key, least in (("population", 2), ("tournament", 1), ("elite", 1), ("time_limit", 0.01), ("memory_limit", 1)):
        if getattr(settings, key) < least:
            raise InputError(f"search.{key} must be {least} or more; got {getattr(settings, key)}.")
    for key in ("crossover", "mutation", "mutate_again"):
        if getattr(settings, key) > 1:
            raise InputError(f"search.{key} is a probability, from 0 to 1; got {getattr(settings, key)}.")
    if not settings.mutate_features + settings.mutate_model + settings.mutate_hyperparameter:
        raise InputError("search.mutate_features, mutate_model and mutate_hyperparameter must not all be 0.")
    return settings


def _features(table: Mapping[str, Any]) -> FeatureSettings:
    given = _table("features", table, asdict(FeatureSettings()) | {"groups": [], "tsfresh": []})
    for key in ("groups", "tsfresh"):
        for name in given[key]:
            check_setting(f"features.{key}", name, "text")
    with _at("features.groups"):
        check_individual(Individual("ridge", tuple(given["groups"])), {})
    return replace(FeatureSettings(**given), groups=tuple(given["groups"]), tsfresh=tuple(given["tsfresh"]))


def _model(name: str, table: Any, genes: Mapping[str, Any], own: OwnModels) -> ModelSpace:
    with _at(f"models.{name}"):
        model_class(name, own)
        if not isinstance(table, dict):
            raise InputError(f"it must be a table, written as [models.{name}].")
        check_setting("weight", table.get("weight", 1.0), 1.0)
    ranges: dict[str, Range] = {}
    for key in genes:
        check_word("A key of genes", key, GENES)
    for key, given in (dict(genes) | table).items():
        with _at(f"models.{name}.{key}" if key in table else f"genes.{key}"):
            if (name, key) == (PRETRAINED, "tuned"):
                raise InputError("only a seed can be fine-tuned. Move this key to its params under [[seeds]].")
            if key != "weight":
                ranges[key] = parse_range(given)
                for value in ranges[key].values:
                    gene = {key: value} if key in GENES else {"params": params({key: value})}
                    check_individual(Individual(name, **gene), own)
    hyperparameters = {key: each for key, each in ranges.items() if key not in GENES}
    return ModelSpace(hyperparameters, {key: ranges[key] for key in GENES}, table.get("weight", 1.0))


def _family(table: Mapping[str, Any], choices: Mapping[str, Range]) -> SchemeSpace:
    check_setting("diagnose", diagnose := table.get("diagnose", False), False)
    return SchemeSpace(table.get("decomposition", "none"), choices, diagnose)


def _schemes(tables: list[dict[str, Any]]) -> tuple[SchemeSpace, ...]:
    if not tables:
        raise InputError("schemes: list at least one, as [[schemes]].")
    spaces = []
    for index, table in enumerate(tables, 1):
        choices = {}
        for key in sorted(table.keys() - FIXED):
            with _at(f"schemes[{index}].{key}"):
                choices[key] = parse_range(table[key])
        with _at(f"schemes[{index}]"):
            spaces.append(_family(table, choices))
            for values in [{}, *({key: value} for key, each in choices.items() for value in each.values)]:
                check_scheme(spaces[-1].scheme(values))
    return tuple(spaces)


def _components(table: Mapping[str, Any], own: OwnModels) -> dict[str, tuple[str, ...]]:
    for name, models in _table("components", table, {name: [] for name in COMPONENTS}).items():
        with _at(f"components.{name}"):
            for model in models:
                check_word("A model", model, [*MODELS, *own])
    return {name: tuple(models) for name, models in table.items()}


def _seed(index: int, table: Mapping[str, Any], own: OwnModels) -> Seed:
    limits = {each.name: each.default for each in fields(Seed) if each.name not in ("name", "recipe")}
    shapes = {"name": "text", "scheme": {}, "individuals": []}
    given = _table(f"seeds[{index}]", table, shapes | limits | {"needs": NEEDS})
    name = given.pop("name", f"seed {index}")
    scheme, individuals = given.pop("scheme", {}), given.pop("individuals", [])
    if name == "telescope" and not individuals:
        return Seed(name, TELESCOPE, **given)
    with _at(f"seeds[{index}]"):
        check_setting("individuals", individuals if _is_tables(individuals) else None, [])
        shapes = {"model": "text", "features": [], "params": {}, "strategy": "text", "target": "text"}
        for each in individuals:
            _table("individuals", {key: value for key, value in each.items() if key != "history"}, shapes)
            for feature in each.get("features", []):
                check_setting("features", feature, "text")
        choices = {key: parse_range([value]) for key, value in scheme.items() if key not in FIXED}
        recipe = Recipe(
            _family(scheme, choices).scheme({}),
            tuple(Individual.from_plain({"model": ""} | each) for each in individuals),
        )
        check_recipe(recipe, own)
    return Seed(name, recipe, **given)
