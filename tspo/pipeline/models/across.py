"""A learner that trains across series."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from telescope_core.arrays import Floats
from tspo.pipeline.component import Component
from tspo.pipeline.models.base import Model
from tspo.pipeline.models.learners import Ridge
from tspo.pipeline.recipe import Individual, params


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
    MIN_CYCLE = 3
    # A target further out than this many usual changes is a break, which no window could have told.
    CLIP = 30.0

    def fit(self, past: Component, horizon: int) -> None:
        self._horizon, self._cycle = horizon, max(past.cycle, self.MIN_CYCLE)
        self._window = min(max(self.params["cycles"], 1) * self._cycle + 1, len(past.values), self.MAX_WINDOW)
        size, rng = self._window + horizon, np.random.default_rng(self.seed)
        teachers = [each for each in (past.values, *past.others()) if len(each) >= size]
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

    def _levels(self, rows: Floats) -> Floats:
        return rows[:, : self._window][:, -self._cycle :].mean(axis=1, keepdims=True)

    def _unit(self, values: Floats) -> float:
        """A season that repeats exactly has no such change, so a share of its range is the least."""
        lag = min(self._cycle, max(len(values) // 2, 1))
        return float(max(np.abs(values[lag:] - values[:-lag]).mean(), 0.01 * np.ptp(values), 1e-12))
