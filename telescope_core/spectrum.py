"""The spectrum tells how far a frequency stands out from its neighbours."""

import numpy as np

from telescope_core.arrays import Floats

# The periodogram is computed on a grid this many times finer than 1/n or more, so that it misses no peak.
PADDING = 8
# The background of a frequency comes from this many independent neighbours on either side.
NEIGHBOURS = 16
# Changes beyond this many robust deviations are clipped: one spike would lift the whole background.
CLIP_DEVIATIONS = 5.0
# This share of each end is tapered, which keeps a strong peak from leaking over its neighbours.
TAPER = 0.1
# Power below this share of the strongest peak is leakage or rounding.
DYNAMIC_RANGE = 1e-4


class Spectrum:
    """This is the periodogram of a series after its trend and its autocorrelation at lag 1 are removed.

    That makes the spectrum of a random walk as flat as that of noise, so one test serves both.
    """

    def __init__(self, values: Floats) -> None:
        time = np.arange(len(values)) - (len(values) - 1) / 2
        rest = values - values.mean() - time * (time @ values) / (time @ time)
        self.is_flat = bool(np.abs(rest).max() <= 1e-13 * np.abs(values).max())
        self._memory = 0.0 if self.is_flat else float(np.clip(rest[1:] @ rest[:-1] / (rest @ rest), 0, 1))
        white = rest[1:] - self._memory * rest[:-1]
        white -= np.median(white)
        limit = CLIP_DEVIATIONS * np.quantile(np.abs(white), 0.9) / 1.645
        white = np.clip(white, -limit, limit) if limit > 1e-6 * np.abs(white).max() else white
        self.length = len(white)
        edge = np.minimum(np.arange(self.length), np.arange(self.length)[::-1]) + 0.5
        taper = np.sin(np.pi / 2 * np.minimum(edge / (TAPER * self.length), 1)) ** 2
        self._size = 1 << (PADDING * self.length).bit_length()
        self._power = np.abs(np.fft.rfft((white - white.mean()) * taper, self._size)) ** 2
        self._floor = max(DYNAMIC_RANGE * float(self._power.max()), 1e-300)

    def power(self, frequencies: Floats) -> Floats:
        return self._power[np.round(frequencies * self._size).astype(int).clip(0, len(self._power) - 1)]

    def background(self, frequencies: Floats, period: float | None = None) -> tuple[Floats, Floats]:
        """Return the mean power of each frequency's neighbours, and their count. Harmonics of `period` are left out."""
        offsets = np.r_[-NEIGHBOURS - 1 : -1, 2 : NEIGHBOURS + 2] / self.length
        around = frequencies[:, None] + offsets
        # Far below a low frequency there is no neighbour; staying within an octave keeps the two sides in balance.
        usable = (around > 0.4 * frequencies[:, None]) & (around < 0.5)
        usable &= around < 2 * frequencies[:, None] + 4 / self.length
        if period is not None and self.length >= 4 * period:
            usable &= np.abs(around * period - np.round(around * period)) / period >= 0.99 / self.length
        counts = usable.sum(axis=1)
        ranked = np.sort(np.where(usable, self.power(around), np.inf), axis=1)
        median = np.take_along_axis(ranked, counts[:, None] // 2, axis=1)
        # Other peaks among the neighbours are capped, so that they cannot hide this one.
        total = np.where(np.isfinite(ranked), np.minimum(ranked, 6 * median), 0).sum(axis=1)
        level = np.where(counts > 0, total / np.maximum(counts, 1), np.inf)
        return np.maximum(level, self._floor), counts.astype(float)

    def strength(self, frequencies: Floats, background: Floats) -> float:
        """Sum the power above the background at these frequencies, with the autocorrelation put back."""
        gain = 1 + self._memory**2 - 2 * self._memory * np.cos(2 * np.pi * frequencies)
        return float((np.maximum(self.power(frequencies) - background, 0) / gain).sum())

    def peaks(self, min_cycles: float, count: int) -> Floats:
        """Return the frequencies of the highest local maxima that the series holds at least `min_cycles` times."""
        cycle = self._size / self.length
        padded = np.r_[self._power, self._power[-2]]
        found = np.flatnonzero((padded[1:-1] > padded[:-2]) & (padded[1:-1] >= padded[2:])) + 1
        found = found[found >= min_cycles * cycle]
        kept: list[int] = []
        for index in found[np.argsort(-self._power[found], kind="stable")][: 8 * count]:
            if len(kept) < count and all(abs(index - other) > 2.5 * cycle for other in kept):
                kept.append(int(index))
        # Each frequency is refined to the top of the parabola through its peak and the two neighbours.
        before, top, after = (padded[np.array(kept, dtype=int) + offset] for offset in (-1, 0, 1))
        return (kept + (after - before) / (2 * (2 * top - before - after))) / self._size
