"""Errors of forecasts, one number for each fold."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from telescope_core.arrays import Floats
from tspo.errors import InputError

NAMES = {
    "mae": "MAE",
    "mse": "MSE",
    "rmse": "RMSE",
    "mape": "MAPE",
    "smape": "sMAPE",
    "mase": "MASE",
    "pinball": "pinball",
}
DECILES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
OwnMetric = Callable[[Floats, Floats], float]


@dataclass(frozen=True)
class Metric:
    """A metric by name, or a function of (actual, forecast) for which lower is better.

    `quantiles` are those that the pinball loss scores. One that `is_scaled` is taken of the values divided as for MASE.
    """

    choice: str | OwnMetric
    quantiles: tuple[float, ...] = DECILES
    is_scaled: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.choice, str) and self.choice.lower() in NAMES:
            object.__setattr__(self, "choice", self.choice.lower())
        elif not callable(self.choice):
            raise InputError(f"--metric must be one of {', '.join(NAMES)}; got {self.choice!r}.")

    @property
    def name(self) -> str:
        if isinstance(self.choice, str):
            return f"scaled {NAMES[self.choice]}" if self.is_scaled else NAMES[self.choice]
        # The brackets keep a function called mae from passing for the built-in metric.
        return f"{getattr(self.choice, '__name__', 'metric')}()"

    @property
    def scores_quantiles(self) -> bool:
        return self.choice == "pinball"

    def check(self, actual: Floats) -> None:
        if self.choice == "mape" and (actual == 0).any():
            raise InputError("MAPE divides by the values, and this series has zeros. Use --metric mase or smape.")

    def __call__(self, actual: Floats, forecast: Floats, scale: Floats) -> Floats:
        """A row is a fold, with NaN where the truth is unknown. `scale` is each fold's divisor for MASE.

        For the pinball loss, `forecast` has the quantiles on a last axis. It is doubled and scaled, so that for the
        median alone it equals MASE.
        """
        known = np.isfinite(actual)
        if self.is_scaled:
            actual, forecast = actual / scale[:, None], forecast / scale[:, None]
        if not isinstance(self.choice, str):
            return np.array([self.choice(a[keep], f[keep]) for a, f, keep in zip(actual, forecast, known)], dtype=float)
        with np.errstate(all="ignore"):
            if self.scores_quantiles:
                misses = actual[..., None] - forecast
                errors = 2 * (misses * (np.array(self.quantiles) - (misses < 0))).mean(axis=-1)
            else:
                errors = np.abs(actual - forecast)
            if self.choice in ("mse", "rmse"):
                errors = errors**2
            elif self.choice == "mape":
                errors = 100 * errors / np.abs(actual)
            elif self.choice == "smape":
                errors = np.where(errors == 0, 0, 200 * errors / (np.abs(actual) + np.abs(forecast)))
            means = np.where(known, errors, 0).sum(axis=1) / known.sum(axis=1)
            if self.choice in ("mase", "pinball"):
                return means / scale
            return np.sqrt(means) if self.choice == "rmse" else means


def mase_scale(past: Floats, period: int) -> float:
    """The mean error of seasonal naive on the past. Where that is zero: of naive, then the mean size, then 1."""
    for errors in (past[period:] - past[:-period], np.diff(past), past):
        known = np.abs(errors[np.isfinite(errors)])
        if len(known) and known.mean() > 1e-14 * np.nanmax(np.abs(past)):
            return float(known.mean())
    return 1.0
