"""A new series is made from the trend of one series, the season of another and the remainder of a third."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from telescope_core import stl
from telescope_core.arrays import Floats

# This share of the new series gets another period, so that a recommender has seen daily and hourly shapes too.
STRETCHED_SHARE = 1 / 3
OTHER_PERIODS = (7, 7, 24, 24, 48, 52, 96, 168)
# A new series is long enough for its first four fifths to show the season, and short enough to be labelled quickly.
MIN_CYCLES = 4
MAX_LENGTH = 1_500


@dataclass(frozen=True, eq=False)
class Donor:
    """It holds a series' parts, in units of its mean size. `cycles` has a row for each whole period of its season."""

    trend: Floats
    cycles: Floats
    remainder: Floats

    @classmethod
    def of(cls, values: Floats, period: int) -> "Donor":
        """`values` hold two periods at least, and are not all zero."""
        values = values[-max(MAX_LENGTH, MIN_CYCLES * period) :] / np.abs(values).mean()
        trend, seasons = stl.decompose(values, [period], span=stl.DRIFTING)
        season = seasons[period]
        return cls(trend, season[len(values) % period :].reshape(-1, period), values - trend - season)


def generate(donors: Sequence[Donor], random: np.random.Generator) -> tuple[Floats, int]:
    """Return a positive series and its period. In half of them the season and the remainder grow with the trend."""
    first, second, third = (donors[index] for index in random.integers(len(donors), size=3))
    count, period = second.cycles.shape
    if random.random() < STRETCHED_SHARE:
        period = int(random.choice(OTHER_PERIODS))
        count = int(random.integers(MIN_CYCLES, min(MAX_LENGTH // period, 40) + 1))
    count = max(count, MIN_CYCLES)
    phases, own = np.arange(period) / period, np.arange(second.cycles.shape[1]) / second.cycles.shape[1]
    rows = second.cycles[np.linspace(0, len(second.cycles) - 1, count).round().astype(int)]
    season = np.concatenate([np.interp(phases, own, row, period=1) for row in rows])
    trend = np.interp(np.linspace(0, len(first.trend) - 1, len(season)), np.arange(len(first.trend)), first.trend)
    rest = season + _blocks(third.remainder, len(season), random)
    values = trend + rest * (np.abs(trend) if random.random() < 0.5 else 1)
    # sMAPE means little near zero.
    return values + max(0.1 * float(np.ptp(values)) - values.min(), 0), period


def _blocks(remainder: Floats, length: int, random: np.random.Generator) -> Floats:
    """Join random stretches of the remainder, which keep its autocorrelation. Repeating it whole would add a period."""
    size = max(len(remainder) // 3, 1)
    starts = random.integers(len(remainder) - size + 1, size=length // size + 1)
    return remainder[starts[:, None] + np.arange(size)].ravel()[:length]
