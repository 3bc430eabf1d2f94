"""Timestamps may keep to one step for a while, and then to another."""

from calendar import FRIDAY
from dataclasses import dataclass, replace

import numpy as np

from tspo.series.grid import LAST_DAY, Grid, month_of, month_start, weekday
from tspo.series.zones import DAY, WEEK, Ints, iso

# This many equal gaps in a row are a step, provided that such runs hold this share of all gaps. Rows that are missing
# by chance make neither.
_RUN = 5
_COVERED_SHARE = 0.7
# A step that holds for less than this share of the time is an episode.
_MINOR_SHARE = 0.1
# More changes than this are a rhythm, such as fewer readings by night.
_MOST_CHANGES = 4
_MONTH = 2_629_746_000_000  # This is the mean length of a month.


@dataclass(frozen=True, eq=False)
class StepChange:
    """Each successive step has a length, a first stamp, a duration, and a count of calendar months or 0."""

    steps: Ints
    starts: Ints
    spans: Ints
    months: Ints

    def __str__(self) -> str:
        more = f", and {len(self.steps) - 2:,} more times after that" if len(self.steps) > 2 else ""
        more = ", and once more after that" if len(self.steps) == 3 else more
        return f"The step changes from {self.alias(0)} to {self.alias(1)} at {iso(self.starts[1])}{more}"

    @property
    def longest(self) -> int:
        """This is the index of the longest step."""
        return int(self.steps.argmax())

    @property
    def is_episode(self) -> bool:
        """In an episode, the stamps end with the step that they began with, and leave it only briefly."""
        return bool(self.steps[0] == self.steps[-1]) and self._mostly(self.steps[0])

    @property
    def leaves_gaps(self) -> bool:
        """The longer steps are best seen as gaps where, for example, a statistic was once taken less often."""
        ends_short = self.steps[-1] == self.steps.min()
        is_brief = self.months.all() or self._mostly(self.steps.min())
        return bool(ends_short and is_brief) or len(self.steps) > _MOST_CHANGES + 1

    def _mostly(self, step: int) -> bool:
        return bool(self.spans[self.steps != step].sum() < _MINOR_SHARE * self.spans.sum())

    def grid(self, at: int) -> Grid:
        """Make a grid of the step with this index, through its first stamp."""
        start = self.starts[at : at + 1]
        if not self.months[at]:
            return Grid("wall", int(start[0]), int(self.steps[at]))
        following = month_of(start + DAY)
        days = (LAST_DAY,) if following != month_of(start) else (1,)
        return Grid("months", int(month_start(following)[0]) * DAY, int(self.months[at]), month_days=days)

    def alias(self, at: int) -> str:
        """Write the step with this index as --frequency takes it."""
        return str(replace(self.grid(at), origin=int(self.starts[at])).frequency)


def find_step_change(stamps: Ints) -> StepChange | None:
    """The stamps must be distinct, sorted, and on the wall clock."""
    gaps = np.diff(stamps)
    if len(gaps) < 2 * _RUN or gaps.max() < 1.2 * gaps.min():
        return None
    months = (gaps + _MONTH // 2) // _MONTH
    months[np.abs(gaps - months * _MONTH) > WEEK // 2] = 0
    steps = np.where(months > 0, months * _MONTH, gaps)
    steps[(gaps == 3 * DAY) & (weekday(stamps[:-1]) == FRIDAY)] = DAY
    edges = np.flatnonzero(np.diff(steps, prepend=0, append=0))
    lengths = np.diff(edges)
    runs, lengths = edges[:-1][lengths >= _RUN], lengths[lengths >= _RUN]
    changes = np.diff(steps[runs], prepend=0) != 0
    if lengths.sum() < _COVERED_SHARE * len(gaps) or changes.sum() < 2:
        return None
    first = runs[changes]
    # Four weeks are about a month, but always of the same length.
    even = (np.ptp(gaps[first[:, None] + np.arange(_RUN)], axis=1) == 0) & (months[first] < 12)
    spans = np.diff(stamps[first], append=stamps[-1])
    lasting = np.where(even, gaps[first], steps[first])
    return StepChange(lasting, stamps[first], spans, np.where(even, 0, months[first]))
