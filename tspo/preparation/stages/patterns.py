"""This stage finds a seasonal pattern that has lately given way to another, as when a shop's busy days have moved."""

from dataclasses import dataclass

import numpy as np

from telescope_core.arrays import Floats
from telescope_core.boxcox import BoxCox
from tspo.preparation.stages.baseline import finite_median, relative_scale
from tspo.preparation.stages.calendar.steps import is_coarse
from tspo.series import Grid
from tspo.series.zones import DAY, WEEK

# A new pattern must have held for this many years, weeks or shorter cycles. Christmas and the weather last for fewer.
MIN_YEARS, MIN_WEEKS, MIN_OTHERS = 2, 3, 14
# Every model has learned a pattern that has held for more cycles than this.
MAX_CYCLES = 52
# The patterns are compared on this many cycles at each side of the change, between which the level moves little.
NEAR = 8
# They must differ by this F ratio, and a cycle of one must lie this many of its deviations from the other.
MIN_RATIO, MIN_DISTANCE = 8.0, 4.0
# A few short cycles reach that ratio by chance, so it must also be significant at this risk.
RISK = 0.0005
# Up to this share of the cycles on either side may resemble the other side more, as a week with a holiday may.
STRAYS = 0.1
# With fewer steps, too little is left of a pattern once its level and slope are gone.
MIN_PERIOD = 4


@dataclass(frozen=True, eq=False)
class NewPattern:
    """It begins at position `at`. `sizes` are its differences from the old one on `scale`, for the steps from there."""

    scale: BoxCox
    at: int
    sizes: Floats

    def curve(self, start: int, stop: int) -> Floats:
        since = np.arange(start, stop) - self.at
        return np.where(since < 0, -self.sizes[since % len(self.sizes)], 0)


def watched_cycles(grid: Grid, found: tuple[int, ...]) -> dict[int, int]:
    """Give each period whose pattern may change, the longest first, with the cycles that a new one must have held."""
    natural = [round(each) for each in grid.natural_periods]
    if is_coarse(grid):
        return dict.fromkeys(natural, MIN_YEARS)
    if grid.frequency is None:
        return dict.fromkeys(sorted(found, reverse=True), MIN_WEEKS)
    spans = {each: int(np.diff(grid.stamps(np.array([0, each])))[0]) for each in reversed(natural)}
    return {each: MIN_WEEKS if span == WEEK else MIN_OTHERS for each, span in spans.items() if span in (DAY, WEEK)}


def find_change(values: Floats, period: int, least: int, drifts: bool = False) -> int | None:
    """Return the index at which a pattern begins that has held for `least` cycles or more. `values` have no gaps.

    A period that `drifts` is not quite the cycle's length, as 52 weeks are not quite a year.
    """
    count = min(len(values) // period, 2 * MAX_CYCLES)
    if count < 2 * least or period < MIN_PERIOD:
        return None
    first = len(values) - count * period
    table = _shapes(values[first:], period)
    sums, before = np.cumsum(table - table.mean(axis=0), axis=0)[:-1], np.arange(1, count)
    gains = (sums**2).sum(axis=1) / (before * (count - before))
    # The cycle in which the pattern changes is a mix, so one cycle less than the least is tried too.
    split = int(before[np.where(before >= count - MAX_CYCLES, gains, -1).argmax()])
    if not least <= split <= count - least + 1:
        return None
    old, new = table[max(split - NEAR, 0) : split].mean(axis=0), table[split:][:NEAR].mean(axis=0)
    # A peak that has moved by one step then is the same peak.
    nearest = np.min([(new - np.roll(old, step)) ** 2 for step in (-1, 0, 1)], axis=0)
    if drifts and nearest.sum() < ((new - old) ** 2).sum() / 4:
        return None
    around = table[split - 1 : split + 1]
    closer = ((around - new) ** 2 - (around - old) ** 2).ravel()
    at = min(first + (split - 1) * period + int(np.r_[0, np.cumsum(closer)].argmax()), len(values) - least * period)
    earlier = _shapes(values[first + (at - first) % period : at], period)
    later = _shapes(values[at : at + (len(values) - at) // period * period], period)
    return at if len(earlier) >= least and _differ(earlier, later) else None


def _shapes(values: Floats, period: int) -> Floats:
    """Give a row for each cycle, without its level and slope. A square root evens out the noise of what is positive."""
    table = values.reshape(-1, period)
    if values.min() >= 0:
        table = np.sqrt(table / (table.mean(axis=1, keepdims=True) + 1e-300))
    time = np.arange(period) - (period - 1) / 2
    return table - table.mean(axis=1, keepdims=True) - np.outer(table @ time / (time @ time), time)


def _differ(earlier: Floats, later: Floats) -> bool:
    """Tell whether two runs of cycles differ by far more than their cycles do, and have not drifted apart."""
    from scipy.special import fdtri

    sides = earlier[-NEAR:], later[:NEAR]
    old, new = (each.mean(axis=0) for each in sides)
    change, weight = new - old, sum(1 / len(each) for each in sides)
    # The noisier side counts, so that two unusual years do not pass for a pattern.
    noise = max(float(np.median(((each - each.mean(axis=0)) ** 2).sum(axis=1))) / (1 - 1 / len(each)) for each in sides)
    free = len(change) - 2
    least = max(MIN_RATIO, fdtri(free, free * (sum(map(len, sides)) - 2), 1 - RISK))
    if change @ change <= least * weight * noise + 1e-12:
        return False
    # Each cycle lies somewhere on the way from the old pattern, at 0, to the new one, at 1.
    before, after = ((each - old) @ change / (change @ change) for each in (earlier, later))
    if np.mean(before > 0.5) > STRAYS or np.mean(after < 0.5) > STRAYS:
        return False
    spread = np.sqrt(np.mean(np.r_[before[-NEAR:], after[:NEAR] - 1] ** 2))
    return bool(MIN_DISTANCE * spread < after[:2].mean() - before[-2:].mean())


def fit_pattern(values: Floats, start: int, at: int, period: int) -> NewPattern:
    """`values` begin at position `start`, and the pattern at their index `at`. They are NaN where they say nothing."""
    scale, reach = relative_scale(values), NEAR * period
    near = np.pad(values, reach, constant_values=np.nan)[at : at + 2 * reach]
    sides = scale.apply(near).reshape(2, NEAR, period)
    rise = np.nan_to_num(finite_median(np.diff(sides, axis=1).ravel()))
    old, new = finite_median((sides - rise * np.arange(2 * NEAR).reshape(2, NEAR, 1)).swapaxes(0, 1))
    # A step of the cycle that only one side has seen moves as the others do.
    sizes = np.where(np.isnan(new - old), np.nan_to_num(finite_median(new - old)), new - old)
    return NewPattern(scale, start + at, sizes)
