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
from tspo.series.zeros import is_slow_seller

# A series' usual level and usual change are measured on this many of its latest values.
UNIT_POINTS = 500
# The skewed scale is curved from this share of the forecast up to a multiple of it. That multiple is the series'
# highest value over its usual one, within these limits. Further out it is straight, so that no quantile explodes.
BENT_DOWN_TO = 0.01
BENT_UP_TO = (2.0, 20.0)
# A skewed quantile approaches this share of the usual level below zero: in a series without zeros, and with them.
MARGINS = (0.01, 0.2)
# The mean and the deviation of a forecast are those of its quantiles at these probabilities.
NODES = (np.arange(100) + 0.5) / 100
# A slow seller's forecast may be a median of zero and no rate. So its rate is taken to be at least this share of the
# mean of this many of its latest values.
LEAST_RATE, RECENT = 0.5, 100


@dataclass(frozen=True)
class ErrorModel:
    """Half the 80% interval is `width` x step ** `growth` x level ** `power`, in units of the series' changes.

    The other quantiles are a t distribution's, on a Box-Cox scale whose lambda is `curve`: 1 is symmetric, and 0 is
    skewed like a log-normal. The models' own quantiles, if any, are averaged in with `own_share`. Last, each
    quantile's distance from the forecast is multiplied by its `stretch`. `dependence` joins the steps into paths,
    and is None where it was not measured. With `uses_sales`, a slow seller gets `sales_quantiles` instead.

    Being relative, it still fits when the pipeline is refitted to newer or rescaled data. With `is_of_usual_values`,
    level and changes are measured without closed days, shocks and the time before a launch. Pipelines from before
    format 3 have neither of these two flags.
    """

    width: float = 2.0
    growth: float = 0.5
    power: float = 0.0
    tail: float = TAIL
    curve: float = 1.0
    own_share: float = 0.0
    stretch: tuple[float, ...] = (1.0,) * len(GRID)
    dependence: Dependence | None = None
    uses_sales: bool = True
    is_of_usual_values: bool = True

    def shape(self, past: Floats, point: Floats) -> Floats:
        """How the size of the errors varies with the step and the level."""
        return np.arange(1, point.shape[-1] + 1) ** self.growth * levels_of(past, point) ** self.power

    def spread(self, past: Floats, forecast: Distribution) -> Distribution:
        """The forecast with its final quantiles."""
        if self.uses_sales and is_slow_seller(past):
            sales = sales_quantiles(past, forecast.point, GRID)
            return replace(forecast, offsets=uncrossed(sales - forecast.point[..., None]))
        scale = SkewedScale(past, forecast.point, self.curve)
        return replace(forecast, offsets=scale.bend(uncrossed(self.straight_offsets(past, forecast) * self.stretch)))

    def straight_offsets(self, past: Floats, forecast: Distribution) -> Floats:
        """The quantiles' distances from the point on the skewed scale, before the stretch."""
        point = forecast.point
        sizes = self.width * unit_of(past, self.power) * self.shape(past, point)
        offsets = sizes[..., None] * t_quantiles(GRID, self.tail)
        if forecast.offsets is None:
            return offsets
        return offsets + self.own_share * (SkewedScale(past, point, self.curve).straighten(forecast.offsets) - offsets)

    def scores(self, past: Floats, actual: Floats, forecast: Distribution) -> Floats:
        """How many deviations the truth lay from the mean of the final quantiles; NaN where they have none."""
        known = np.isfinite(errors := actual - forecast.point)
        if is_slow_seller(past):
            # Its paths have the forecast for their mean, and the past's sales for a spread.
            errors = errors / (np.abs(errors[known]).max() or 1.0)
            return errors / (np.sqrt(np.mean(errors[known] ** 2)) or np.nan)
        values = self.spread(past, forecast).quantiles(NODES, self.tail)
        values = np.maximum(values, 0) if np.nanmin(past) >= 0 else values
        # Dividing by the span first avoids squares that would overflow.
        span = np.where(values[..., -1] > values[..., 0], values[..., -1] - values[..., 0], np.nan)
        return (actual - values.mean(axis=-1)) / span / (values / span[..., None]).std(axis=-1)

    def to_plain(self) -> dict[str, Any]:
        return vars(self) | {"dependence": self.dependence and dict(vars(self.dependence))}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "ErrorModel":
        flags: dict[str, Any] = {name: bool(plain.get(name)) for name in ("uses_sales", "is_of_usual_values")}
        numbers: dict[str, Any] = {
            name: float(value) for name, value in plain.items() if name not in ("stretch", "dependence", *flags)
        }
        dependence = plain.get("dependence") and Dependence(**plain["dependence"])
        stretch = tuple(map(float, plain.get("stretch", cls.stretch)))
        model = cls(**(numbers | flags), stretch=stretch, dependence=dependence)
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
        """The derivative of `straighten`."""
        if self._is_plain:
            return np.ones_like(offsets)
        return np.clip(1 + offsets / self._height, self._boxcox.low, self._boxcox.high) ** (self._curve - 1)


def sales_quantiles(past: Floats, point: Floats, probabilities: Floats) -> Floats:
    """Give the quantiles of a mix of zero and a slow seller's past sales, in the shares that average the forecast."""
    latest, point = past[-UNIT_POINTS:], point.clip(0)
    sizes = np.sort(latest[latest > 0] if latest.any() else past[past > 0])
    lack = np.maximum(LEAST_RATE * past[np.isfinite(past)][-RECENT:].mean() - point.mean(axis=-1, keepdims=True), 0)
    rates = (point + lack)[..., None] / sizes.mean()
    places = np.nan_to_num(len(sizes) * (1 - (1 - probabilities) / rates.clip(1e-12, 1)))
    return np.where(places >= 0, sizes[places.clip(0).astype(int)], 0.0) * np.maximum(rates, 1)


def levels_of(past: Floats, values: Floats) -> Floats:
    """The values relative to the recent mean, kept off zero so that no interval closes."""
    usual = _usual(past)
    return np.abs(values) / usual + 0.1 if usual > 0 else np.ones_like(values)


def unit_of(past: Floats, power: float) -> float:
    """The series' usual change from one step to the next."""
    filled = fill_gaps(past)
    for values in (filled[-UNIT_POINTS:], filled):
        if changes := float(np.mean(np.abs(np.diff(values)) / levels_of(past, values[1:]) ** power)):
            return changes
    return 0.0


def _usual(past: Floats) -> float:
    return float(np.abs(fill_gaps(past)[-UNIT_POINTS:]).mean())
