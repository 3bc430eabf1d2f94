"""A regressor becomes a forecaster here, through its training rows, their scaling and a multi-step strategy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from telescope_core.arrays import Floats, Ints
from tspo.features.constructed.grammar import is_constructed
from tspo.features.constructed.single import origin_columns
from tspo.features.ids import look_back
from tspo.features.table import AheadColumns, PastColumns, Rows, features_of, is_known_ahead, shared_window_column
from tspo.features.windows import fresh, relevance, window_column
from tspo.models.base import Model, Predictor
from tspo.models.linear import Linear
from tspo.preparation.component import Component
from tspo.preparation.stages.diagnosis import HISTORY

# A tsfresh value costs a hundred times a lag, so a fit that uses them has fewer origins.
MAX_WINDOW_ORIGINS = 300
# Distant steps are much alike, so each block of steps that shares a linear model ends this much further out.
BLOCK_GROWTH = 1.5
# The recent level is the mean of one cycle. Without a cycle, this many values even out the noise and stay recent.
PLAIN_LEVEL = 4
# A learner would only memorise fewer rows than this, so their mean is the prediction.
MIN_ROWS = 4
# The aligned strategy adds the origins of neighbouring phases until it has this many to learn from.
MIN_ALIGNED_ORIGINS = 150
# It gives a linear learner about this many models, which is one for each hour of a day.
ALIGNED_BLOCKS = 24
# It takes more rows from an unusually long past, but at most this many times as many, to bound the time.
MOST_ALIGNED_ROWS = 4
# To stop a diverging model, a forecast may leave the range of its past by only this many times that range's width.
MAX_SPANS = 2.0


@dataclass(frozen=True)
class _Scaled:
    """This wraps a predictor in the min-max scaling of its training rows."""

    predict: Predictor
    low: Floats
    span: Floats
    target_low: float
    target_span: float

    def __call__(self, table: Floats) -> Floats:
        scaled = np.clip((table - self.low) / self.span, -1e6, 1e6)
        return np.asarray(self.predict(scaled), dtype=float) * self.target_span + self.target_low


class Regression(Model):
    """This is the base of every model that takes features from one series. A subclass supplies `train`.

    A linear learner cannot tell steps apart within one model, so its direct strategy has one for each block of steps.
    The others get the step as a feature. Without `many_outputs`, the multi-output strategy is the direct one. The
    aligned strategy is a direct one that learns only from origins at the cut-off's place in the cycle, so that each
    step is also one hour of the day, say. A learner sees a sample of `max_rows` rows, which bounds the time of a fit.
    """

    takes_features = True
    linear: ClassVar[bool] = False
    many_outputs: ClassVar[bool] = False
    max_rows: ClassVar[int] = 4_000

    def train(self, table: Floats, target: Floats) -> Predictor:
        """The table and the target are scaled to [0, 1], and the target is never constant."""
        raise NotImplementedError

    def fit(self, past: Component, horizon: int) -> None:
        self._horizon, length = horizon, len(past.values)
        self._choose_features(past)
        self._strategy = self.individual.strategy
        if not self._reach:
            self._strategy = "timeless"
        elif self._strategy == "multi-output" and (not self.many_outputs or length - self._reach < horizon + MIN_ROWS):
            self._strategy = "direct"
        self.max_horizon = np.inf if self._strategy in ("recursive", "timeless") else horizon
        ahead = AheadColumns(self._features, past, past.start, 0)
        origins = np.arange(self._reach - 1, length - 1)
        if self._strategy == "aligned":
            # Later forecasts of this fit start whole horizons later.
            origins = _aligned(origins, length - 1, math.gcd(horizon - past.slack, min(past.periods, default=1)))
        self._imputed: dict[str, float] = {}
        if candidates := [feature for feature in self._features if feature.startswith("tsfresh")]:
            origins = origins[_sample(len(origins), MAX_WINDOW_ORIGINS, self.seed)]
            self._filter_windows(candidates, past, origins)
        self._blocks: list[tuple[int, Predictor]] = []
        for first, last in self._step_blocks(min(horizon, max((length - self._reach) // 2, 1))):
            rows = self._training_rows(past.values, origins, first, last)
            windows = [shared_window_column(feature, past, rows.origins) for feature in self._imputed]
            known = self._with_constructed(ahead.at(rows.origins, rows.steps), past, rows.origins, rows.steps)
            table, level = self._table(rows, known, windows)
            if self._strategy == "multi-output":
                target = past.values[rows.origins[:, None] + np.arange(1, horizon + 1)] - level[:, None]
            else:
                target = past.values[rows.origins + rows.steps] - level
            self._blocks.append((first, self._train_scaled(table, target)))

    def forecast(self, pasts: Sequence[Component], horizon: int) -> Floats:
        # All pasts lie in one buffer, each followed by room for its forecast, so that one call serves them all.
        buffer = np.zeros((len(pasts), self._reach + horizon))
        buffer[:, : self._reach] = [past.values[len(past.values) - self._reach :] for past in pasts]
        origins = np.arange(len(pasts)) * buffer.shape[1] + self._reach - 1
        steps = np.arange(1, horizon + 1)
        starts = steps - 1 if self._strategy == "recursive" else np.zeros_like(steps)
        tables = (AheadColumns(self._features, past, past.stop - 1, horizon) for past in pasts)
        ahead = np.array(
            [
                self._with_constructed(each.at(starts, steps - starts), past, 0 * steps + len(past.values) - 1, steps)
                for each, past in zip(tables, pasts)
            ]
        )
        low, high = np.array([(past.values.min(), past.values.max()) for past in pasts]).T
        margin = MAX_SPANS * (high - low) * (1 + horizon / np.array([len(past.values) for past in pasts]))
        if self._strategy == "recursive":
            for step in range(horizon):
                forecast = self._predict(Rows(buffer.ravel(), origins + step, np.ones_like(origins)), ahead[:, step])
                buffer[:, self._reach + step] = np.clip(forecast, low - margin, high + margin)
            return buffer[:, self._reach :]
        if self._strategy == "multi-output":
            forecast = self._predict(Rows(buffer.ravel(), origins, np.ones_like(origins)), ahead[:, 0])[:, :horizon]
        else:
            rows = Rows(buffer.ravel(), np.repeat(origins, horizon), np.tile(steps, len(pasts)))
            forecast = self._predict(rows, ahead.reshape(len(rows.steps), -1)).reshape(len(pasts), horizon)
        return np.clip(forecast, (low - margin)[:, None], (high + margin)[:, None])

    def _choose_features(self, past: Component) -> None:
        """Expand the groups, and drop what looks back so far that too few rows would be left."""
        longest = max(len(past.values) // 2, 1)
        self._features = [each for each in features_of(self.individual.features, past) if look_back(each) <= longest]
        self._past_columns = PastColumns(self._features)
        level = {"level": 0, "difference": 1}.get(self.individual.target, min(past.periods, default=PLAIN_LEVEL))
        self._level = min(level, longest)
        self._constructed = [each for each in self._features if is_constructed(each) and not is_known_ahead(each)]
        self._usual: Floats | None = None
        self._reach = max([self._level, *map(look_back, self._features), 1 if self._constructed else 0])

    def _with_constructed(self, table: Floats, past: Component, origins: Ints, steps: Ints) -> Floats:
        """Add the constructed features. Where one is unknown, its median in the first training rows stands in."""
        if not self._constructed:
            return table
        horizon = max(self._horizon, int(steps.max(initial=0)))
        made = origin_columns(self._constructed, past, horizon, self._level, origins, steps)
        if self._usual is None:
            self._usual = np.nan_to_num(np.nanmedian(made, axis=0))
        return np.hstack([table, np.where(np.isnan(made), self._usual, made)])

    def _filter_windows(self, candidates: list[str], past: Component, origins: Ints) -> None:
        """Keep the tsfresh features that FRESH finds relevant, each with the value that stands in for a gap."""
        target = past.values[origins + 1] - self._levels(Rows(past.values, origins, origins))

        def test(feature: str) -> tuple[float, float]:
            column = shared_window_column(feature, past, origins)
            if np.isnan(column).all():
                return np.nan, 0.0
            usual = float(np.nanmedian(column))
            return relevance(np.nan_to_num(column, nan=usual), target), usual

        rows = (past.start, self._reach, self._level, self.seed)
        tests = {each: past.shared(("fresh", each, rows), partial(test, each)) for each in candidates}
        self._imputed = {each: tests[each][1] for each in fresh({name: p for name, (p, _) in tests.items()})}

    def _step_blocks(self, steps: int) -> list[tuple[int, int]]:
        if self._strategy not in ("direct", "aligned"):
            return [(1, 1)]
        if not self.linear:
            return [(1, steps)]
        blocks, widest = [(1, 1)], math.ceil(steps / ALIGNED_BLOCKS) if self._strategy == "aligned" else steps
        while (last := blocks[-1][1]) < steps:
            blocks.append((last + 1, min(int(BLOCK_GROWTH * last) + 1, last + widest, steps)))
        return blocks

    def _training_rows(self, values: Floats, origins: Ints, first: int, last: int) -> Rows:
        if self._strategy == "multi-output":
            origins = origins[origins + self._horizon < len(values)]
        width = last - first + 1
        # A row with many outputs costs more, so there are fewer.
        limit = self.max_rows // 2 if self._strategy == "multi-output" else self.max_rows
        if self._strategy == "aligned":
            limit *= min(max(len(values) // HISTORY, 1), MOST_ALIGNED_ROWS)
        origin, step = np.divmod(_sample(len(origins) * width, limit, self.seed), width)
        known = origins[origin] + first + step < len(values)
        return Rows(values, origins[origin][known], first + step[known])

    def _levels(self, rows: Rows) -> Floats:
        return rows.mean(self._level) if self._level else np.zeros(len(rows.origins))

    def _table(self, rows: Rows, ahead: Floats, windows: list[Floats]) -> tuple[Floats, Floats]:
        level = self._levels(rows)
        columns = [self._past_columns(rows) - level[:, None], ahead]
        columns += [np.where(np.isnan(column), usual, column) for column, usual in zip(windows, self._imputed.values())]
        if self._strategy in ("direct", "aligned") and not self.linear:
            columns.append(rows.steps.astype(float))
        return np.column_stack(columns), level

    def _train_scaled(self, table: Floats, target: Floats) -> Predictor:
        span, target_span = np.ptp(table, axis=0), float(np.ptp(target))
        varies = span > 1e-12
        if len(table) < MIN_ROWS or not varies.any() or target_span <= 1e-12:
            return Linear(np.zeros((table.shape[1], *target.shape[1:])), target.mean(axis=0))
        low, span = table.min(axis=0), np.where(varies, span, np.inf)
        # Libraries warn about a target of one column, and answer without it.
        scaled = (target - target.min()) / target_span
        predictor = self.train((table - low) / span, scaled[:, 0] if scaled.shape[1:] == (1,) else scaled)
        return _Scaled(predictor, low, span, float(target.min()), target_span)

    def _predict(self, rows: Rows, ahead: Floats) -> Floats:
        windows = []
        if self._imputed:
            origins, row = np.unique(rows.origins, return_inverse=True)
            windows = [window_column(feature, rows.values, origins)[row] for feature in self._imputed]
        table, level = self._table(rows, ahead, windows)
        if self._strategy == "multi-output":
            return self._blocks[0][1](table).reshape(len(table), -1) + level[:, None]
        if len(self._blocks) == 1:
            return self._blocks[0][1](table) + level
        block = np.searchsorted([first for first, _ in self._blocks], rows.steps, side="right") - 1
        forecast = level.copy()
        for index in np.unique(block):
            forecast[block == index] += self._blocks[index][1](table[block == index])
        return forecast


def _aligned(origins: Ints, latest: int, period: int) -> Ints:
    """Keep the origins that lie a whole number of periods before the latest one, or nearly so."""
    distance = np.minimum((latest - origins) % period, (origins - latest) % period)
    return origins[distance <= np.sort(distance)[:MIN_ALIGNED_ORIGINS].max(initial=0)]


def _sample(count: int, limit: int, seed: int) -> Ints:
    """Draw at most `limit` of the numbers below `count`, and sort them."""
    if count <= limit:
        return np.arange(count)
    return np.sort(np.random.default_rng(seed).choice(count, limit, replace=False))
