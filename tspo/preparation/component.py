"""A model sees one component up to a cut-off, and nothing after it."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from telescope_core.arrays import Floats
from telescope_core.stl import continue_season
from tspo.combining.distribution import Distribution
from tspo.preparation.cache import Cache
from tspo.preparation.panel import Peers
from tspo.preparation.stages.effects import Effect, total_effect
from tspo.preparation.stages.inputs import InputColumns
from tspo.preparation.stages.restoring import Restoration
from tspo.series import Grid
from tspo.series.zones import HOUR

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Component:
    """`values` run from position `start` of the grid to the cut-off, without gaps.

    `periods` are the series', ascending. `cycle` is the season that is still in these values, or 1. Each of `seasons`
    starts where the values of the whole decomposition did, at `season_start`. `effects` are those of the inputs that
    matter; `restores_effects` says that they were taken out, and that this component's forecast must put them back.
    `peers` leads to the other series of its collection. `carries_noise` says that the series' uncertainty is this
    component's. `device` is where a pretrained model runs. `restoration` undoes a diagnosis, and `rest` is the last
    cycle of the other components' sum.
    """

    values: Floats
    start: int
    grid: Grid
    periods: tuple[int, ...]
    cycle: int
    seasons: Mapping[int, Floats]
    season_start: int
    cache: Cache
    key: Hashable
    inputs: InputColumns
    effects: tuple[Effect, ...]
    restores_effects: bool
    peers: Peers
    carries_noise: bool
    device: str
    restoration: Restoration | None = None
    rest: Floats | None = None

    @property
    def stop(self) -> int:
        return self.start + len(self.values)

    @property
    def slack(self) -> int:
        """A model forecasts this many steps beyond the horizon, because the wall clock may go forward."""
        return HOUR // self.grid.step if self.restoration and self.restoration.elapsed else 0

    def since(self, start: int) -> "Component":
        return replace(self, values=self.values[start - self.start :], start=start) if start > self.start else self

    def season(self, horizon: int) -> Floats:
        """Sum the seasons, from `start` until `horizon` steps after the cut-off."""
        first, length = self.start - self.season_start, len(self.values) + horizon
        continued = (np.r_[season, continue_season(season, period, horizon)] for period, season in self.seasons.items())
        return sum((each[first : first + length] for each in continued), np.zeros(length))

    def restored(self, forecast: Distribution, horizon: int) -> Distribution:
        """Put back into a model's forecast, which covers the horizon and the slack, what was taken out of the past."""
        steps, taken_out = horizon + self.slack, self.effects if self.restores_effects else ()
        effects = total_effect(taken_out, self.inputs, self.stop, self.stop + steps)
        forecast = Distribution(effects + forecast.point, forecast.offsets if self.carries_noise else None)
        if self.restoration is None:
            return forecast
        others = self.season(steps)[-steps:] if self.seasons or self.rest is None else np.resize(self.rest, steps)
        return self.restoration.apply(forecast, self.values, others, horizon)

    def shared(self, name: Hashable, make: Callable[[], T], size: int = 0) -> T:
        """Compute something from this component once, and share it among all individuals that ask."""
        return self.cache.get((self.key, name), make, size)
