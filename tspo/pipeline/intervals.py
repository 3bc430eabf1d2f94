"""Prediction intervals from the errors of past forecasts."""

from dataclasses import dataclass

import numpy as np

from telescope_core.arrays import Floats
from tspo.pipeline.gaps import fill_gaps

# Errors grow as step ** growth and as level ** power. Each estimate is drawn toward its prior as if that had been
# seen in PRIOR_WINDOWS windows.
PRIOR_GROWTH = 0.35
PRIOR_POWER = 0.7
PRIOR_WINDOWS = 2.0
# The future's errors exceed the past's by this factor, and by more where few windows were seen.
INFLATION = 1.03
INFLATION_OF_ONE_WINDOW = 0.25
# Degrees of freedom of the errors' t distribution: real errors have heavy tails however many windows were seen.
TAIL = 3.5
# The 80% quantile of absolute errors over their mean, for such a distribution.
QUANTILE_OVER_MEAN = 1.55
UNIT_POINTS = 500


@dataclass(frozen=True)
class ErrorModel:
    """Half the 80% interval is `width` x step ** `growth` x level ** `power`, in units of the series' changes.

    Being relative, it still fits when the pipeline is refitted to newer or rescaled data.
    """

    width: float = 2.0
    growth: float = 0.5
    power: float = 0.0
    tail: float = TAIL

    def half_width(self, past: Floats, forecast: Floats, level: float) -> Floats:
        from scipy.special import stdtrit

        shape = np.arange(1, len(forecast) + 1) ** self.growth * _levels(past, forecast) ** self.power
        ratio = stdtrit(self.tail, 0.5 + level / 200) / stdtrit(self.tail, 0.9)
        return self.width * _unit(past, self.power) * shape * ratio


def fit_errors(past: Floats, actual: Floats, forecasts: Floats, windows: float, optimism: float = 1.0) -> ErrorModel:
    """From a row for each origin, NaN where the truth is unknown. `windows` is how many independent ones that makes.

    `optimism` is the factor by which choosing the forecasts on these very errors has lowered them.
    """
    known = np.isfinite(actual)
    errors = np.abs(actual - forecasts)[known]
    steps = np.nonzero(known)[1] + 1.0
    if len(errors) == 0:
        return ErrorModel()
    if not errors.any():
        # A line was met exactly; a series that has only just begun to move was not.
        return ErrorModel(width=0.0 if np.ptp(np.diff(fill_gaps(past)[-8:])) == 0 else ErrorModel.width)
    levels = _levels(past, forecasts[known])
    trust = windows / (windows + PRIOR_WINDOWS)
    logs = np.log(errors + 0.2 * errors.mean())
    power = _slope(np.log(levels), logs, PRIOR_POWER, trust) if np.nanmin(past) >= 0 else 0.0
    growth = _slope(np.log(steps), logs - power * np.log(levels), PRIOR_GROWTH, trust)
    scaled = errors / (steps**growth * levels**power)
    typical = (np.quantile(scaled, 0.8) + QUANTILE_OVER_MEAN * scaled.mean()) / 2
    width = typical * optimism * (INFLATION + INFLATION_OF_ONE_WINDOW / max(windows, 1) ** 2)
    return ErrorModel(float(width / (_unit(past, power) or 1.0)), growth, power)


def _slope(x: Floats, y: Floats, prior: float, trust: float) -> float:
    centred = x - x.mean()
    # Where x hardly varies, the data cannot tell the slope. The 1.25 undoes the flattening by the logarithm's offset.
    spread = float(centred @ centred) / len(x)
    measured = 1.25 * float(centred @ y) / len(x) / spread if spread > 1e-12 else prior
    trust *= spread / (spread + 0.05)
    return float(np.clip(prior + trust * (measured - prior), 0, 1))


def _levels(past: Floats, values: Floats) -> Floats:
    """Relative to the recent mean, and kept off zero so that no interval closes."""
    usual = np.abs(fill_gaps(past)[-UNIT_POINTS:]).mean()
    return np.abs(values) / usual + 0.1 if usual > 0 else np.ones_like(values)


def _unit(past: Floats, power: float) -> float:
    filled = fill_gaps(past)
    for values in (filled[-UNIT_POINTS:], filled):
        if changes := float(np.mean(np.abs(np.diff(values)) / _levels(past, values[1:]) ** power)):
            return changes
    return 0.0
