"""Each step of a grid stands for a span of time, in which holidays, events and ignored stretches may fall."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from telescope_core.arrays import Floats, Ints
from tspo.errors import InputError
from tspo.preparation.stages.baseline import Mask
from tspo.preparation.stages.calendar.almanac import Key, days_of, years_of
from tspo.preparation.stages.calendar.rhythms import RHYTHMS, rhythm_column
from tspo.recipe import Inputs
from tspo.series import Grid, TimeSeries
from tspo.series.grid import LAST_DAY, month_of, month_start, weekday
from tspo.series.zones import DAY, WEEK

EVENT = "event"
# Among a series' cancelled occasions, this stands for all holidays, recurring dates and rhythms.
HOLIDAYS = ("holidays", "")
# A calendar's cycle of up to this length is assumed even where the periodogram is in doubt, since it costs little.
SHORT_CYCLE = 12


@dataclass(frozen=True, eq=False)
class Steps:
    """A step excludes its end. The unit is microseconds on the wall clock, or positions in a series without dates."""

    begins: Ints
    ends: Ints

    @classmethod
    def of(cls, grid: Grid, start: int, stop: int, at_end: bool | None = None) -> "Steps":
        """`at_end` says that a step longer than a day is labelled by its last day; None leaves that to custom."""
        wall = grid.wall_clock(start - 1, stop + 1)
        if wall is None:
            return cls(np.arange(start, stop), np.arange(start, stop) + 1)
        stamps, at_end = wall.view(np.int64), is_labelled_by_end(grid) if at_end is None else at_end
        if grid.clock == "months" and len(grid.month_days) == 1:
            months = month_of(stamps[1:-1]) - (grid.step - 1 if at_end else 0)
            return cls(month_start(months) * DAY, month_start(months + grid.step) * DAY)
        days = stamps // DAY * DAY
        if is_coarse(grid):
            return cls(days[:-2] + DAY, days[1:-1] + DAY) if at_end else cls(days[1:-1], days[2:])
        begins = days[1:-1] if grid.step == DAY else stamps[1:-1]
        return cls(begins, begins + grid.step)

    @classmethod
    def of_days(cls, days: Ints) -> "Steps":
        return cls(days * DAY, (days + 1) * DAY)

    @property
    def days(self) -> tuple[Ints, Ints]:
        """These are the first and the last day that each step touches."""
        return self.begins // DAY, (self.ends - 1) // DAY

    def share_in(self, spans: Sequence[tuple[int, int]]) -> Floats:
        """Return the share of each step that these spans of time cover."""
        total = np.zeros(len(self.begins))
        low, high = self.begins.min(), self.ends.max()
        for begin, end in spans:
            if begin < high and end > low:
                total += np.maximum(np.minimum(self.ends, end) - np.maximum(self.begins, begin), 0)
        return np.minimum(total / (self.ends - self.begins), 1)

    def columns(self, keys: Sequence[Key], inputs: Inputs, series_id: str | None) -> Floats:
        """An event's column has the share of each step that it covers. A holiday's or date's counts its days."""
        first, last = self.days
        table, years = np.zeros((len(first), len(keys))), years_of(first)
        events = inputs.events_of(series_id) if any(key[0] == EVENT for key in keys) else {}
        for index, key in enumerate(keys):
            if key[0] == EVENT:
                table[:, index] = self.share_in(events.get(key[1], ()))
            elif key[0] in RHYTHMS:
                table[:, index] = rhythm_column(key, inputs, first, last)
            else:
                days = days_of(key, inputs.holidays, years)
                table[:, index] = np.searchsorted(days, last, side="right") - np.searchsorted(days, first)
        return table


def takes_place(key: Key, series: TimeSeries) -> bool:
    """Tell whether an occasion takes place in the forecast. Cancelling one never changes the past."""
    return (key[:2] if key[0] == EVENT else HOLIDAYS) not in series.cancelled


def is_coarse(grid: Grid) -> bool:
    """Tell whether a step is longer than a day."""
    return grid.clock == "months" or (grid.clock != "none" and grid.step > DAY)


def short_cycle(grid: Grid) -> tuple[int, ...]:
    return tuple(round(period) for period in grid.natural_periods[:1] if period <= SHORT_CYCLE)


def is_labelled_by_end(grid: Grid, stamps: str | None = None) -> bool:
    """The user's `stamps` decide. By custom, a month's last day and a week's Friday to Sunday label its end."""
    if stamps is not None:
        return stamps == "end"
    if grid.clock == "months":
        return grid.month_days[-1] == LAST_DAY
    return grid.step % WEEK == 0 and int(weekday(np.array([grid.origin]))[0]) >= 4


def ignored(series: TimeSeries, inputs: Inputs, start: int, stop: int) -> Mask:
    """Mark the steps that the user's ignored stretches touch."""
    if not inputs.ignored:
        return np.zeros(stop - start, dtype=bool)
    at_end = is_labelled_by_end(series.grid, inputs.stamps)
    return Steps.of(series.grid, start, stop, at_end).share_in(inputs.ignored) > 0


def require_dates(grid: Grid, inputs: Inputs) -> None:
    if grid.frequency is None and (inputs.holidays or inputs.events):
        raise InputError(f"--{'holidays' if inputs.holidays else 'events'} needs a series with dates.")
