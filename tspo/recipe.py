"""A recipe: plain, immutable data that says how to forecast a series."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

Value = bool | int | float | str | tuple[Any, ...] | None
Params = tuple[tuple[str, Value], ...]

TRANSFORMS = ("none", "boxcox", "sqrt", "log")
STRATEGIES = ("recursive", "direct", "multi-output", "aligned")
TARGETS = ("level", "difference", "centred", "compressed")
HISTORIES = ("all", "regime", "windows")


def params(values: Mapping[str, Any]) -> Params:
    return tuple(sorted((name, tuple(value) if isinstance(value, list) else value) for name, value in values.items()))


def with_defaults(options: Mapping[str, Any], given: Params) -> dict[str, Any]:
    """`options` has each default, or a tuple of the allowed words with the default first."""
    return {name: each[0] if isinstance(each, tuple) else each for name, each in options.items()} | dict(given)


def digest(plain: Any) -> str:
    """A short name for JSON-ready data that is the same in every process."""
    return hashlib.blake2b(json.dumps(plain, sort_keys=True).encode(), digest_size=10).hexdigest()


@dataclass(frozen=True)
class Inputs:
    """The covariates whose future is known, those that enter through their lags, and the country of the holidays.

    `by_name` gives each holiday its own effect even in a scheme that does not diagnose. `events` have a series' id or
    none, a name, and a span of time like those `ignored`: microseconds on the wall clock, or positions without dates.
    With `is_partial`, the events of the other series were left out. `stamps` is the option of that name. With
    `is_shared`, a diagnosis starts from the effects that all series of the collection show. `floor` and `cap` are the
    limits that the user has given.
    """

    ahead: tuple[str, ...] = ()
    lagged: tuple[str, ...] = ()
    holidays: str | None = None
    by_name: bool = False
    events: tuple[tuple[str, str, int, int], ...] = ()
    ignored: tuple[tuple[int, int], ...] = ()
    is_partial: bool = False
    stamps: str | None = None
    is_shared: bool = False
    floor: float | None = None
    cap: float | None = None

    def __bool__(self) -> bool:
        """Whether any of them has an effect to learn."""
        return bool(self.ahead or self.lagged or self.holidays or self.events)

    def events_of(self, series_id: str | None) -> dict[str, list[tuple[int, int]]]:
        """The spans of each name."""
        found: dict[str, list[tuple[int, int]]] = {}
        for owner, name, begin, end in self.events:
            if is_for(owner, series_id):
                found.setdefault(name, []).append((begin, end))
        return found

    def to_plain(self) -> dict[str, Any]:
        """What came after the first release is left out where it is not used, so that the digests stay."""
        later = {name: getattr(self, name) for name in ("by_name", "is_partial", "stamps", "is_shared")}
        spans = {"events": list(map(list, self.events)), "ignored": list(map(list, self.ignored))}
        plain = {"ahead": list(self.ahead), "lagged": list(self.lagged), "holidays": self.holidays}
        plain |= {name: value for name in ("floor", "cap") if (value := getattr(self, name)) is not None}
        return plain | {name: value for name, value in (later | spans).items() if value}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Inputs":
        events = tuple((str(key), str(name), int(a), int(b)) for key, name, a, b in plain.get("events", ()))
        ignored = tuple((int(a), int(b)) for a, b in plain.get("ignored", ()))
        return replace(cls(**dict(params(plain))), events=events, ignored=ignored)  # type: ignore[arg-type]


def is_for(owner: str, series_id: str | None) -> bool:
    """Whether an event with this id is that series' own: it has no id, the series' id, or the start of its path."""
    return not owner or series_id is None or f"{series_id}/".startswith(f"{owner}/")


@dataclass(frozen=True)
class Scheme:
    """How a series becomes components. With `periods` None, each fit finds them in its own past.

    With `regress`, the effects of the `inputs` are taken out before the decomposition, and added to the forecast.
    With `diagnose`, each fit first looks for a launch, closures, shocks, recurring dates and seasons of few cycles.
    A fit sees the latest `points`, if that is more than it usually does.
    """

    transform: str = "none"
    decomposition: str = "none"
    settings: Params = ()
    despike: bool = False
    periods: tuple[int, ...] | None = None
    regress: bool = True
    inputs: Inputs = Inputs()
    diagnose: bool = False
    points: int = 0

    @cached_property
    def key(self) -> str:
        """The limits are the same throughout a run. They are left out, because released journals know none."""
        return digest(replace(self, inputs=replace(self.inputs, floor=None, cap=None)).to_plain())

    def to_plain(self) -> dict[str, Any]:
        periods = None if self.periods is None else list(self.periods)
        return {
            "transform": self.transform,
            "decomposition": self.decomposition,
            "settings": dict(self.settings),
            "despike": self.despike,
            "periods": periods,
            "regress": self.regress,
            "inputs": self.inputs.to_plain(),
        } | {name: value for name in ("diagnose", "points") if (value := getattr(self, name))}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Scheme":
        periods = None if plain.get("periods") is None else tuple(plain["periods"])
        inputs = Inputs.from_plain(plain.get("inputs", {}))
        return cls(**{**plain, "settings": params(plain.get("settings", {})), "periods": periods, "inputs": inputs})


@dataclass(frozen=True)
class Individual:
    """[F, M, P] for one component, and how its model is trained. `history` is a word or a share of the past.

    `adapter` is what a pretrained model learned in its fine-tuning. Like a checkpoint, it is kept by a refit.
    """

    model: str
    features: tuple[str, ...] = ()
    params: Params = ()
    strategy: str = "recursive"
    target: str = "level"
    history: str | float = "all"
    adapter: str = field(default="", repr=False)

    @cached_property
    def key(self) -> str:
        return digest(self.to_plain())

    def to_plain(self) -> dict[str, Any]:
        return {
            "features": list(self.features),
            "model": self.model,
            "params": dict(self.params),
            "strategy": self.strategy,
            "target": self.target,
            "history": self.history,
        } | ({"adapter": self.adapter} if self.adapter else {})

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Individual":
        features = tuple(sorted(set(plain.get("features", ()))))
        return cls(**{**plain, "features": features, "params": params(plain.get("params", {}))})


@dataclass(frozen=True)
class Recipe:
    scheme: Scheme
    individuals: tuple[Individual, ...]

    def to_plain(self) -> dict[str, Any]:
        return {"scheme": self.scheme.to_plain(), "individuals": [each.to_plain() for each in self.individuals]}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Recipe":
        return cls(Scheme.from_plain(plain["scheme"]), tuple(map(Individual.from_plain, plain["individuals"])))


def bind(recipe: Recipe, periods: tuple[int, ...] | None, inputs: Inputs) -> Recipe:
    """The recipe with what the user has said about the series, where they said anything."""
    scheme = recipe.scheme
    inputs = scheme.inputs if inputs == Inputs() else inputs
    return replace(recipe, scheme=replace(scheme, periods=periods or scheme.periods, inputs=inputs))
