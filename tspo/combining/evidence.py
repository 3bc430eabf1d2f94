"""What validation folds say about two forecasts, and which folds are kept from evolution."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from telescope_core.arrays import Floats, Ints

# Every third fold is kept from evolution, where there are this many independent windows.
HELD_OUT_EVERY = 3
MIN_WINDOWS_TO_EVOLVE = 6.0
# The series of one file share their good and bad years, so their errors at one time are taken to correlate this much.
CORRELATION = 0.15


class Folds(Protocol):
    """It scores forecasts that have a row for each fold. `ages` count the horizons before the last fold."""

    rows: Ints
    ages: Floats

    def errors(self, forecast: Floats, rows: Ints | None = None) -> Floats: ...

    def windows(self, rows: Ints | None = None) -> float: ...


@dataclass(frozen=True)
class Split:
    """The folds that evolution sees, and those that only the final choice does."""

    seen: Ints
    held_out: Ints


def windows_of(stops: Ints, horizon: int) -> float:
    """How many independent windows one series' folds amount to. Where they overlap, that part counts once."""
    return float(min(len(stops), 1) + np.minimum(np.diff(stops), horizon).sum() / horizon)


def independent(count: float, series: int) -> float:
    """How many independent observations these amount to, when they come from this many series."""
    return count / (1 + CORRELATION * max(series - 1, 0))


def split_folds(folds: Folds) -> Split:
    if folds.windows() < MIN_WINDOWS_TO_EVOLVE:
        return Split(folds.rows, folds.rows[:0])
    is_held = folds.rows[::-1] % HELD_OUT_EVERY == 1
    return Split(folds.rows[~is_held], folds.rows[is_held])


def standard_errors(before: Floats, after: Floats) -> float:
    """By how many standard errors `after` is lower, fold by fold, each fold's gain taken relative to its errors."""
    gains = (before - after) / (np.abs(before) + np.abs(after) + 1e-300)
    if len(gains) < 2 or not np.isfinite(gains).all():
        return 0.0
    return float(gains.mean() * np.sqrt(len(gains)) / (gains.std(ddof=1) + 1e-3))


def p_value(before: Floats, after: Floats, windows: float) -> float:
    """The chance of so clear a gain on these folds if `after` is no better: a t test on their independent windows."""
    from scipy.special import stdtr

    if len(before) < 2 or windows <= 1:
        return 1.0
    return float(stdtr(windows - 1, -standard_errors(before, after) * np.sqrt(windows / len(before))))


def chance_to_beat(theirs: Floats, ours: Floats, windows: float) -> float:
    """The chance that our error is the lower on one new window, by a t prediction from the gains on these."""
    from scipy.special import stdtr

    gain = standard_errors(theirs, ours) / np.sqrt(len(ours))
    # Overlapping folds vary less than independent ones would.
    return float(stdtr(max(windows - 1, 1), gain * (windows - 1) / (windows + 1)))
