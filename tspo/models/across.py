"""A learner that trains across series."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from telescope_core.arrays import Floats
from telescope_core.boxcox import fit_boxcox, fit_scale
from tspo.models.base import Model
from tspo.models.learners import Ridge
from tspo.preparation.component import Component
from tspo.preparation.workbench import HISTORY
from tspo.recipe import Individual, params
from tspo.series.gaps import fill_gaps


class Across(Model):
    """Ridge from a window of `cycles` seasons to the horizon, on this series and on the others up to the same time.

    Each window is centred on its last cycle and scaled by its series' usual change over a cycle, so that series of any
    size teach each other.
    """

    library = Ridge.library
    cost = 0.05
    options: ClassVar[Mapping[str, Any]] = {"cycles": 3, "alpha": 0.003}
    MAX_ROWS = 4_000
    MAX_WINDOW = 200
    MAX_OTHERS = 200
    MIN_CYCLE = 3
    # A target further out than this many usual changes is a break, which no window could have told.
    CLIP = 30.0

    def fit(self, past: Component, horizon: int) -> None:
        self._horizon, self._cycle = horizon, max(past.cycle, self.MIN_CYCLE)
        self._window = min(max(self.params["cycles"], 1) * self._cycle + 1, len(past.values), self.MAX_WINDOW)
        size, rng = self._window + horizon, np.random.default_rng(self.seed)
        teachers = [each for each in (past.values, *self._others(past)) if len(each) >= size]
        views = [sliding_window_view(each / self._unit(each), size) for each in teachers]
        self._predict = None
        if views:
            share = self.MAX_ROWS // len(views) + 1
            rows = np.vstack([each[rng.permutation(len(each))[:share]] for each in views])
            scaled = np.clip(rows - self._levels(rows), -self.CLIP, self.CLIP)
            ridge = Ridge(Individual("ridge", params=params({"alpha": self.params["alpha"], "loss": "absolute"})), 0)
            self._predict = ridge.train(scaled[:, : self._window], scaled[:, self._window :])

    def forecast_one(self, past: Component, horizon: int) -> Floats:
        unit = self._unit(past.values)
        row = past.values[None, -self._window :] / unit
        level = self._levels(row)
        ahead = np.zeros(horizon) if self._predict is None else self._predict(row - level).ravel()[:horizon]
        return unit * (level[0] + ahead)

    @property
    def max_horizon(self) -> float:
        return self._horizon

    def _others(self, past: Component) -> list[Floats]:
        """The other series before the same time, each under a transform of the same power."""
        peers, pasts, power = past.peers, [], past.peers.transform.power
        timeline = peers.panel.timelines[peers.line]
        members = list(zip(timeline.members.tolist(), timeline.seen(peers.time(peers.stop)).tolist()))
        for index, seen in (
            members[:: len(members) // self.MAX_OTHERS + 1] if peers.scheme.decomposition == "none" else ()
        ):
            if index != peers.index and seen > 1:
                values = fill_gaps(peers.panel[index].values[:seen], past.cycle)[-HISTORY:]
                pasts.append((fit_scale(values) if power is None else fit_boxcox(values, 1, power)).apply(values))
        return pasts

    def _levels(self, rows: Floats) -> Floats:
        return rows[:, : self._window][:, -self._cycle :].mean(axis=1, keepdims=True)

    def _unit(self, values: Floats) -> float:
        """A season that repeats exactly has no such change, so a share of its range is the least."""
        lag = min(self._cycle, max(len(values) // 2, 1))
        return float(max(np.abs(values[lag:] - values[:-lag]).mean(), 0.01 * np.ptp(values), 1e-12))
