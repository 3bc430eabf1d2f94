"""The origin is the last step that a forecast has seen. Here the series of a collection are brought to one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from tspo.series.fragments import Fragment
from tspo.series.grid import Grid
from tspo.series.timeseries import TimeSeries


@dataclass(frozen=True, order=True)
class Moment:
    """A time on the wall clock and, where that is known, in UTC. Without dates, `wall` is the number of a step."""

    wall: int
    utc: int | None = None


def has_ended(series: TimeSeries, missed: int) -> bool:
    """Whether a series whose last value lies this many steps before that of the others is more than late."""
    return missed > series.grid.default_horizon


@lru_cache(maxsize=4096)
def moment_at(grid: Grid, position: int) -> Moment:
    stamp, wall = int(grid.stamps(np.array([position]))[0]), grid.wall_clock(position, position + 1)
    return Moment(stamp if wall is None else int(wall.view(np.int64)[0]), stamp if grid.clock == "elapsed" else None)


def steps_through(grid: Grid, moment: Moment) -> int:
    """Return the position of the first step that is stamped after this moment."""
    in_utc = grid.clock == "elapsed" and moment.utc is not None
    time = moment.utc if in_utc else moment.wall

    def is_later(position: int) -> bool:
        found = moment_at(grid, position)
        return (found.utc if in_utc else found.wall) > time  # type: ignore[operator]

    position = int(grid.nearest(np.array([time]))[0])
    if grid.clock == "elapsed" and not in_utc:
        position += (moment.wall - moment_at(grid, position).wall) // grid.step
    while not is_later(position):
        position += 1
    while is_later(position - 1):
        position -= 1
    return position


def common_ends(series: Sequence[TimeSeries], as_of: Moment | None = None) -> list[int]:
    """Return the length at which each series ends `as_of`, or else together with the latest that has its step.

    Series with neither dates nor numbers have no time in common, so they keep their lengths.
    """
    latest: dict[tuple[bool, int], Moment] = {}
    for each in series:
        if len(each) and each.grid.is_labelled:
            last = moment_at(each.grid, len(each) - 1)
            latest[_pace(each.grid)] = max(last, latest.get(_pace(each.grid), last), key=lambda it: it.wall)

    @cache
    def end_on(grid: Grid) -> int | None:
        moment = as_of or (latest.get(_pace(grid)) if grid.is_labelled else None)
        return None if moment is None else steps_through(grid, moment)

    return [len(each) if (end := end_on(each.grid)) is None else end for each in series]


def _pace(grid: Grid) -> tuple[bool, int]:
    return grid.clock == "months", grid.step


def to_one_origin(series: Sequence[TimeSeries], as_of: Moment | None = None, is_log: bool = False) -> list[Fragment]:
    """End all series `as_of`, or else with the latest. Later values are cut off, and the covariates are kept.

    A series that ends earlier gets gaps. In a log of events it gets zeros instead, as far as the log goes.
    """
    own = [Fragment.of(each) for each in series]
    if is_log:
        own = [each.between(0, max(end, len(each)), 0.0) for each, end in zip(own, common_ends(own))]
    return [each.between(min(end, 0), end) for each, end in zip(own, common_ends(own, as_of))]


def with_blank_ends(fragments: Sequence[Fragment]) -> list[Fragment]:
    """Make gaps of each series' last rows without a value, as far as any series has values."""
    ends = (min(end, each.reach) if len(each) else end for each, end in zip(fragments, common_ends(fragments)))
    return [each.between(min(end, 0), max(end, len(each)) if len(each) else end) for each, end in zip(fragments, ends)]
