import numpy as np

from telescope_core.arrays import Floats


def acf(values: Floats, lags: int) -> Floats:
    """Return the autocorrelations at lags 1 to `lags`. They are zero for a constant, and beyond the length."""
    centred = values - values.mean()
    total = centred @ centred
    if total <= 1e-24 * (values @ values):
        return np.zeros(lags)
    return np.array([centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)]) / total


def pacf(values: Floats, lags: int) -> Floats:
    """Return the partial autocorrelations at lags 1 to `lags`."""
    return np.array([each[-1] for each in _yule_walker(acf(values, lags))[1:]])


def best_autoregression(values: Floats) -> Floats:
    """Return the coefficients, lag 1 first, of the order up to 10 log10(n) that has the lowest AIC."""
    length = len(values)
    fits = _yule_walker(acf(values, min(int(10 * np.log10(length)), length - 1)))
    unexplained = np.cumprod([1.0, *(1 - each[-1] ** 2 for each in fits[1:])])
    return fits[int(np.argmin(length * np.log(unexplained) + 2 * np.arange(len(fits))))]


def _yule_walker(correlations: Floats) -> list[Floats]:
    """Return the coefficients of each order from 0, by Durbin and Levinson's recursion."""
    fits = [np.empty(0)]
    for order, correlation in enumerate(correlations):
        last, before = fits[-1], correlations[:order]
        partial = (correlation - last @ before[::-1]) / (1 - last @ before)
        fits.append(np.r_[last - partial * last[::-1], partial])
    return fits
