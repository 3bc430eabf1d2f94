"""A series' periods are those of the calendar that the data bear out, and others that stand out in its spectrum."""

import itertools
import math
from collections.abc import Collection, Sequence

import numpy as np

from telescope_core.arrays import Floats
from telescope_core.spectrum import Spectrum

# These are the lengths of days, weeks and years, in the steps at which people record things.
NATURAL = (4, 5, 6, 7, 12, 24, 30, 48, 52, 60, 96, 144, 168, 288, 336, 365, 672, 720, 1008, 1440, 2016, 8760)
# A peak's period is only an estimate, so one within this share of a natural period may be taken for that.
SNAP_TOLERANCE = 0.05
# Two frequencies count as one if they drift apart by less than this many cycles over the series. Once the calendar's
# periods have had their chance, a significant peak is taken more at its word.
SNAP_DRIFT = 0.6
STRICT_DRIFT = 0.25
# These are the chances of a false period. The calendar's few are likely beforehand; any other peak is one of many.
CALENDAR_RISK = 0.02
PEAK_RISK = 0.001
# The test of a period looks at this many harmonics, because higher ones mostly add noise.
HARMONICS = 12
# A wave that the series holds less than about three times cannot be told from its trend.
MIN_CYCLES_OF_A_PEAK = 2.9
# Three periods are enough for a day, a week and a year.
MAX_PERIODS = 3
# A period with less than this share of the strongest one's power is not worth a season of its own.
MIN_SHARE = 0.004
# A period that divides a longer one is part of it, unless it is natural, fits this often, and has this share.
NESTED_RATIO = 5
NESTED_SHARE = 0.05
# A peak this close to a stronger period is that season changing its shape.
SIDEBAND = 0.17
# A shorter series has too few frequencies to set a peak against its neighbours.
MIN_LENGTH = 9


def find_periods(values: Floats, calendar: Sequence[float] = (), risk: float = CALENDAR_RISK) -> tuple[int, ...]:
    """Find the whole periods of values without gaps, the strongest first. `risk` applies to the calendar's periods."""
    spectrum = _spectrum(values)
    if spectrum is None:
        return ()
    found: dict[float, float] = {}
    peaks = _peak_periods(spectrum)
    for period in sorted(calendar):
        if len(values) > 2 * period:
            _try_period(spectrum, period, found, risk, _stray_order(period, peaks, found, spectrum.length))
    expected = set(found)
    for peak in sorted(peaks, reverse=True):
        period = _snap(peak, (STRICT_DRIFT if calendar else SNAP_DRIFT) / spectrum.length)
        is_new = not any(_is_harmonic(peak, known, spectrum.length) for known in found)
        is_whole = period >= 2 and abs(period - peak) <= max(0.02 * peak, peak**2 / spectrum.length)
        if is_whole and len(values) > 2 * period and (is_new or (not expected and period in NATURAL)):
            _try_period(spectrum, period, found, CALENDAR_RISK)
    if not calendar:
        for week in [7 * day for day in found if 7 * day in NATURAL and len(values) > 14 * day]:
            _try_period(spectrum, week, found, PEAK_RISK)
        for first, second in itertools.combinations(list(found), 2):
            # Peaks at 4 and 6 are harmonics of a season of 12, however weak its own peak.
            if (common := math.lcm(int(first), int(second))) <= 3 * max(first, second) and len(values) > 2 * common:
                found.setdefault(common, found[first] + found[second])
    return _confirmed(values, _dominant(found, expected), expected)


def find_peaks(values: Floats) -> tuple[float, ...]:
    """Return the periods of all significant peaks, the strongest first, neither snapped nor rounded."""
    spectrum = _spectrum(values)
    return () if spectrum is None else tuple(_peak_periods(spectrum))


def _spectrum(values: Floats) -> Spectrum | None:
    if len(values) < MIN_LENGTH or Spectrum(values).is_flat:
        return None
    # A season that grows with the level has broad peaks, which the root narrows.
    grows = values.min() > 0 and values.max() > 3 * values.min()
    spectrum = Spectrum(np.sqrt(values) if grows else values)
    return None if spectrum.is_flat else spectrum


def _peak_periods(spectrum: Spectrum) -> list[float]:
    frequencies = spectrum.peaks(MIN_CYCLES_OF_A_PEAK, count=24)
    background, counts = spectrum.background(frequencies)
    counts = np.maximum(counts, 1)
    # This is the tail of the F distribution with 2 and 2 x counts degrees of freedom.
    chance = (1 + spectrum.power(frequencies) / background / counts) ** -counts
    return [float(1 / frequency) for frequency in frequencies[chance * spectrum.length < PEAK_RISK]]


def _try_period(
    spectrum: Spectrum, period: float, found: dict[float, float], risk: float, without: int | None = None
) -> None:
    """Add `period` to `found`, with its strength, if the harmonics that no shorter period explains stand out."""
    from scipy.special import fdtrc

    orders = [order for order in range(1, min(int(period / 2), HARMONICS) + 1) if order != without]
    shorter = [known for known in found if known < period]
    own = [order for order in orders if not any(_is_harmonic(period / order, p, 4 * spectrum.length) for p in shorter)]
    if period in found or not own:
        return
    frequencies = np.array(own) / period
    background, counts = spectrum.background(frequencies, period)
    ratios = spectrum.power(frequencies) / background
    neighbours = max(min(counts.sum(), spectrum.length / 2 - len(own)), 1)
    together = fdtrc(2 * len(own), 2 * neighbours, ratios.mean())
    alone = fdtrc(2, 2 * max(counts[0], 1), ratios[0])
    if 2 * min(together, alone) < risk:
        found[period] = spectrum.strength(frequencies, background)


def _stray_order(period: float, peaks: Sequence[float], shorter: Collection[float], length: int) -> int | None:
    """Find the harmonic whose power belongs to a nearby cycle, as the fourth of 168 hours does to a cycle of 41."""
    for peak in peaks:
        if _is_harmonic(peak, period, length) and not any(_is_harmonic(peak, each, length) for each in shorter):
            order = round(period / peak)
            return order if order > 1 and abs(order / period - 1 / peak) > STRICT_DRIFT / length else None
    return None


def _snap(period: float, resolution: float) -> int:
    """Return the nearest natural period, or the rounded one if their frequencies differ by more than `resolution`."""
    nearest = min(NATURAL, key=lambda natural: abs(natural - period))
    if abs(nearest - period) <= SNAP_TOLERANCE * nearest and abs(1 / nearest - 1 / period) <= resolution:
        return nearest
    return round(period)


def _is_harmonic(period: float, fundamental: float, length: int) -> bool:
    order = round(fundamental / period)
    # A harmonic may stray by the spectrum's resolution, and by what rounding the fundamental did to it.
    tolerance = 1.5 / length + (0.004 / period if order > 1 else 0)
    return order >= 1 and abs(order / fundamental - 1 / period) <= tolerance


def _dominant(found: dict[float, float], expected: set[float]) -> list[float]:
    """Drop weak periods and those that are part of a longer one. Put the calendar's first, then sort by strength."""
    kept: list[float] = []
    for period in sorted(found, reverse=True):
        longer = min((other for other in kept if other % period == 0), default=0)
        stands_alone = period in expected or (period in NATURAL and min(period, longer / period) >= NESTED_RATIO)
        is_part = longer and (not stands_alone or found[period] < NESTED_SHARE * found[longer])
        if not is_part and (period in expected or found[period] >= MIN_SHARE * max(found.values())):
            kept.append(period)
    return sorted(kept, key=lambda period: (period not in expected, -found[period]))


def _confirmed(values: Floats, ranked: list[float], expected: set[float]) -> tuple[int, ...]:
    """Keep a period that is unrelated to those before it only if it is still there once they are taken out."""
    kept: list[float] = []
    for period in ranked:
        if kept and period not in expected and not any(max(period, p) % min(period, p) == 0 for p in kept):
            changes = np.diff(values)
            for other in kept:
                phase = np.arange(len(changes)) % round(other)
                changes = changes - (np.bincount(phase, changes) / np.bincount(phase))[phase]
            rest, again = Spectrum(values[0] + np.r_[0, np.cumsum(changes)]), dict[float, float]()
            if not rest.is_flat and all(abs(period / other - 1) > SIDEBAND for other in kept):
                _try_period(rest, period, again, PEAK_RISK)
            if not again:
                continue
        kept.append(period)
    return tuple(dict.fromkeys(round(period) for period in kept[:MAX_PERIODS]))
