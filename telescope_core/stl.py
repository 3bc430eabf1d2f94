"""STL splits a series into a trend and a season for each of its periods."""

import math
from collections.abc import Sequence

import numpy as np

from telescope_core import loess
from telescope_core.arrays import Floats

PERIODIC = 0
# A season that may drift is smoothed over this many cycles, which is the default of MSTL.
DRIFTING = 11
# With several periods each season is estimated again once the others are known, as in MSTL.
PASSES = 2
# This is the number of inner loops that the STL paper advises without robustness weights.
INNER_LOOPS = 2


def decompose(
    values: Floats,
    periods: Sequence[int],
    span: int = PERIODIC,
    robust: bool = False,
    trend_share: float = 0.0,
    shrink: bool = False,
) -> tuple[Floats, dict[int, Floats]]:
    """Return the trend, and a season for each period that the series holds twice. With none, the trend is the series.

    `span` is the number of cycles over which a season is smoothed; `PERIODIC` holds it fixed. `trend_share` is the
    trend's window as a share of the series, or 0 for STL's own choice. `shrink` damps harmonics that are mostly noise.
    """
    seasons = {period: np.zeros(len(values)) for period in sorted(periods) if len(values) >= 2 * period}
    trend = adjusted = values
    for _ in range(PASSES if len(seasons) > 1 else 1):
        for period in seasons:
            adjusted = adjusted + seasons[period]
            trend, season = _stl(adjusted, period, span, robust, trend_share)
            seasons[period] = _shrink(season, adjusted - trend, period, span) if shrink else season
            adjusted = adjusted - seasons[period]
    return trend, seasons


def continue_season(season: Floats, period: int, horizon: int) -> Floats:
    """Repeat the last cycle."""
    return np.resize(season[-period:], horizon)


def windows(length: int, period: int, span: int, trend_share: float) -> tuple[int, int, int]:
    """Give the windows of the season, the trend and the low-pass filter."""
    seasonal = _odd(span or 10 * length)
    return seasonal, _odd(max(1.5 * period / (1 - 1.5 / seasonal), trend_share * length, period + 1)), _odd(period + 1)


def _stl(values: Floats, period: int, span: int, robust: bool, trend_share: float) -> tuple[Floats, Floats]:
    seasonal, trend, low_pass = windows(len(values), period, span, trend_share)
    if not robust:
        # This gives statsmodels' result without its import, which takes a second, and is faster on long series.
        return _filtered(values, period, seasonal, trend, low_pass)
    from statsmodels.tsa.seasonal import STL

    fitted = STL(
        values,
        period=period,
        seasonal=seasonal,
        trend=trend,
        low_pass=low_pass,
        seasonal_deg=0,
        robust=True,
        seasonal_jump=loess.jump_of(seasonal),
        trend_jump=loess.jump_of(trend),
        low_pass_jump=loess.jump_of(low_pass),
    ).fit(inner_iter=1, outer_iter=3)
    return np.asarray(fitted.trend), np.asarray(fitted.seasonal)


def _filtered(values: Floats, period: int, seasonal: int, trend_window: int, low_pass: int) -> tuple[Floats, Floats]:
    """Run the inner loop of Cleveland, Cleveland, McRae and Terpenning (1990)."""
    from scipy.ndimage import uniform_filter1d

    trend = season = np.zeros(len(values))
    for _ in range(INNER_LOOPS):
        level = cycles = _smoothed_by_phase(values - trend, period, seasonal)
        for size in (period, period, 3):
            level = uniform_filter1d(level, size)[size // 2 :][: len(level) - size + 1]
        season = cycles[period:-period] - loess.smooth(level, low_pass, 1)
        trend = loess.smooth(values - season, trend_window, 1)
    return trend, season


def _smoothed_by_phase(values: Floats, period: int, window: int) -> Floats:
    """Smooth each phase's values over the cycles, and extend the result by one cycle at each end."""
    cycles, extra = divmod(len(values), period)
    by_phase = np.r_[values, np.zeros(period - extra)].reshape(-1, period).T
    smoothed = np.zeros((period, cycles + 3))
    for phases, count in ((slice(extra), cycles + 1), (slice(extra, None), cycles)):
        rows = np.ascontiguousarray(by_phase[phases, :count])
        smoothed[phases, [0, count + 1]] = loess.estimate(rows, np.array([-1, count]), window, 0)
        smoothed[phases, 1 : count + 1] = loess.smooth(rows, window, 0)
    return smoothed.T.ravel()[: len(values) + 2 * period]


def _shrink(season: Floats, detrended: Floats, period: int, span: int) -> Floats:
    """Keep of each harmonic the share by which it exceeds its own variation from cycle to cycle."""
    cycles = len(season) // period
    recent = min(cycles, span or cycles)
    harmonics = np.fft.rfft(detrended[-recent * period :].reshape(recent, period))
    noise = harmonics.var(axis=0, ddof=1) / recent
    signal = np.abs(harmonics.mean(axis=0)) ** 2
    gain = np.clip(1 - noise / np.maximum(signal, 1e-300), 0, 1)
    missing = -len(season) % period
    whole = np.r_[season[period - missing : period], season].reshape(-1, period)
    return np.fft.irfft(np.fft.rfft(whole) * gain, period).ravel()[missing:]


def _odd(number: float) -> int:
    return max(3, math.ceil(number) // 2 * 2 + 1)
