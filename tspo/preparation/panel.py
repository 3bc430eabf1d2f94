"""A panel aligns the series of a collection in time, so that a model can learn from all of them up to one date."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from telescope_core.arrays import Ints
from telescope_core.boxcox import BoxCox
from tspo.preparation.cache import ENTRY_BYTES, Cache
from tspo.preparation.stages.annotations import Annotations
from tspo.recipe import Scheme
from tspo.series import Grid, TimeSeries

T = TypeVar("T")
# Each worker has a cache of its own, so this stays small beside a worker's memory.
CACHE_BYTES = 64_000_000
# Each source of constructed features holds many columns, so a panel keeps only this many.
MAX_SOURCES = 2
# A pretrained model reads at most this many series together. Its authors advise about a hundred.
GROUP_SIZE = 100


@dataclass(frozen=True)
class SharedTimeline:
    """The series at the indexes `members` share a grid. Their `starts` count from the earliest value of any."""

    grid: Grid
    members: Ints
    starts: Ints
    lengths: Ints

    def seen(self, time: int | None) -> Ints:
        """Count each member's values before this time, or all of them for None."""
        return self.lengths if time is None else np.clip(time - self.starts, 0, self.lengths)


class Panel(Sequence[TimeSeries]):
    """It holds the series of a collection, and caches what is learned from all of them."""

    def __init__(self, series: Sequence[TimeSeries]) -> None:
        self._series = series
        self._cache = Cache(CACHE_BYTES)
        self.sources = Cache(MAX_SOURCES * ENTRY_BYTES)

    def __len__(self) -> int:
        return len(self._series)

    def __getitem__(self, index: Any) -> Any:
        return self._series[index]

    def shared(self, key: Hashable, make: Callable[[], T], size: int = 0) -> T:
        return self._cache.get(key, make, size)

    @cached_property
    def indexes(self) -> dict[str | None, int]:
        return {each.id: index for index, each in enumerate(self._series)}

    @cached_property
    def timelines(self) -> list[SharedTimeline]:
        leaders: list[Grid] = []
        places: dict[Grid, tuple[int, int]] = {}
        for grid in dict.fromkeys(each.grid for each in self._series):
            offsets = ((line, leader.offset_of(grid)) for line, leader in enumerate(leaders))
            places[grid] = next(((line, at) for line, at in offsets if at is not None), (len(leaders), 0))
            if places[grid][0] == len(leaders):
                leaders.append(grid)
        lines, starts = np.array([places[each.grid] for each in self._series]).T
        lengths = np.array([len(each) for each in self._series])
        timelines = []
        for line in range(len(leaders)):
            members = np.flatnonzero(lines == line)
            first = members[starts[members].argmin()]
            timelines.append(
                SharedTimeline(self._series[first].grid, members, starts[members] - starts[first], lengths[members])
            )
        return timelines

    @cached_property
    def _places(self) -> dict[int, tuple[int, int]]:
        return {
            index: (line, row)
            for line, each in enumerate(self.timelines)
            for row, index in enumerate(each.members.tolist())
        }

    def place(self, index: int) -> tuple[int, int]:
        """Return the number of a series' timeline, and its row there."""
        return self._places[index]

    def start(self, index: int) -> int:
        line, row = self.place(index)
        return int(self.timelines[line].starts[row])

    @cached_property
    def groups(self) -> list[list[int]]:
        """Split each timeline into equal groups of neighbours, since a file usually keeps related series together."""
        return [
            group.tolist()
            for each in self.timelines
            for group in np.array_split(each.members, -(-len(each.members) // GROUP_SIZE))
        ]

    @cached_property
    def _groups(self) -> dict[int, list[int]]:
        return {index: group for group in self.groups for index in group}

    def group_of(self, index: int) -> list[int]:
        return self._groups[index]


@dataclass(frozen=True)
class Peers:
    """Through this, a model reaches the other series of the collection from one component.

    That is the scheme's `component` of the series `index`, up to `stop`. It was prepared on the values before
    `prepared`, which gave the `transform` and the `annotations`. These positions never count steps of the wall clock.
    `component_of` gives the same component of another series at the same times, or None if that has no such past.
    """

    panel: Panel
    index: int
    scheme: Scheme
    component: int
    prepared: int
    stop: int
    transform: BoxCox
    annotations: Callable[[], Annotations]
    component_of: Callable[[int], Any]

    @property
    def series(self) -> TimeSeries:
        return self.panel[self.index]

    @property
    def is_final(self) -> bool:
        """Tell whether the forecast starts at the series' end, and not in a fold."""
        return self.stop == len(self.series)

    @property
    def line(self) -> int:
        return self.panel.place(self.index)[0]

    def time(self, stop: int) -> int:
        """Convert a position of this series into a time on its timeline."""
        return self.panel.start(self.index) + stop
