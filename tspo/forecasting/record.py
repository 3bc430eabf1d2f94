"""The record of folds: what each member of a plan forecast from each cut-off of one series, and what came."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from telescope_core.arrays import Floats, Ints
from tspo.combining.distribution import Distribution
from tspo.combining.evidence import windows_of
from tspo.storage.arrays import decoded, encoded

# A stored record keeps its latest folds, with up to this many numbers for one series, and for all series together.
MAX_NUMBERS = 250_000
MAX_NUMBERS_OF_ALL = 10_000_000


def forecast_to_plain(forecast: Distribution) -> dict[str, Any]:
    return {
        "point": encoded(forecast.point),
        "offsets": None if forecast.offsets is None else encoded(forecast.offsets),
    }


def forecast_from_plain(plain: Mapping[str, Any], shape: tuple[int, ...] = (-1,)) -> Distribution:
    point = decoded(plain["point"]).reshape(shape)
    return Distribution(point, decoded(plain["offsets"]).reshape(*point.shape, -1) if plain["offsets"] else None)


@dataclass(frozen=True, eq=False)
class FoldRecord:
    """It has a row for each of `stops`, the first positions that the forecasts did not see.

    `actual` is NaN where it is unknown or not scored. A member that had no time for the folds is None. The first
    `steered` folds had a say in the choice of the members and their weights, so they flatter them.
    """

    stops: Ints
    actual: Floats
    members: tuple[Distribution | None, ...]
    steered: int = 0

    def __getitem__(self, rows: Any) -> "FoldRecord":
        steered = int((np.arange(len(self.stops)) < self.steered)[rows].sum())
        members = tuple(each and each[rows] for each in self.members)
        return FoldRecord(self.stops[rows], self.actual[rows], members, steered)

    @property
    def windows(self) -> float:
        return windows_of(self.stops, self.actual.shape[1])

    def shifted(self, offset: int, length: int) -> "FoldRecord | None":
        """The folds that lie within a series of this length, which starts `offset` positions later."""
        stops = self.stops - offset
        is_inside = (stops > 0) & (stops < length)
        return replace(self, stops=stops)[is_inside] if is_inside.any() else None

    def to_plain(self, series: int) -> dict[str, Any]:
        """It gets its part of the room that this many series share."""
        arrays = [self.actual, *(array for each in self.members if each for array in (each.point, each.offsets))]
        size = sum(each[0].size for each in arrays if each is not None)
        kept = self[-max(min(MAX_NUMBERS, MAX_NUMBERS_OF_ALL // series) // size, 1) :]
        members = [each and forecast_to_plain(each) for each in kept.members]
        return {
            "stops": kept.stops.tolist(),
            "actual": encoded(kept.actual),
            "members": members,
            "steered": kept.steered,
        }

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "FoldRecord":
        actual = decoded(plain["actual"]).reshape(len(plain["stops"]), -1)
        members = tuple(each and forecast_from_plain(each, actual.shape) for each in plain["members"])
        return cls(np.array(plain["stops"], dtype=np.int64), actual, members, int(plain["steered"]))
