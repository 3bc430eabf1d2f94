"""Weighted recipes, and the limits of a forecast."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from telescope_core.arrays import Floats
from tspo.combining.averaging import combine
from tspo.combining.distribution import Distribution
from tspo.recipe import Recipe


@dataclass(frozen=True)
class Ensemble:
    recipes: tuple[Recipe, ...]
    weights: tuple[float, ...] = (1.0,)
    trim: float = 0.0

    def combine(self, members: Sequence[Distribution | None]) -> Distribution:
        """Combine the members that are not None. Any quantiles of theirs are averaged, and moved to that forecast."""
        forecasts, shares = zip(*((each, weight) for each, weight in zip(members, self.weights) if each is not None))
        point = combine(np.array([each.point for each in forecasts]), np.array(shares), self.trim)
        own = [(each, weight) for each, weight in zip(forecasts, shares) if each.offsets is not None]
        if not own:
            return Distribution(point)
        weights = [weight for _, weight in own]
        offsets = np.average(np.array([each.offsets for each, _ in own]), axis=0, weights=weights)
        return Distribution(np.average([each.point for each, _ in own], axis=0, weights=weights), offsets).moved(point)

    def share_of(self, is_kept: Callable[[Recipe], bool]) -> float:
        return sum(weight for recipe, weight in zip(self.recipes, self.weights) if is_kept(recipe))

    def restricted(self, is_kept: Callable[[Recipe], bool]) -> "Ensemble | None":
        """Keep these members, and share out the weight of the others. It is None if none is kept."""
        kept, share = [each for each in zip(self.recipes, self.weights) if is_kept(each[0])], self.share_of(is_kept)
        if len(kept) in (0, len(self.recipes)):
            return self if kept else None
        return Ensemble(tuple(recipe for recipe, _ in kept), tuple(weight / share for _, weight in kept), self.trim)

    def to_plain(self) -> dict[str, Any]:
        members = [{"weight": weight, **recipe.to_plain()} for recipe, weight in zip(self.recipes, self.weights)]
        return {"members": members, "trim": self.trim}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Ensemble":
        members = plain["members"]
        weights = tuple(float(member["weight"]) for member in members)
        if not weights or not all(0 < weight < math.inf for weight in weights) or not 0 <= plain["trim"] < 0.5:
            raise ValueError("weights must be positive, and trim below a half")
        return cls(tuple(map(Recipe.from_plain, members)), weights, plain["trim"])


@dataclass(frozen=True)
class Bounds:
    """The floor "auto" is zero for a series that was never negative, and none otherwise."""

    floor: float | str | None = "auto"
    cap: float | None = None

    def of_total(self) -> "Bounds":
        """A floor or a cap that the user gives is that of the leaves of a hierarchy, and not of their sums."""
        return Bounds("auto" if self.floor == "auto" else None)

    def limits(self, past: Floats) -> tuple[float, float]:
        cap = math.inf if self.cap is None else self.cap
        if isinstance(self.floor, str):
            return (-math.inf if np.nanmin(past) < 0 or cap < 0 else 0.0), cap
        return (-math.inf if self.floor is None else self.floor), cap
