"""This stage finds shocks, from which a series came back, and changes of level, from which it did not."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from telescope_core.arrays import Floats
from telescope_core.boxcox import BoxCox
from tspo.preparation.stages.baseline import Span, covered, deviation, moving_median, runs

# A shorter series does not show how it usually moves.
MIN_LENGTH = 16
# With fewer cycles, a phase cannot tell which of its values is the odd one.
MIN_CYCLES = 3
# Noise hardly ever lies this many deviations from the moving median. A stretch that does ends at half of that.
SUSPECT = 4.0
# It is a shock if it lies this many times further from both its sides than the series moves in such a time anyway.
DEPTH = 4.0
# A single step has no neighbour to bear it out, so it must lie further out.
DEPTH_OF_ONE = 5.0
# In steps shorter than a day the past is a few months, in which weather and holidays too seem to happen once.
DEPTH_WITHIN_DAYS = 7.0
# If its two sides differ by more than this share of the depth, the series has not come back.
MAX_SHIFT = 0.8
# What happens more often than this, at half the depth, is ordinary for the series.
MAX_ALIKE = 3
# A feast that follows the moon moves by up to this share of the year.
DRIFT = 0.09
# Shocks are rare, so only the largest few departures from each moving median are tested.
SUSPECTS_OF_A_WINDOW = 4
# A series may be calm in one season and restless in another, so its moves within this many steps are measured too.
NEARBY = 60
# A change of level is this many times the ordinary move. A series with more such jumps than this is merely restless.
SHIFT, MAX_SHIFTS = 5.0, 2
# This share of the change must happen at once, because a steep curve is no jump.
ABRUPT = 0.7


@dataclass(frozen=True)
class Shifts:
    """Each jump has a position and a size on `scale`. What came before it is moved to the level after it."""

    scale: BoxCox
    jumps: tuple[tuple[int, float], ...]

    def curve(self, start: int, stop: int) -> Floats:
        return np.sum([np.where(np.arange(start, stop) < at, -size, 0) for at, size in self.jumps], axis=0)


def adjusted_robustly(values: Floats, periods: Sequence[int]) -> Floats:
    """Remove the seasons, each estimated by the median of each phase so that a shock does not enter it."""
    from scipy.ndimage import uniform_filter1d

    for period in sorted(each for each in periods if each > 1 and MIN_CYCLES * each <= len(values)):
        line = np.arange(len(values)) * np.median(values[period:] - values[:-period]) / period
        rest, season = values - line, np.zeros(len(values))
        # The first window evens the season out, and the second follows a change of level.
        for window in (2 * period, period):
            detrended = np.r_[rest - moving_median(rest - season, max(window, 7)), [np.inf] * (-len(values) % period)]
            ranked = np.sort(detrended.reshape(-1, period), axis=0)
            counts, phases = np.isfinite(ranked).sum(axis=0), np.arange(period)
            profile = (ranked[(counts - 1) // 2, phases] + ranked[counts // 2, phases]) / 2
            if period > 60 and len(values) < 8 * period and period != min(periods):
                profile = uniform_filter1d(profile, period // 50 | 1, mode="wrap")
            season = np.resize(profile, len(values))
        values = values - season
    return values


def find_shocks(adjusted: Floats, cycles: Sequence[float], shortest: int, least: float = DEPTH) -> list[Span]:
    """`adjusted` has neither gaps nor seasons. What comes back after one of the `cycles` is no shock.

    A shock has at least `shortest` steps, and a depth of at least `least` times the ordinary move.
    """
    length, found = len(adjusted), list[Span]()
    if length < MIN_LENGTH:
        return found
    changes = np.diff(adjusted)
    slope = np.median(changes)
    noise = max(deviation(changes - slope) / np.sqrt(2), 1e-3 * float(np.ptp(adjusted)), 1e-9)
    half = length // 2
    values = adjusted - np.arange(length) * np.median(adjusted[half:] - adjusted[:-half]) / half
    window = 2 * length // 3
    while window >= 7:
        smooth = moving_median(values, window // 24) if window >= 48 else values
        departure = smooth - moving_median(values, window)
        usual = max(deviation(departure), noise / np.sqrt(max(window // 24, 1)))
        for sign in (-1, 1):
            for span in _suspects(sign * departure, usual):
                # Its edges are told from single steps, which are noisier than their medians.
                edge = min(SUSPECT / 2 * noise, float((sign * departure[span[0] : span[1]]).max()) / 4)
                span = _trimmed(sign * (values - smooth + departure), span, max(SUSPECT / 2 * usual, edge))
                is_new = not any(first < span[1] and span[0] < last for first, last in found)
                if is_new and span[1] - span[0] >= shortest and _is_shock(sign * values, span, noise, cycles, least):
                    found.append(span)
        window //= 3
    return runs(covered(found, 0, length))


def find_shifts(adjusted: Floats, side: int) -> list[tuple[int, float]]:
    """Find where the level, a median of `side` steps, jumped and then held for that long, and by how much."""
    length, half = len(adjusted), side // 2
    if length < max(MIN_LENGTH, 6 * side):
        return []
    values = adjusted - np.arange(length) * np.median(adjusted[side:] - adjusted[:-side]) / side
    levels = moving_median(values, side)
    jumps = np.zeros(length)
    jumps[side : length - side + 1] = (
        levels[side + half : length - side + 1 + half] - levels[half : length - 2 * side + 1 + half]
    )
    noise = max(deviation(np.diff(values)) / np.sqrt(side), 1e-3 * float(np.ptp(adjusted)), 1e-9)
    peak = int(np.abs(jumps).argmax())
    usual = max(deviation(jumps[side:-side]), deviation(jumps[max(peak - NEARBY, 0) : peak + NEARBY]), noise)
    alike = np.abs(jumps) > max(abs(jumps[peak]), SHIFT * usual) / 2
    if abs(jumps[peak]) < SHIFT * usual or len(spans := runs(alike)) > MAX_SHIFTS:
        return []
    found = []
    for first, last in spans:
        jump, low = jumps[first + np.abs(jumps[first:last]).argmax()], max(first - side, 0)
        near = values[low : last + side]
        at = low + 1 + int(np.argmin(np.sign(jump) * np.cumsum(near - near.mean())[:-1]))
        size = float(np.median(values[at : at + 2 * side]) - np.median(values[max(at - 2 * side, 0) : at]))
        if side <= at <= length - side and abs(size) >= SHIFT * usual and _is_abrupt(values, at, side, size):
            found.append((at, size))
    return found


def _is_abrupt(values: Floats, at: int, side: int, size: float) -> bool:
    """Tell whether most of the change came at once, with little movement before and after it."""
    half = side // 2 + 1
    before, after = values[max(at - 2 * half, 0) : at], values[at : at + 2 * half]
    at_once = after[:half].mean() - before[-half:].mean()
    drift = max(abs(np.diff([np.mean(part) for part in np.array_split(each, 2)])[0]) for each in (before, after))
    return bool(at_once / size >= ABRUPT and drift <= (1 - ABRUPT) * abs(at_once))


def _suspects(departure: Floats, usual: float) -> list[Span]:
    if departure.max() <= SUSPECT * usual:
        return []
    spans = np.array(runs(departure > SUSPECT / 2 * usual))
    sums, peaks = np.r_[0.0, np.cumsum(departure)], np.maximum.reduceat(departure, spans[:, 0])
    spans = spans[peaks > SUSPECT * usual]
    order = np.argsort(sums[spans[:, 0]] - sums[spans[:, 1]], kind="stable")
    return [(first, last) for first, last in spans[order[:SUSPECTS_OF_A_WINDOW]].tolist()]


def _trimmed(departure: Floats, span: Span, limit: float) -> Span:
    """Find the stretch around the peak with the largest sum above the limit, which one ordinary step cannot end."""
    first, last = span
    peak, reach = first + int(departure[first:last].argmax()), last - first
    low, high = max(first - reach, 0), min(last + reach, len(departure))
    sums = np.r_[0.0, np.cumsum(departure[low:high] - limit)]
    return low + int(sums[: peak - low + 1].argmin()), peak + 1 + int(sums[peak - low + 1 :].argmax())


def _is_shock(values: Floats, span: Span, noise: float, cycles: Sequence[float], least: float) -> bool:
    """Judge a stretch that lies above its surroundings. For a dip, the caller negates the values."""
    first, last = span
    size = last - first
    if min(first, len(values) - last) < max(2, size // 8) or 3 * size > len(values):
        return False
    side = max(size // 2, 3)
    sides = np.median(values[max(first - side, 0) : first]), np.median(values[last : last + side])
    depth = float(np.sort(values[first:last])[3 * size // 4] - max(sides))
    if MAX_SHIFT * depth <= max(sides) - min(sides):
        return False
    blur = size // 3 | 1
    rest = np.r_[values[:first], values[last:]]
    rest = moving_median(rest, blur) if blur > 1 else rest
    lag = size // 2 + 1
    moves, near = rest[lag:] - rest[:-lag], max(4 * size, NEARBY)
    usual = max(deviation(moves), deviation(moves[max(first - near, 0) : first + near]), noise * np.sqrt(2 / blur))
    if depth < (least if size > 1 else DEPTH_OF_ONE) * usual:
        return False
    departure = (moving_median(values, blur) if blur > 1 else values) - moving_median(values, 6 * size + 5)
    alike = departure > min(depth, departure[first:last].max()) / 2
    alike[max(first - side, 0) : last + side] = False
    return len(runs(alike)) < MAX_ALIKE and not any(_recurs(alike, span, cycle) for cycle in cycles if cycle > size)


def _recurs(alike: np.ndarray, span: Span, cycle: float) -> bool:
    """Tell whether most of the other cycles have a similar stretch at about the same place."""
    places = np.arange(span[0] % cycle, len(alike) - (span[1] - span[0]) / 2, cycle).round().astype(int)
    places, slack = places[np.abs(places - span[0]) > cycle / 2], int(DRIFT * cycle)
    counts = np.r_[0, np.cumsum(alike)]
    seen = counts[np.minimum(places + span[1] - span[0] + slack, len(alike))] > counts[np.maximum(places - slack, 0)]
    return bool(len(places)) and bool(seen.mean() > 0.5)
