"""A grid is a regular time axis that continues the user's own convention."""

from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tspo.series.zones import DAY, HOUR, MINUTE, SECOND, WEEK, Ints, find_zone, offset_name, offsets_at, to_utc, to_wall

LAST_DAY = 31
BUSINESS_DAYS = (0, 1, 2, 3, 4)
MONTH_CODES = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
DAY_CODES = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
_YEAR = 365.25 * DAY
_EPOCH_WEEKDAY = 3  # The first day of 1970 was a Thursday.
UNITS = {DAY: "D", HOUR: "h", MINUTE: "min", SECOND: "s", 1000: "ms", 1: "us"}


def weekday(stamps: Ints) -> Ints:
    """Monday is 0."""
    return (stamps // DAY + _EPOCH_WEEKDAY) % 7


def month_of(stamps: Ints) -> Ints:
    """Count the months since January 1970."""
    return stamps.view("M8[us]").astype("M8[M]").view(np.int64)


def month_start(months: Ints) -> Ints:
    """Return the first day of each month, in days since 1970."""
    return months.view("M8[M]").astype("M8[D]").view(np.int64)


def mean_phase(turns: NDArray[np.float64]) -> float:
    """Average the fractional parts as angles, so that 0.9 and 0.1 give 0. The result lies from -0.5 to 0.5."""
    return float(np.angle(np.exp(2j * np.pi * (turns % 1)).mean()) / (2 * np.pi))


@dataclass(frozen=True)
class Grid:
    """Position 0 is the first value of a series. `Grid()` is the axis of a series without dates.

    `clock` says what `step` counts: calendar months, or microseconds on the wall clock or of elapsed time. `origin`
    is position 0 in microseconds since 1970: in UTC for elapsed time, else on the wall clock. Without a clock, a
    `numbered` axis continues the user's own whole numbers: position 0 is `origin`, and they rise by `step`.
    """

    clock: Literal["none", "months", "wall", "elapsed"] = "none"
    origin: int = 0
    step: int = 1
    timezone: str | None = None
    # A guessed zone supplies the dates of clock changes only; its offsets are never shown.
    zone_source: Literal["data", "option", "guess"] = "data"
    # Steps of months are stamped on these days. One on a weekend may roll to Monday (1) or Friday (-1).
    month_days: tuple[int, ...] = ()
    roll: int = 0
    # On the wall clock, only these weekdays count, if given. A session is a day's first time and count of steps.
    weekdays: tuple[int, ...] = ()
    session: tuple[int, ...] = ()
    numbered: bool = False
    # In elapsed time, each stamp ends an interval, and is written on the clock on which that interval began.
    ends: bool = False

    @property
    def frequency(self) -> str | None:
        """This is the pandas alias of the step, or None without dates."""
        if self.clock == "none":
            return None
        if self.clock == "months":
            return self._month_alias()
        if self.weekdays and self.step == DAY:
            return "B" if self.weekdays == BUSINESS_DAYS else "C"
        if self.step % WEEK == 0:
            return _times(self.step // WEEK, f"W-{DAY_CODES[(self.origin // DAY + _EPOCH_WEEKDAY) % 7]}")
        return next(_times(self.step // size, code) for size, code in UNITS.items() if self.step % size == 0)

    @property
    def is_labelled(self) -> bool:
        """Tell whether the steps have dates or numbers of their own, by which series can be lined up."""
        return self.clock != "none" or self.numbered

    def _month_alias(self) -> str:
        edge = "E" if self.month_days[-1] == LAST_DAY else "S"
        if len(self.month_days) > 1:
            return f"SM{edge}" if len(self.month_days) == 2 else "10D"
        business = "B" if self.roll else ""
        if self.step % 3:
            return _times(self.step, f"{business}M{edge}")
        size, code = (12, "Y") if self.step % 12 == 0 else (3, "Q")
        month = int(month_of(np.array([self.origin]))[0]) % size + (12 - size if edge == "E" else 0)
        anchor = "" if month == (11 if edge == "E" else 0) else f"-{MONTH_CODES[month]}"
        return _times(self.step // size, f"{business}{code}{edge}{anchor}")

    @property
    def natural_periods(self) -> tuple[float, ...]:
        """These are the lengths of the calendar's cycles, such as the week and the year, in steps and ascending."""
        if self.clock == "none":
            return ()
        if self.clock == "months":
            cycles = [12 * len(self.month_days) / self.step]
        elif self.weekdays or self.session:
            day = self.session[1] if self.session else DAY / self.step
            week = day * (len(self.weekdays) or 7)
            cycles = [day, week, round(week * _YEAR / WEEK)]
        else:
            cycles = [span / self.step for span in (MINUTE, HOUR, DAY, WEEK)] + [_YEAR / self.step]
            cycles = [cycle for cycle in cycles if self.step < DAY or cycle.is_integer() or cycle == cycles[-1]]
        rounded = (round(cycle, 2) for cycle in cycles if cycle >= 2)
        return tuple(int(cycle) if cycle == int(cycle) else cycle for cycle in rounded)

    @property
    def default_horizon(self) -> int:
        """The defaults are the M4 competition's horizons, but a year of months, and one day of steps under an hour."""
        if self.clock == "months":
            return {12: 6, 3: 8, 1: 12}.get(self.step, 10)
        if self.clock == "none":
            return 10
        if self.step < HOUR:
            return self.session[1] if self.session else min(DAY // self.step, DAY // SECOND)
        return {WEEK: 13, DAY: 14, HOUR: 48}.get(self.step, 10)

    def stamps(self, positions: Ints) -> Ints:
        """Return microseconds since 1970 at each position, on the clock of `origin`."""
        if self.clock == "months":
            return self._month_stamps(positions)
        if not (self.weekdays or self.session):
            return self.origin + positions * self.step
        slots, monday, first = self._week()
        weeks, slot = np.divmod(positions + first, len(slots))
        return monday + weeks * WEEK + slots[slot]

    def _month_stamps(self, positions: Ints) -> Ints:
        month = int(month_of(np.array([self.origin]))[0])
        day = self.origin // DAY - int(month_start(np.array([month]))[0]) + 1
        first = int(np.argmin([abs(day - each) for each in self.month_days]))
        cycles, slot = np.divmod(positions + first, len(self.month_days))
        months = month + cycles * self.step
        days = np.minimum(month_start(months) + np.array(self.month_days)[slot], month_start(months + 1)) - 1
        if self.roll:
            roll: Literal["forward", "backward"] = "forward" if self.roll > 0 else "backward"
            days = np.busday_offset(days.view("M8[D]"), 0, roll=roll).view(np.int64)
        return days * DAY + self.origin % DAY

    def _week(self) -> tuple[Ints, int, int]:
        """Return the week's steps as times since Monday midnight, the origin's Monday, and the origin's step."""
        opening, count = self.session or (self.origin % self.step, DAY // self.step)
        days = np.array(self.weekdays or range(7), dtype=np.int64)
        slots = (days[:, None] * DAY + opening + np.arange(count) * self.step).ravel()
        monday = self.origin - (self.origin + _EPOCH_WEEKDAY * DAY) % WEEK
        return slots, monday, int(np.searchsorted(slots, self.origin - monday))

    def nearest(self, stamps: Ints) -> Ints:
        """Find the position closest to each stamp (on the clock of `origin`), or for months that of its month."""
        if self.clock == "months":
            months = month_of(stamps) - month_of(np.array([self.origin]))
            if len(self.month_days) == 1:
                return (months + self.step // 2) // self.step
            around = months * len(self.month_days) + np.arange(-3, 4)[:, None]
            distance = np.abs(self.stamps(around.ravel()).reshape(around.shape) - stamps)
            return around[distance.argmin(axis=0), np.arange(len(stamps))]
        if not (self.weekdays or self.session):
            return (stamps - self.origin + self.step // 2) // self.step
        slots, monday, first = self._week()
        weeks, within = np.divmod(stamps - monday + self.step // 2, WEEK)
        return weeks * len(slots) + np.searchsorted(slots, within, side="right") - 1 - first

    def shifted(self, position: int) -> "Grid":
        """Return the same axis with `position` as its position 0."""
        if not self.is_labelled or position == 0:
            return self
        return replace(self, origin=int(self.stamps(np.array([position]))[0]))

    def offset_of(self, other: "Grid") -> int | None:
        """Return the position here of `other`'s position 0, or None if the two do not line up.

        Series with neither dates nor numbers start together.
        """
        if self.numbered and other.numbered:
            offset, rest = divmod(other.origin - self.origin, self.step)
            return offset if self.step == other.step and not rest else None
        if "none" in (self.clock, other.clock):
            return 0 if self.clock == other.clock else None
        theirs = other.stamps(np.arange(40))
        if other.clock == "elapsed" and self.clock != "elapsed":
            theirs = to_wall(theirs, self.timezone or other.timezone or "UTC")
        elif self.clock == "elapsed" and other.clock != "elapsed":
            theirs = to_utc(theirs[:2], other.timezone or self.timezone or "UTC")[0]
        offset = int(self.nearest(theirs[:1])[0])
        if self.clock != other.clock and self.step == other.step:
            theirs = theirs[:1]
        return offset if np.array_equal(self.stamps(offset + np.arange(len(theirs))), theirs) else None

    def wall_clock(self, start: int, stop: int) -> NDArray[np.datetime64] | None:
        """Return the local time, without a zone, at each position; or None without dates."""
        return None if self.clock == "none" else self._wall(start, stop).view("M8[us]")

    def _wall(self, start: int, stop: int) -> Ints:
        stamps = self.stamps(np.arange(start, stop))
        if self.clock != "elapsed" or not self.timezone:
            return stamps
        return to_wall(stamps - self.ends, self.timezone) + self.ends

    def _utc(self, start: int, stop: int, zone: str) -> Ints:
        stamps = self.stamps(np.arange(start, stop))
        return stamps if self.clock == "elapsed" else to_utc(stamps, zone)[0]

    @property
    def shown_zone(self) -> str | None:
        """This is the time zone of `index` and `labels`."""
        return None if self.zone_source == "guess" else self.timezone

    def index(self, start: int, stop: int) -> pd.Index:
        """Return the positions from `start` up to `stop` as a pandas index named ds."""
        if self.clock == "none":
            return pd.RangeIndex(self.origin + start * self.step, self.origin + stop * self.step, self.step, name="ds")
        zone = self.shown_zone
        stamps = self._utc(start, stop, zone) if zone else self._wall(start, stop)
        index = pd.DatetimeIndex(stamps.view("M8[us]"), name="ds")
        if np.abs(stamps).max(initial=0) < np.iinfo(np.int64).max // 1000 - DAY:
            index = index.as_unit(_pandas_unit())
        if zone:
            index = index.tz_localize("UTC").tz_convert(zone if "/" in zone else find_zone(zone))
        return index

    def labels(self, start: int, stop: int) -> list[str]:
        """Write each position as ISO text: the date alone if every stamp of the grid is a midnight."""
        if self.clock == "none":
            return [str(number) for number in self.index(start, stop)]
        wall = self._wall(start, stop).view("M8[us]")
        grain = self.origin if self.clock == "months" else int(np.gcd(self.origin, self.step))
        if grain % DAY == 0 and self.clock != "elapsed":
            return np.datetime_as_string(wall, unit="D").tolist()
        texts = np.datetime_as_string(wall, unit="us" if grain % 1000 else "ms" if grain % SECOND else "s").tolist()
        if not (zone := self.shown_zone):
            return texts
        offsets = offsets_at(self._utc(start, stop, zone) - self.ends, zone).tolist()
        return [text + offset_name(offset) for text, offset in zip(texts, offsets)]

    def name_of(self, position: int) -> str:
        """Name a position in a notice, by its date or its number."""
        return ("" if self.frequency else "position ") + self.labels(position, position + 1)[0]

    def to_plain(self, whole: bool = False) -> dict[str, Any]:
        """Return the fields that differ from their defaults, ready for JSON.

        The user's own numbers come only with `whole`: a run's identity is a digest of the rest, and runs that were
        stored without those numbers must still resume.
        """
        if self.numbered and not whole:
            return {}
        changed = {each.name: value for each in fields(self) if (value := getattr(self, each.name)) != each.default}
        return {name: list(value) if isinstance(value, tuple) else value for name, value in changed.items()}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Grid":
        values: dict[str, Any] = {name: tuple(it) if isinstance(it, list) else it for name, it in plain.items()}
        return cls(**values)


def _times(count: int, code: str) -> str:
    return code if count == 1 else f"{count}{code}"


@cache
def _pandas_unit() -> Any:
    """Return the resolution that this pandas gives to parsed dates, so that our indexes equal the user's."""
    return pd.to_datetime(["2000-01-01"]).unit
