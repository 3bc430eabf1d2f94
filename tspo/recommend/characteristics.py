"""Telescope* chooses its learner from these characteristics."""

import numpy as np

from telescope_core.arrays import Floats
from telescope_core.autoregression import acf
from telescope_core.fourier import fourier_terms
from tspo.recommend import measures

# Approximate entropy costs the square of a period. So it reads the latest periods, thinned to this many values each.
ENTROPY_PERIODS = 30
ENTROPY_VALUES = 200


def characteristics(detrended: Floats, season: Floats, period: int) -> dict[str, float]:
    """`detrended` includes `season`, and is two periods long at least. No characteristic depends on its unit."""
    length, unit = len(detrended), detrended.std() or 1.0
    detrended, season = detrended / unit, season / unit
    remainder = detrended - season
    cycles = detrended[length % period :].reshape(-1, period)
    entropies = [
        measures.approximate_entropy(row) for row in cycles[-ENTROPY_PERIODS:, :: -(-period // ENTROPY_VALUES)]
    ]
    power = np.abs(np.fft.rfft(detrended)[1:]) ** 2 / length
    peaks = length / (np.argsort(-power, kind="stable")[:3] + 1)
    found = {
        "period": period,
        "length": length,
        "entropy_mean": np.mean(entropies),
        "entropy_variation": np.std(entropies, ddof=1) / (abs(np.mean(entropies)) + 1e-9),
        "similarity": _similarity(cycles),
        "durbin_watson": _durbin_watson(season, period),
        "seasonal_strength": measures.strength(season, remainder),
        "hurst": measures.hurst(detrended),
        "second_period": peaks[:2][-1],
        "third_period": peaks[-1],
        "peak_power": power.max(),
    }
    for name, values in (("detrended", detrended), ("remainder", remainder)):
        scores = (values - values.mean()) / (values.std() or 1.0)
        correlations = acf(values, period)
        found |= {
            f"{name}_skewness": np.mean(scores**3),
            f"{name}_kurtosis": np.mean(scores**4) - 3,
            f"{name}_box_pierce": length * correlations @ correlations,
            f"{name}_nonlinearity": measures.nonlinearity(values),
        }
    return {name: float(value) for name, value in found.items()}


def _similarity(cycles: Floats) -> float:
    """Return the mean cosine between two different periods."""
    directions = cycles / (np.linalg.norm(cycles, axis=1, keepdims=True) + 1e-300)
    total, count = directions.sum(axis=0), len(cycles)
    return float(total @ total - np.sum(directions**2)) / (count * (count - 1))


def _durbin_watson(season: Floats, period: int) -> float:
    """Return the Durbin-Watson statistic of the residuals of a sine that is fitted to the season."""
    sine = np.column_stack([np.ones(len(season)), fourier_terms(np.arange(len(season)), period)])
    errors = measures.residuals(season, sine)
    return float(np.sum(np.diff(errors) ** 2) / (errors @ errors + 1e-12))
