"""The Box-Cox transform shifts a series above zero and evens out its spread, with Guerrero's choice of lambda."""

from dataclasses import dataclass

import numpy as np

from telescope_core.arrays import Floats

# A shifted series keeps this share of its mean height between its lowest value and zero. A fixed distance, such as 1,
# would make the forecast depend on the unit.
SHIFT_MARGIN = 0.05
# A lambda below this is as good as the logarithm, which is easier to read.
LOG_BELOW = 0.1
# Above this multiple of the highest value seen, the inverse goes on as a straight line, so that it cannot explode.
CURVED_UP_TO = 3.0
# Values further from zero than this many times their range are moved closer: their changes would drown in rounding.
OFFSET_LIMIT = 30.0


@dataclass(frozen=True)
class BoxCox:
    """This is a fitted transform. If `power` is None, it only shifts and scales."""

    scale: float
    power: float | None = None
    shift: float = 0.0
    low: float = 0.0
    high: float = 1.0

    def apply(self, values: Floats) -> Floats:
        scaled = (values + self.shift) / self.scale
        if self.power is None:
            return scaled
        inside = np.clip(scaled, self.low, self.high)
        return self._curve(inside) + (scaled - inside) * inside ** (self.power - 1)

    def invert(self, transformed: Floats) -> Floats:
        if self.power is None:
            return transformed * self.scale - self.shift
        inside = np.clip(transformed, *self._curve(np.array([self.low, self.high])))
        scaled = np.exp(inside) if self.power == 0 else (inside * self.power + 1) ** (1 / self.power)
        return (scaled + (transformed - inside) * scaled ** (1 - self.power)) * self.scale - self.shift

    def _curve(self, scaled: Floats) -> Floats:
        return (scaled**self.power - 1) / self.power if self.power else np.log(scaled)


def fit_scale(values: Floats) -> BoxCox:
    """Fit only a unit in which the values are near 1. It is a power of two, so that dividing loses no digit."""
    shift = float(OFFSET_LIMIT * np.ptp(values) - values[0]) if _is_far_out(values) else 0.0
    size = float(np.abs(values + shift).mean())
    return BoxCox(scale=float(2.0 ** np.round(np.log2(size))) if size > 0 else 1.0, shift=shift)


def _is_far_out(values: Floats) -> bool:
    return bool(0 < OFFSET_LIMIT * np.ptp(values) < np.abs(values).min())


def fit_boxcox(values: Floats, period: int, power: float | None = None) -> BoxCox:
    """Shift `values` above zero where needed, and choose lambda in [0, 1] unless `power` fixes it."""
    lowest = float(values.min())
    if lowest == values.max() or _is_far_out(values):
        return fit_scale(values)
    shift = 0.0 if lowest > 0 else SHIFT_MARGIN * float(values.mean() - lowest) - lowest
    scale = float(values.mean()) + shift
    scaled = (values + shift) / scale
    if power is None:
        power = guerrero(scaled, period)
        power = 0.0 if power < LOG_BELOW else power
    if power == 1:
        return fit_scale(values)
    return BoxCox(scale, power, shift, float(scaled.min()) / CURVED_UP_TO, float(scaled.max()) * CURVED_UP_TO)


def guerrero(values: Floats, period: int) -> float:
    """Return the lambda in [0, 1] under which each period's spread depends least on its mean. `values` are positive."""
    size = max(period, 2)
    count = len(values) // size
    if count < 2:
        return 1.0
    groups = values[-count * size :].reshape(count, size)
    spread = groups.std(axis=1, ddof=1)
    if not spread.any():
        return 1.0
    powers = np.linspace(1, 0, 101)
    ratios = spread / groups.mean(axis=1) ** (1 - powers[:, None])
    return round(float(powers[np.argmin(ratios.std(axis=1) / ratios.mean(axis=1))]), 2)
