"""What a model gets to see: one component up to a cut-off, and nothing after it."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from telescope_core.arrays import Floats
from telescope_core.stl import continue_season
from tspo.pipeline.cache import Cache
from tspo.pipeline.stages.effects import Effect, total_effect
from tspo.pipeline.stages.inputs import InputColumns
from tspo.series import Grid

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Component:
    """`values` run from position `start` of the grid to the cut-off, without gaps.

    `periods` are the series', ascending. `cycle` is the season that is still in these values, or 1. Each of `seasons`
    starts where the values of the whole decomposition did, at `season_start`. `effects` are those of the inputs that
    matter; `restores_effects` says that they were taken out, and that this component's forecast must put them back.
    `others` gives the pasts of the other series, where it is a whole series among many. `carries_noise` says
    that the series' uncertainty is this component's. `device` is where a pretrained model runs.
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
    others: Callable[[], list[Floats]]
    carries_noise: bool
    device: str

    @property
    def stop(self) -> int:
        return self.start + len(self.values)

    def since(self, start: int) -> "Component":
        return replace(self, values=self.values[start - self.start :], start=start) if start > self.start else self

    def season(self, horizon: int) -> Floats:
        """The sum of the seasons, from `start` until `horizon` steps after the cut-off."""
        total = np.zeros(len(self.values) + horizon)
        for period, season in self.seasons.items():
            total += np.r_[season, continue_season(season, period, horizon)][self.start - self.season_start :][
                : len(total)
            ]
        return total

    def removed_effects(self, horizon: int) -> Floats:
        effects = self.effects if self.restores_effects else ()
        return total_effect(effects, self.inputs, self.stop, self.stop + horizon)

    def shared(self, name: Hashable, make: Callable[[], T], size: int = 0) -> T:
        """Something computed from this component once, for every individual that asks."""
        return self.cache.get((self.key, name), make, size)
