"""Local stamps across clock changes: the hour that is skipped and the hour that comes twice."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from tspo.reading.table import Dates, Mask
from tspo.series.grid import month_of, weekday
from tspo.series.zones import DAY, HOUR, NO_TIME, Ints, to_utc

# How a file writes the days on which the clocks change:
# "shown"    as the clocks show each instant;
# "ends"     the end of each interval on the clock of its start, so the hour that is skipped or repeated is one later;
# "elapsed"  as time since midnight, so that a day has 23 or 25 hours in a row.
Convention = Literal["shown", "ends", "elapsed"]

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


@dataclass(frozen=True, eq=False)
class Local:
    """The instant of each row; NO_TIME for an empty row at a time that never came."""

    zone: str
    convention: Convention
    utc: Ints


def in_zone(dates: Dates, observed: Mask, zone: str, conventions: Sequence[Convention]) -> Local | None:
    """The first of the readings that leave the fewest breaks; None if each puts a value at a time that never came."""
    best, fewest = None, np.inf
    for local in _readings(dates, observed, [zone], conventions):
        utc = local.utc[local.utc != NO_TIME]
        if (breaks := _breaks(utc)) < fewest:
            best, fewest = local, breaks
        if not breaks or (dates.days is None and np.diff(np.sort(utc, kind="stable")).all()):
            break
    return best


def guess_zone(dates: Dates, observed: Mask, steps: Sequence[int], conventions: Sequence[Convention]) -> Local | None:
    """A zone whose clock changes explain the repeated or skipped hours among the stamps."""
    if not _hints_at_a_change(dates, observed, steps):
        return None
    # The readings differ only around the Sundays of some months, so those rows decide.
    rows = np.flatnonzero(np.isin(weekday(dates.wall), (_SUNDAY - 1, _SUNDAY, 0)))
    sundays = dates.wall[rows] + ((_SUNDAY + 1 - weekday(dates.wall[rows])) % 7 - 1) * DAY
    rows = rows[np.isin(month_of(sundays) % 12, _CHANGE_MONTHS)]
    near = dates[rows]
    best, most = None, 0
    for local in _readings(near, observed[rows], _RULES if len(rows) else (), conventions):
        kept = local.utc != NO_TIME
        mended = _breaks(near.wall[kept]) + int(near.past_midnight()[kept].sum()) - _breaks(local.utc[kept])
        if mended > most:
            best, most = local, mended
    return best and next(_readings(dates, observed, [best.zone], [best.convention]), None)


def _hints_at_a_change(dates: Dates, observed: Mask, steps: Sequence[int]) -> bool:
    for wall in (dates.wall, dates.wall[observed])[: 1 if observed.all() else 2]:
        ordered = np.sort(wall)
        gaps = np.diff(ordered)
        odd = ordered[:-1][(gaps == 0) | np.isin(gaps - HOUR, steps)]
        # Where the day's steps are numbered, the break is at its end.
        early = odd // HOUR % 24 <= 4 if dates.days is None else True
        if ((weekday(odd) == _SUNDAY) & np.isin(month_of(odd) % 12, _CHANGE_MONTHS) & early).any():
            return True
    return bool((dates.past_midnight() & observed).any())


def _breaks(stamps: Ints) -> int:
    """An hour in the wrong place shows as stamps that repeat, or that lie more than an hour apart."""
    gaps = np.diff(np.sort(stamps, kind="stable"))
    return int(((gaps == 0) | (gaps > HOUR)).sum())


def _readings(dates: Dates, observed: Mask, zones: Sequence[str], conventions: Sequence[Convention]) -> Iterator[Local]:
    for convention in conventions:
        for zone in zones:
            if convention != "elapsed":
                utc = _by_clock(dates, zone, int(convention == "ends"))
            elif dates.days is not None:
                utc = _since_midnight(dates, dates.days, zone)
            else:
                continue
            if (utc[observed] != NO_TIME).all():
                yield Local(zone, convention, utc)


def _by_clock(dates: Dates, zone: str, lead: int) -> Ints:
    """The clocks are read `lead` microseconds before each stamp. The rows' order tells a repeated hour apart."""
    wall = dates.wall - lead
    first, last, shown = to_utc(wall, zone)
    twice = np.flatnonzero(first != last)
    # Days may come newest first and their hours still in order, so most rows decide.
    if len(twice) and np.sign(np.diff(wall)).sum() < 0:
        twice = twice[::-1]
    again = twice[pd.Series(wall[twice]).duplicated().to_numpy()]
    first[again] = last[again]
    return np.where(shown & ~dates.past_midnight(), first + lead, NO_TIME)


def _since_midnight(dates: Dates, days: Ints, zone: str) -> Ints:
    codes, distinct = pd.factorize(days)
    utc = to_utc(distinct, zone)[0][codes] + dates.wall - days
    return np.where(utc - dates.ends < to_utc(distinct + DAY, zone)[0][codes], utc, NO_TIME)
