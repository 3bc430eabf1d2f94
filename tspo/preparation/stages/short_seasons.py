"""This stage handles seasons with so few cycles that neither a periodogram nor a seasonal model is reliable."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from telescope_core.arrays import Floats
from telescope_core.boxcox import BoxCox
from tspo.preparation.stages.baseline import phase_means, relative_scale

# With fewer cycles a model would take their noise for the season, so the season is taken out before any model.
FEW_CYCLES = 3
# With fewer cycles the periodogram often misses a season, so the cycles are also compared with each other.
COMPARED_CYCLES = 4
# A season must pass two tests at these risks: the values must rule out noise, and their changes a random walk.
RISKS = (0.03, 0.06)
# Where the periodogram has been tried too, it has used up most of the risk, and this share is left.
SECOND_TRY = 0.15
# A long season is compared in the means of this many parts, because neighbouring steps are correlated.
PARTS = 12
# Higher harmonics are judged together with their neighbours, or some would always pass by chance.
OWN_HARMONICS = 6
# Once this many phases have been seen twice, their differences are enough to measure the noise.
MIN_PAIRS = 3


@dataclass(frozen=True, eq=False)
class ShortSeason:
    """`profile` has one cycle on `scale`, from position 0."""

    scale: BoxCox
    profile: Floats

    def curve(self, start: int, stop: int) -> Floats:
        return self.profile[np.arange(start, stop) % len(self.profile)]


def repeats(values: Floats, period: int, shorter: Sequence[int], is_only_try: bool) -> bool:
    """Test whether the cycles agree more than they would by chance. `values` have no gaps, and two cycles or more."""
    from scipy.special import fdtrc

    rest = _without(relative_scale(values).apply(values), shorter)
    nested = [period // each for each in shorter if period % each == 0 and period // each <= 2 * PARTS]
    parts = min(nested, default=period if period <= 2 * PARTS else PARTS)
    edges = np.round(np.arange(len(rest) * parts // period + 1) * period / parts).astype(int)
    means = np.add.reduceat(rest[len(rest) - edges[-1] :], edges[:-1]) / np.diff(edges)
    if np.ptp(np.diff(means)) <= 1e-9 * max(np.abs(means).max(), 1):
        return False
    for table, risk in zip((means, np.diff(means)), RISKS):
        time = np.arange(len(table))
        plain = np.column_stack([time**0, time] if table is means else [time**0])
        without, with_it = (
            float(((table - design @ np.linalg.lstsq(design, table, rcond=None)[0]) ** 2).sum())
            for design in (plain, np.column_stack([plain, np.eye(parts)[time % parts, 1:]]))
        )
        free = len(table) - plain.shape[1] - parts + 1
        ratio = max(without - with_it, 0) / (parts - 1) / (with_it / max(free, 1) + 1e-300)
        if free < 1 or fdtrc(parts - 1, free, ratio) > risk * (1 if is_only_try else SECOND_TRY):
            return False
    return True


def fit_short_season(values: Floats, start: int, period: int, shorter: Sequence[int]) -> ShortSeason:
    """Fit the mean cycle, with each harmonic shrunk by its share of noise. `values` are longer than one cycle."""
    from scipy.ndimage import uniform_filter1d

    scale, time = relative_scale(values), np.arange(len(values))
    rest = _without(scale.apply(values), shorter)
    rises, phase = rest[period:] - rest[:-period], (start + time) % period
    counts = np.bincount(phase)

    def spectrum(rise: float) -> np.ndarray:
        return np.fft.rfft(np.bincount(phase, rest - rise * time / period) / counts)

    if len(rises) >= MIN_PAIRS:
        variance = rises.var(ddof=1) / 2
    else:
        # Where the cycles hardly overlap, the noise is at most the profile's roughness, and about what they differ by.
        rough = np.median(np.abs(spectrum(rises.mean())[period // 4 + 1 :]) ** 2) / np.sum(1 / counts)
        variance = min(rough, (rough + 3 * np.mean(rises**2) / 2) / 4)
    doubt = 2 * variance / len(rises)
    harmonics = spectrum(rises.mean() * max(1 - doubt / max(rises.mean() ** 2, 1e-300), 0))
    power, noise = np.abs(harmonics) ** 2, variance * np.sum(1 / counts)
    if len(power) > 2 * OWN_HARMONICS + 1:
        power[OWN_HARMONICS + 1 :] = uniform_filter1d(power[OWN_HARMONICS + 1 :], 2 * OWN_HARMONICS + 1) / 1.5
    gain = np.clip(1 - noise / np.maximum(power, 1e-300), 0, 1)
    # All harmonics also shrink by the share of noise in the strongest few, so that a false season comes to little.
    strongest = np.sort(power[1:])[-OWN_HARMONICS:].mean()
    gain *= np.clip(1 - (1.5 * noise / max(strongest, 1e-300)) ** 2, 0, 1)
    gain[0] = 0
    return ShortSeason(scale, np.fft.irfft(harmonics * gain, period))


def _without(values: Floats, periods: Sequence[int]) -> Floats:
    for period in periods:
        values = values - phase_means(values[:, None], np.arange(len(values)) % period)[:, 0]
    return values
