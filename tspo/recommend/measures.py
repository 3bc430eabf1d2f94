"""Both recommenders build their features from these measures of a series."""

import numpy as np

from telescope_core.arrays import Floats
from telescope_core.autoregression import acf

# These are the spans of Friedman's super smoother, as shares of the length.
SPANS = (0.05, 0.2, 0.5)


def standardised(values: Floats) -> Floats:
    spread = values.std(ddof=1)
    return (values - values.mean()) / spread if spread > 0 else np.zeros(len(values))


def strength(part: Floats, remainder: Floats) -> float:
    """Return the share of the variance of `part` plus `remainder` that is not the remainder's."""
    total = np.var(part + remainder)
    return max(0.0, float(1 - np.var(remainder) / total)) if total > 0 else 0.0


def residuals(values: Floats, columns: Floats) -> Floats:
    return values - columns @ np.linalg.lstsq(columns, values)[0]


def line_residuals(values: Floats) -> Floats:
    return residuals(values, np.vander(np.linspace(-1, 1, len(values)), 2))


def hurst(values: Floats) -> float:
    """Return 0.5 plus the d of ARFIMA(0, d, 0), which Whittle's likelihood estimates between 0 and 0.5."""
    orders = np.arange(1, (len(values) + 1) // 2)
    power = np.abs(np.fft.rfft(values)[orders]) ** 2
    grid = np.linspace(0, 0.5, 101)
    shapes = (2 * np.sin(np.pi * orders / len(values))) ** (-2 * grid[:, None])
    loss = np.log((power / shapes).mean(axis=1) + 1e-300) + np.log(shapes).mean(axis=1)
    return 0.5 + float(grid[loss.argmin()])


def nonlinearity(values: Floats) -> float:
    """Return Teräsvirta's statistic at lag 1, times 10 over the length. It grows if a square and a cube fit better."""
    scaled = standardised(values)
    linear, cubic = (np.sum(residuals(scaled[1:], np.vander(scaled[:-1], terms)) ** 2) + 1e-12 for terms in (2, 4))
    return 10 * float(np.log(linear / cubic))


def spectral_entropy(values: Floats) -> float:
    """Return the entropy of Welch's spectrum, which is 0 for a single frequency and 1 if all are equally strong."""
    from scipy.signal import welch

    power = welch(values - values.mean(), nperseg=max(len(values) // 2, min(len(values), 16)), detrend=False)[1]
    shares = power[power > 0] / power.sum()
    return float(-shares @ np.log(shares) / np.log(len(power)))


def kpss(values: Floats) -> float:
    """Return the statistic of the KPSS test for stationarity around a line."""
    errors = line_residuals(values)
    return float(np.sum(np.cumsum(errors) ** 2) / len(values) ** 2 / _long_run_variance(errors))


def phillips_perron(values: Floats) -> float:
    """Return the statistic Z-alpha, for the regression on a constant and the previous value."""
    last, count = values[:-1] - values[:-1].mean(), len(values) - 1
    spread = last @ last + 1e-12
    alpha = last @ values[1:] / spread
    errors = values[1:] - values[1:].mean() - alpha * last
    return float(count * (alpha - 1) - (_long_run_variance(errors) - errors.var()) * count**2 / (2 * spread))


def _long_run_variance(errors: Floats) -> float:
    lags = int(4 * (len(errors) / 100) ** 0.25)
    return float(errors.var() * (1 + 2 * acf(errors, lags) @ (1 - np.arange(1, lags + 1) / (lags + 1)))) + 1e-12


def approximate_entropy(values: Floats) -> float:
    """It uses dimension 2 and a tolerance of 0.2 standard deviations."""
    if len(values) < 3:
        return 0.0
    near = np.abs(values[:, None] - values) <= 0.2 * values.std(ddof=1)
    pairs = near[:-1, :-1] & near[1:, 1:]
    triples = pairs[:-1, :-1] & near[2:, 2:]
    return float(np.log(pairs.mean(axis=1)).mean() - np.log(triples.mean(axis=1)).mean())


def super_smooth(values: Floats) -> Floats:
    """Friedman's super smoother fits running lines, with the span at each point that cross-validates best around it."""
    fits, leverages = zip(*(_running_lines(values, span) for span in SPANS))
    errors = [np.abs(values - fit) / np.maximum(1 - leverage, 1e-9) for fit, leverage in zip(fits, leverages)]
    best = np.array(SPANS)[np.argmin([_running_lines(each, SPANS[1])[0] for each in errors], axis=0)]
    spans = _running_lines(best, SPANS[1])[0]
    blend = [np.interp(spans, SPANS, corner) * fit for corner, fit in zip(np.eye(len(SPANS)), fits)]
    return _running_lines(np.sum(blend, axis=0), SPANS[0])[0]


def _running_lines(values: Floats, span: float) -> tuple[Floats, Floats]:
    """Return the value and the leverage, at each point, of the line through its window."""
    time = np.arange(len(values))
    width = min(2 * max(round(span * len(values) / 2), 2) + 1, len(values))
    first = np.clip(time - width // 2, 0, len(values) - width)
    local = np.arange(width) - (width - 1) / 2
    windows, position = values[first[:, None] + np.arange(width)], local[time - first]
    fit = windows.mean(axis=1) + position * (windows @ local) / (local @ local)
    return fit, 1 / width + position**2 / (local @ local)
