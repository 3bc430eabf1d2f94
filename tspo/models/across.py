"""This ridge regression trains on windows of several series."""

from typing import ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from telescope_core.arrays import Floats
from telescope_core.boxcox import fit_boxcox, fit_scale
from tspo.models.base import Model, Options
from tspo.models.linear import RIDGE_LIBRARY, fit_ridge
from tspo.preparation.component import Component
from tspo.preparation.workbench import HISTORY
from tspo.series.gaps import fill_gaps


class Across(Model):
    """It learns to map `cycles` seasons to the horizon, from this series and from the others up to the same time.

    Each window is centred on its last cycle and scaled by its series' usual change over a cycle, so that series of any
    size teach each other.
    """

    library = RIDGE_LIBRARY
    cost = 0.05
    options: ClassVar[Options] = {"cycles": 3, "alpha": 0.003}
    # These bound the time of a fit, which is repeated for every series.
    MAX_ROWS, MAX_WINDOW, MAX_OTHERS = 4_000, 200, 200
    # A series without a season still needs a few values to measure its level.
    MIN_CYCLE = 3
    # A target further out than this many usual changes is a structural break, which no window predicts.
    CLIP = 30.0

    def fit(self, past: Component, horizon: int) -> None:
        self.max_horizon, self._cycle = horizon, max(past.cycle, self.MIN_CYCLE)
        self._window = min(max(self.params["cycles"], 1) * self._cycle + 1, len(past.values), self.MAX_WINDOW)
        size, rng = self._window + horizon, np.random.default_rng(self.seed)
        teachers = [each for each in (past.values, *self._others(past)) if len(each) >= size]
        views = [sliding_window_view(each / self._unit(each), size) for each in teachers]
        self._predict = None
        if views:
            share = self.MAX_ROWS // len(views) + 1
            rows = np.vstack([each[rng.permutation(len(each))[:share]] for each in views])
            scaled = np.clip(rows - self._levels(rows), -self.CLIP, self.CLIP)
            windows, following = np.hsplit(scaled, [self._window])
            self._predict = fit_ridge(windows, following, self.params["alpha"], "absolute")

    def forecast_one(self, past: Component, horizon: int) -> Floats:
        unit = self._unit(past.values)
        row = past.values[None, -self._window :] / unit
        level = self._levels(row)
        ahead = np.zeros(horizon) if self._predict is None else self._predict(row - level).ravel()[:horizon]
        return unit * (level[0] + ahead)

    def _others(self, past: Component) -> list[Floats]:
        """Return the other series before the same time, each under a transform of the same power."""
        peers, pasts, power = past.peers, [], past.peers.transform.power
        if peers.scheme.decomposition != "none":
            return []
        timeline = peers.panel.timelines[peers.line]
        members = list(zip(timeline.members.tolist(), timeline.seen(peers.time(peers.stop)).tolist()))
        for index, seen in members[:: len(members) // self.MAX_OTHERS + 1]:
            if index != peers.index and seen > 1:
                values = fill_gaps(peers.panel[index].values[:seen], past.cycle)[-HISTORY:]
                pasts.append((fit_scale(values) if power is None else fit_boxcox(values, 1, power)).apply(values))
        return pasts

    def _levels(self, rows: Floats) -> Floats:
        return rows[:, : self._window][:, -self._cycle :].mean(axis=1, keepdims=True)

    def _unit(self, values: Floats) -> float:
        """Return the mean change over a cycle, or a share of the range for a season that repeats exactly."""
        lag = min(self._cycle, max(len(values) // 2, 1))
        return float(max(np.abs(values[lag:] - values[:-lag]).mean(), 0.01 * np.ptp(values), 1e-12))
