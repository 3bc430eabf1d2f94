"""Time zones are named by plain text, and times are converted between their wall clocks and UTC."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tspo.errors import InputError

# Instants are microseconds since 1970, which reach far beyond pandas' nanosecond years 1677 to 2262.
Ints = NDArray[np.int64]
SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY
NO_TIME = np.iinfo(np.int64).min

_FIXED = re.compile(r"(?:UTC|GMT)?([+-])(\d{1,2})(?::?([0-5]\d))?", re.IGNORECASE)
# pandas converts zones only within its years, so times beyond take the offset at the nearer end.
_RULES_KNOWN = (-280 * 365 * DAY, 280 * 365 * DAY)


def find_zone(name: str) -> tzinfo:
    """The name is an IANA name, UTC, or an offset such as +05:30."""
    if name.upper() in ("UTC", "Z", "GMT"):
        return UTC
    try:
        if fixed := _FIXED.fullmatch(name):
            return timezone(int(fixed[1] + "1") * timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0)))
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"--timezone {name!r} is not a known time zone. Give a name such as Europe/Berlin, UTC or +05:30."
        ) from None


def offset_name(offset: int) -> str:
    hours, minutes = divmod(abs(offset) // MINUTE, 60)
    return f"{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}"


def zone_name(zone: tzinfo, latest: datetime) -> str:
    """Return the name that `find_zone` knows `zone` by, or else its offset at the time `latest`."""
    for attribute in ("key", "zone", "_filename"):
        if isinstance(name := getattr(zone, attribute, None), str):
            name = name.rpartition("zoneinfo/")[2]
            try:
                find_zone(name)
            except InputError:
                continue
            return name
    offset = (latest.utcoffset() or timedelta()) // timedelta(microseconds=1)
    return offset_name(offset) if offset else "UTC"


def offsets_at(utc: Ints, name: str) -> Ints:
    """Return how far the zone's clocks are ahead of UTC at each instant."""
    zone = find_zone(name)
    if (fixed := zone.utcoffset(None)) is not None:
        return np.full(len(utc), fixed // timedelta(microseconds=1), dtype=np.int64)
    known = np.clip(utc, *_RULES_KNOWN)
    local = pd.DatetimeIndex(known.view("M8[us]")).tz_localize("UTC").tz_convert(name).tz_localize(None)
    return local.to_numpy().astype("M8[us]").view(np.int64) - known


def to_wall(utc: Ints, name: str) -> Ints:
    return utc + offsets_at(utc, name)


def to_utc(wall: Ints, name: str) -> tuple[Ints, Ints, NDArray[np.bool_]]:
    """Return the first and last instant at which the clocks show each time, and whether they ever show it.

    A time that the clocks skip is moved forward.
    """
    before, after = wall - offsets_at(wall - DAY, name), wall - offsets_at(wall + DAY, name)
    before_fits, after_fits = to_wall(before, name) == wall, to_wall(after, name) == wall
    first = np.where(after_fits & ~before_fits, after, before)
    return first, np.where(after_fits, after, first), before_fits | after_fits


def iso(stamp: int) -> str:
    """Write a timestamp for a message, no longer than it needs to be."""
    return str(np.datetime_as_string(np.datetime64(int(stamp), "us"), unit="auto")).replace("T", " ")
