"""A forecast as a distribution: a point, and how far its quantiles lie from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from telescope_core.arrays import Floats

# Every forecast holds its quantiles at these probabilities. Stored pipelines rely on them, so they cannot change.
GRID = np.array([0.01, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.975, 0.99])
MIDDLE = len(GRID) // 2
# Degrees of freedom of the t distribution that errors are taken to follow until they show otherwise.
TAIL = 3.5
# A distribution that is moved further than by this factor says little about the spread at its new place.
MAX_SCALING = 1.5


@dataclass(frozen=True, eq=False)
class Distribution:
    """`point` has the steps on its last axis, and stands for the median.

    `offsets` has one axis more: each quantile of `GRID` minus the point. It is None where a model gives only a point.
    """

    point: Floats
    offsets: Floats | None = None

    def __getitem__(self, index: Any) -> "Distribution":
        return Distribution(self.point[index], None if self.offsets is None else self.offsets[index])

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.point).all() and (self.offsets is None or np.isfinite(self.offsets).all()))

    def through(self, rising: Callable[[Floats], Floats]) -> "Distribution":
        """Apply a function that keeps the order, such as the way back from a transform, to each quantile."""
        point = rising(self.point)
        if self.offsets is None:
            return Distribution(point)
        return Distribution(point, rising(self.point[..., None] + self.offsets) - point[..., None])

    def within(self, low: float | Floats, high: float | Floats) -> "Distribution":
        """Keep the point between these limits. The quantiles move along, and are cut off only after calibration."""
        return Distribution(np.clip(self.point, low, high), self.offsets)

    def moved(self, point: Floats) -> "Distribution":
        """Move it to another point. A clearly positive one is scaled, for a shift would lift its lower tail off 0."""
        if self.offsets is None:
            return Distribution(point)
        is_positive = (self.quantiles([0.1])[..., 0] > 0) & (self.point > 0)
        ratio = np.divide(point, self.point, out=np.ones_like(point), where=is_positive)
        return Distribution(point, self.offsets * np.clip(ratio, 1 / MAX_SCALING, MAX_SCALING)[..., None])

    def doubted(self, doubt: float) -> "Distribution":
        """Widen it for an independent error in the level, whose logarithm has this standard deviation."""
        if not doubt or self.offsets is None:
            return self
        from scipy.special import ndtri

        shifts = np.abs(self.point)[..., None] * np.expm1(doubt * ndtri(GRID))
        return Distribution(self.point, np.sign(GRID - 0.5) * np.hypot(self.offsets, shifts))

    def quantiles(self, probabilities: Sequence[float] | Floats, tail: float = TAIL) -> Floats:
        """The quantiles get a last axis of their own. Without offsets, each is the point."""
        offsets = np.zeros((*self.point.shape, len(GRID))) if self.offsets is None else self.offsets
        return self.point[..., None] + regrid(offsets, GRID, probabilities, tail)


def from_quantiles(quantiles: Floats, probabilities: Sequence[float]) -> Distribution:
    """A model's quantiles lie on the last axis, at its own probabilities. They may cross."""
    on_grid = regrid(np.sort(quantiles, axis=-1), probabilities, GRID)
    return Distribution(on_grid[..., MIDDLE], on_grid - on_grid[..., MIDDLE, None])


def add_up(components: Sequence[Distribution]) -> Distribution:
    """At most one component carries the uncertainty, and the others shift it."""
    offsets = next((each.offsets for each in components if each.offsets is not None), None)
    return Distribution(sum((each.point for each in components[1:]), components[0].point), offsets)


def stack(parts: Sequence[Distribution]) -> Distribution:
    """Join the rows of forecasts from one model, so that all have offsets or none has."""
    offsets = [each.offsets for each in parts if each.offsets is not None]
    return Distribution(np.concatenate([each.point for each in parts]), np.concatenate(offsets) if offsets else None)


def t_quantiles(probabilities: Sequence[float] | Floats, tail: float = TAIL) -> Floats:
    """The quantiles of the t distribution, scaled so that the 90% quantile is 1."""
    from scipy.special import stdtrit

    given = np.asarray(probabilities, dtype=float)
    return np.where(given == 0.5, 0, stdtrit(tail, given) / stdtrit(tail, 0.9))


def regrid(values: Floats, old: Sequence[float] | Floats, new: Sequence[float] | Floats, tail: float = TAIL) -> Floats:
    """Quantiles at other probabilities. Between the old ones and beyond them, they follow a t distribution's shape."""
    known, wanted = t_quantiles(old, tail), t_quantiles(new, tail)
    left = np.clip(np.searchsorted(known, wanted, side="right") - 1, 0, len(known) - 2)
    share = (wanted - known[left]) / (known[left + 1] - known[left])
    return values[..., left] + share * (values[..., left + 1] - values[..., left])


def uncrossed(offsets: Floats) -> Floats:
    """Put each quantile on its own side of the point, and at least as far out as the one inside it."""
    lower = np.minimum.accumulate(np.minimum(offsets[..., MIDDLE::-1], 0), axis=-1)
    upper = np.maximum.accumulate(np.maximum(offsets[..., MIDDLE + 1 :], 0), axis=-1)
    return np.concatenate([lower[..., ::-1], upper], axis=-1)
