"""Local stamps across clock changes: the hour that is skipped and the hour that comes twice."""

import numpy as np
import pandas as pd

from tspo.series.grid import month_of, weekday
from tspo.series.zones import HOUR, Ints, to_utc

# One zone for each rule in wide use. Zones that share a rule differ in their offsets only.
_RULES = (
    "Europe/Berlin",
    "America/New_York",
    "Europe/London",
    "Europe/Athens",
    "Australia/Sydney",
    "Pacific/Auckland",
)
_CHANGE_MONTHS = (2, 3, 8, 9, 10)
_SUNDAY = 6


def localise(wall: Ints, zone: str) -> Ints | None:
    """UTC for local stamps in the order of their rows; None if the zone's clocks never show one of them."""
    first, last, shown = to_utc(wall, zone)
    if not shown.all():
        return None
    twice = np.flatnonzero(first != last)
    if wall[0] > wall[-1]:
        twice = twice[::-1]
    again = twice[pd.Series(wall[twice]).duplicated().to_numpy()]
    first[again] = last[again]
    return first


def guess_zone(wall: Ints, step: int) -> tuple[str, Ints] | None:
    """A zone whose clock changes explain repeated or skipped hours among the stamps, and their UTC in it."""
    ordered = np.sort(wall)
    gaps = np.diff(ordered)
    odd = ordered[:-1][(gaps == 0) | (gaps == HOUR + step)]
    odd = odd[(weekday(odd) == _SUNDAY) & np.isin(month_of(odd) % 12, _CHANGE_MONTHS) & (odd // HOUR % 24 < 4)]
    if not len(odd):
        return None
    best, fewest = None, int((gaps != step).sum())
    for zone in _RULES:
        if (utc := localise(wall, zone)) is not None and (breaks := (np.diff(np.sort(utc)) != step).sum()) < fewest:
            best, fewest = (zone, utc), int(breaks)
    return best
