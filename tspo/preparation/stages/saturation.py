"""A series that slows as it nears the user's cap or floor is modelled on a scale on which that course is straight."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from telescope_core.arrays import Floats
from telescope_core.boxcox import BoxCox

# It is near a limit once it has come more than this share of the way there.
NEAR = 0.5
# It has slowed if, from one of this many parts of its past to the next, its last move is this share of its largest.
PARTS, SLOWED = 6, 0.85
# The scale is used only if a straight line on it leaves at most this share of the squared error of a plain line.
CLEAR_GAIN = 0.7
# A limit that the values touch is moved out by this share of their range, because the scale never reaches it.
MARGIN = 0.01
# From this many times closer to a limit than any value was, the scale goes on straight, so that it cannot explode.
CURVED_UP_TO = 30.0
MIN_LENGTH = 8


@dataclass(frozen=True)
class Logit(BoxCox):
    """This is the logarithm of the distance from `floor` less that from `cap`. An infinite limit has no part in it."""

    floor: float = -math.inf
    cap: float = math.inf

    def apply(self, values: Floats) -> Floats:
        inside = np.clip(values, self.low, self.high)
        return self._curve(inside) + (values - inside) * self._slope(inside)

    def invert(self, transformed: Floats) -> Floats:
        inside = np.clip(transformed, *self._curve(np.array([self.low, self.high])))
        if math.isinf(self.cap):
            values = self.floor + self.scale * np.exp(inside)
        elif math.isinf(self.floor):
            values = self.cap - self.scale * np.exp(-inside)
        else:
            values = self.floor + (self.cap - self.floor) / (1 + np.exp(-inside))
        return values + (transformed - inside) / self._slope(values)

    def _curve(self, values: Floats) -> Floats:
        above = self.scale if math.isinf(self.floor) else values - self.floor
        return np.log(above / (self.scale if math.isinf(self.cap) else self.cap - values))

    def _slope(self, values: Floats) -> Floats:
        return 1 / (values - self.floor) + 1 / (self.cap - values)


def transform_of(numbers: Sequence[Any]) -> BoxCox:
    """Rebuild either kind of transform from its fields, as a worker sends them and the journal keeps them."""
    return (Logit if len(numbers) > len(fields(BoxCox)) else BoxCox)(*numbers)


def fit_saturation(values: Floats, cycle: int, floor: float | None, cap: float | None) -> Logit | None:
    """Return the scale, if the series has slowed on its way to one of the limits that the user has given."""
    if (floor is None and cap is None) or len(values) < MIN_LENGTH + cycle:
        return None
    level = np.convolve(values, np.full(cycle, 1 / cycle), "valid")
    latest = level[-3:].mean()
    nears_floor = floor is not None and latest - floor < NEAR * (level.max() - floor)
    nears_cap = cap is not None and cap - latest < NEAR * (cap - level.min())
    moves = np.abs(np.diff([part.mean() for part in np.array_split(level, PARTS)]))
    if not (nears_floor or nears_cap) or moves[-1] >= SLOWED * moves.max():
        return None
    # A share has an S-shaped course between both limits, and a decay knows only the one that it nears.
    lowest, highest = (0.0 if floor is None else floor), (math.inf if cap is None else cap)
    limits = [(lowest, highest)] if floor is not None or values.min() >= 0 else []
    limits.append((-math.inf, highest) if nears_cap else (lowest, math.inf))
    scales = [_logit(values, *each) for each in limits]
    # The course may have begun late, so its latest half is tried too.
    for part in (level, level[len(level) // 2 :]):
        best = min(scales, key=lambda scale: _error_of_line(part, scale))
        if len(part) >= MIN_LENGTH and _error_of_line(part, best) < CLEAR_GAIN * _error_of_line(part, BoxCox(1.0)):
            return best
    return None


def _logit(values: Floats, floor: float, cap: float) -> Logit:
    least, most, extent = float(values.min()), float(values.max()), float(np.ptp(values))
    floor, cap = floor if floor < least else least - MARGIN * extent, cap if cap > most else most + MARGIN * extent
    low = least - extent if math.isinf(floor) else floor + (least - floor) / CURVED_UP_TO
    high = most + extent if math.isinf(cap) else cap - (cap - most) / CURVED_UP_TO
    return Logit(extent, low=low, high=high, floor=floor, cap=cap)


def _error_of_line(values: Floats, scale: BoxCox) -> float:
    """Return the squared error, in the user's units, of a straight line on this scale."""
    time, scaled = np.arange(len(values)), scale.apply(values)
    # The scale stretches the noise near a limit, so those values count for less.
    weights = scale.invert(scaled + 0.01) - values
    line: Floats = np.polyval(np.polyfit(time, scaled, 1, w=weights / weights.max()), time).astype(float)
    return float(((scale.invert(line) - values) ** 2).sum())
