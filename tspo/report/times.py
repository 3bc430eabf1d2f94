"""The steps of a series in a reader's words: their dates, and the names of a step and of a season."""

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from telescope_core.arrays import Ints
from tspo.report.wording import counted
from tspo.series import Grid
from tspo.series.zones import DAY, HOUR, MINUTE, SECOND, WEEK

_STEPS = {SECOND: "second", MINUTE: "minute", HOUR: "hour", DAY: "day", WEEK: "week"}
_MONTHS = {1: "month", 3: "quarter", 12: "year"}
# A season that lasts from the first to the second of these microseconds has this name. A year may be 52 or 53 weeks.
_SEASONS = {
    "hour": (HOUR, HOUR),
    "day": (DAY, DAY),
    "week": (WEEK, WEEK),
    "month": (30 * DAY, 31 * DAY),
    "year": (360 * DAY, 371 * DAY),
}
_RULES = {"hour": "an hour before", "day": "yesterday"}


class Times:
    """The steps of a series of this `length`, and of its forecast."""

    def __init__(self, grid: Grid, length: int, horizon: int) -> None:
        self.grid, self.length, self.horizon = grid, length, horizon

    def labels(self, at: Ints | Sequence[int]) -> list[str]:
        """Write each position as its local time in ISO form, no finer than the steps are; or as its number."""
        grid, at = self.grid, np.asarray(at, dtype=np.int64)
        first = int(at.min())
        if (times := grid.wall_clock(first, int(at.max()) + 1)) is None:
            return list(map(str, (grid.stamps(at) if grid.numbered else at).tolist()))
        return [each.replace("T", " ") for each in np.datetime_as_string(times[at - first], self._unit).tolist()]

    @cached_property
    def _unit(self) -> Any:
        grid = self.grid
        if self.step in _MONTHS.values():
            return "Y" if self.step == "year" else "M"
        grain = grid.origin if grid.clock == "months" else int(np.gcd(grid.origin, grid.step))
        sizes = {"D": DAY, "m": MINUTE, "s": SECOND, "ms": 1000, "us": 1}
        return next(unit for unit, size in sizes.items() if grain % size == 0)

    @cached_property
    def step(self) -> str:
        grid = self.grid
        if grid.clock == "months":
            return _MONTHS.get(grid.step, "step") if len(grid.month_days) == 1 else "step"
        if grid.frequency == "B":
            return "working day"
        return "step" if grid.clock == "none" else _STEPS.get(grid.step, "step")

    @property
    def a_step(self) -> str:
        return f"{'an' if self.step == 'hour' else 'a'} {self.step}"

    def steps(self, count: int) -> str:
        return counted(count, self.step)

    def span(self, first: int, last: int) -> str:
        ends = [self.labels([each])[0] for each in dict.fromkeys((first, last))]
        return " to ".join(ends) if self.grid.clock != "none" else f"position {' to '.join(ends)}"

    @cached_property
    def ahead(self) -> str:
        """Name the steps of the forecast, as in "the next 3 days (2024-01-01 to 2024-01-03)"."""
        steps = self.steps(self.horizon) if self.horizon > 1 else self.step
        span = ", ".join(filter(None, [self.span(self.length, self.length + self.horizon - 1), self.grid.shown_zone]))
        return f"the next {steps} ({span})"

    def pattern(self, period: int) -> str:
        if name := _season_name(self.grid, period):
            return {"day": "daily pattern", "hour": "pattern in each hour"}.get(name, f"{name}ly pattern")
        return f"pattern of {self.steps(period)}"

    def rule(self, cycle: int) -> str:
        """Name the forecast that repeats the last `cycle` steps."""
        if cycle == 1:
            return "“the same as the last value”"
        name = _season_name(self.grid, cycle)
        return f"“the same as {_RULES.get(name, f'last {name}') if name else f'{self.steps(cycle)} before'}”"


@lru_cache(maxsize=1_024)
def _season_name(grid: Grid, period: int) -> str | None:
    lasts = int(np.diff(grid.stamps(np.array([0, period])))[0]) if grid.clock != "none" else 0
    return next((name for name, (least, most) in _SEASONS.items() if least <= lasts <= most), None)


def times_of(entry: Mapping[str, Any]) -> Times:
    """`entry` has a plain `grid`, a `length` and a `horizon`. Series with the same steps share their words."""
    fields = tuple((name, tuple(each) if isinstance(each, list) else each) for name, each in entry["grid"].items())
    return _shared(fields, entry["length"], entry["horizon"])


@lru_cache(maxsize=1_024)
def _shared(fields: tuple[tuple[str, Any], ...], length: int, horizon: int) -> Times:
    return Times(Grid.from_plain(dict(fields)), length, horizon)
