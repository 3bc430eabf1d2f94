"""A forecast's quantiles, from what its models say of their own uncertainty and from the errors of past forecasts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from telescope_core.arrays import Floats
from telescope_core.boxcox import BoxCox
from tspo.combining.dependence import Dependence
from tspo.combining.distribution import GRID, TAIL, Distribution, t_quantiles, uncrossed
from tspo.series.gaps import fill_gaps

UNIT_POINTS = 500
# A skew bends quantiles down to this share of the forecast, and up to the multiple of it that the highest value is of
# the usual one, within these limits. Further out they go on straight, so that they cannot explode.
BENT_DOWN_TO = 0.01
BENT_UP_TO = (2.0, 20.0)
# A skewed quantile approaches this share of the usual level below zero: in a series without zeros, and with them.
MARGINS = (0.01, 0.2)
# The mean and the deviation of a forecast are those of its quantiles at these probabilities.
NODES = (np.arange(100) + 0.5) / 100


@dataclass(frozen=True)
class ErrorModel:
    """Half the 80% interval is `width` x step ** `growth` x level ** `power`, in units of the series' changes.

    The other quantiles are a t distribution's, on a Box-Cox scale whose lambda is `curve`: 1 is symmetric, and 0 is
    skewed like a log-normal. The models' own quantiles, if any, are averaged in with `own_share`. Last, each
    quantile's distance from the forecast is multiplied by its `stretch`. `dependence` joins the steps into paths,
    and is None where it was not measured.

    Being relative, it still fits when the pipeline is refitted to newer or rescaled data.
    """

    width: float = 2.0
    growth: float = 0.5
    power: float = 0.0
    tail: float = TAIL
    curve: float = 1.0
    own_share: float = 0.0
    stretch: tuple[float, ...] = (1.0,) * len(GRID)
    dependence: Dependence | None = None

    def spread(self, past: Floats, forecast: Distribution) -> Distribution:
        """The forecast with its final quantiles."""
        scale = SkewedScale(past, forecast.point, self.curve)
        return replace(forecast, offsets=scale.bend(uncrossed(self.straight_offsets(past, forecast) * self.stretch)))

    def straight_offsets(self, past: Floats, forecast: Distribution) -> Floats:
        """On the skewed scale, and before the stretch."""
        point = forecast.point
        shape = np.arange(1, point.shape[-1] + 1) ** self.growth * levels_of(past, point) ** self.power
        offsets = (self.width * unit_of(past, self.power) * shape)[..., None] * t_quantiles(GRID, self.tail)
        if forecast.offsets is None:
            return offsets
        return offsets + self.own_share * (SkewedScale(past, point, self.curve).straighten(forecast.offsets) - offsets)

    def scores(self, past: Floats, actual: Floats, forecast: Distribution) -> Floats:
        """How many deviations the truth lay from the mean of the final quantiles; NaN where they have none."""
        known = np.isfinite(errors := actual - forecast.point)
        if 2 * (actual == 0).sum() > known.sum():
            # The paths of a series of mostly zeros have the forecast for their mean, and the past's sales for a spread.
            errors = errors / (np.abs(errors[known]).max() or 1.0)
            return errors / (np.sqrt(np.mean(errors[known] ** 2)) or np.nan)
        values = self.spread(past, forecast).quantiles(NODES, self.tail)
        values = np.maximum(values, 0) if np.nanmin(past) >= 0 else values
        # Without squaring numbers that would overflow.
        span = np.where(values[..., -1] > values[..., 0], values[..., -1] - values[..., 0], np.nan)
        return (actual - values.mean(axis=-1)) / span / (values / span[..., None]).std(axis=-1)

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "ErrorModel":
        numbers = {name: float(value) for name, value in plain.items() if name not in ("stretch", "dependence")}
        dependence = plain.get("dependence") and Dependence(**plain["dependence"])
        model = cls(**numbers, stretch=tuple(map(float, plain.get("stretch", cls.stretch))), dependence=dependence)
        are_sizes = all(0 <= each < math.inf for each in (*numbers.values(), *model.stretch))
        if not (
            are_sizes and model.tail and max(model.curve, model.own_share) <= 1 and len(model.stretch) == len(GRID)
        ):
            raise ValueError("these numbers give no intervals")
        return model


class SkewedScale:
    """Distances from each `point`, on a Box-Cox scale that agrees with the plain one close by.

    A series that has been negative has no zero to measure from, and keeps the plain scale.
    """

    def __init__(self, past: Floats, point: Floats, curve: float) -> None:
        lowest, usual = np.nanmin(past), _usual(past)
        self._is_plain = curve == 1 or lowest < 0 or not usual
        self._height = (np.maximum(point, 0) + MARGINS[int(lowest == 0)] * usual)[..., None]
        highest = 1.0 if self._is_plain else float(np.clip(np.nanmax(past[-UNIT_POINTS:]) / usual, *BENT_UP_TO))
        self._curve, self._boxcox = curve, BoxCox(1.0, curve, 1.0, BENT_DOWN_TO, highest)

    def straighten(self, offsets: Floats) -> Floats:
        return offsets if self._is_plain else self._height * self._boxcox.apply(offsets / self._height)

    def bend(self, offsets: Floats) -> Floats:
        return offsets if self._is_plain else self._height * self._boxcox.invert(offsets / self._height)

    def slope(self, offsets: Floats) -> Floats:
        """That of `straighten`."""
        if self._is_plain:
            return np.ones_like(offsets)
        return np.clip(1 + offsets / self._height, self._boxcox.low, self._boxcox.high) ** (self._curve - 1)


def levels_of(past: Floats, values: Floats) -> Floats:
    """Relative to the recent mean, and kept off zero so that no interval closes."""
    usual = _usual(past)
    return np.abs(values) / usual + 0.1 if usual > 0 else np.ones_like(values)


def unit_of(past: Floats, power: float) -> float:
    filled = fill_gaps(past)
    for values in (filled[-UNIT_POINTS:], filled):
        if changes := float(np.mean(np.abs(np.diff(values)) / levels_of(past, values[1:]) ** power)):
            return changes
    return 0.0


def _usual(past: Floats) -> float:
    return float(np.abs(fill_gaps(past)[-UNIT_POINTS:]).mean())
