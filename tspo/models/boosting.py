"""Gradient boosting on constructed features, trained on all series of a collection at once."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from telescope_core.arrays import Floats
from tspo.combining.distribution import Distribution, from_quantiles, stack
from tspo.features.constructed.columns import column
from tspo.features.constructed.grammar import Kind, is_constructed, kind_of, parse
from tspo.features.constructed.pretrained import from_few_origins, pretrained_column
from tspo.features.constructed.source import Source, Targets
from tspo.features.constructed.table import ahead_of, pupils_of, sampled, teacher_of
from tspo.models.base import Model, Options
from tspo.models.global_learners import MAX_WEIGHT, TRAINED_BYTES, time_of_fit
from tspo.models.learners import xgboost_settings
from tspo.models.pretrained import checkpoint_of
from tspo.preparation.component import Component
from tspo.pretrained.loading import describe
from tspo.recipe import Individual

NAME = "global-boosting"
# A target further from its start than this many levels is a structural break, which no feature predicts.
CLIP = 5.0
# A learner would only memorise fewer rows than this, so the start is the forecast.
FEWEST_ROWS = 30
# The loss "absolute" is squared for errors below this many times their mean.
HUBER = 1.0
# With the loss "pinball", the learner gives these quantiles.
QUANTILES = (0.1, 0.5, 0.9)


@dataclass(frozen=True)
class ScaledTable:
    """The learner forecasts a value's distance from its `start`, in multiples of its `unit`."""

    columns: NDArray[np.float32]
    start: Floats
    unit: Floats


class Boosting(Model):
    """Its `features` are constructed ones. Levels among them are divided by the mean of the last `window` values.

    A `window` of 0 suits itself to the calendar. It learns what is left after the feature `start`, if there is one.
    The start "pretrained" is the forecast of the model `checkpoint`.
    The weight of a row halves with each `memory` of its age, as a share of the past. What it has learned is kept by the
    panel, as for any global learner.
    """

    library = "xgboost"
    cost = 0.02
    takes_features = True
    learns_across = True
    options: ClassVar[Options] = {
        "loss": ("absolute", "squared", "pinball"),
        "window": 0,
        "start": "",
        "checkpoint": "",
        "revision": "",
        "memory": 3.0,
        "rows": 15_000,
        "rounds": 60,
        "learning_rate": 0.15,
        "max_depth": 9,
        "min_child_weight": 30,
        "colsample_bytree": 1.0,
        "colsample_bynode": 0.2,
    }

    def __init__(self, individual: Individual, seed: int) -> None:
        super().__init__(individual, seed)
        self.gives_quantiles, self._device = self.params["loss"] == "pinball", "auto"

    @classmethod
    def libraries(cls, individual: Individual) -> set[str]:
        checkpoint = checkpoint_of(individual)
        return {cls.library, *(describe(checkpoint).modules if checkpoint else ())}

    def fit(self, past: Component, horizon: int) -> None:
        self._device = past.device
        self._time, self.max_horizon = time_of_fit(NAME, past.peers), horizon

    @classmethod
    def distributions(cls, requests: Sequence[tuple[Any, Sequence[Component]]], horizon: int) -> list[Distribution]:
        batches = defaultdict(list)
        for model, pasts in requests:
            for past in pasts:
                peers = past.peers
                key = peers.line, peers.scheme.inputs, model._time, int(model.max_horizon)
                batches[peers.panel, key, model.individual, model.seed, peers.time(peers.stop)].append((model, past))
        made: dict[tuple[int, Component], Distribution] = {}
        for (panel, key, individual, seed, time), batch in batches.items():
            teacher, model = teacher_of(panel, *key), batch[0][0]
            booster = panel.shared((individual, seed, key), lambda: model.train(teacher), TRAINED_BYTES)  # noqa: B023
            indexes, origin = [past.peers.index for _, past in batch], time - teacher.first
            source = pupils_of(teacher, panel, indexes, origin)
            places = {number: row for row, number in enumerate(source.numbers.tolist())}
            rows = np.array([places[panel.place(index)[1]] for index in indexes])
            values = model.predict(booster, source, ahead_of(source, rows, np.full(len(rows), origin)))
            for (each, past), own in zip(batch, values.reshape(len(rows), source.horizon, -1)):
                made[id(each), past] = _in_units_of(past, own[:horizon])
        return [stack([made[id(model), past][None] for past in pasts]) for model, pasts in requests]

    def table(self, source: Source, targets: Targets) -> ScaledTable:
        def of(feature: str) -> Floats:
            return column(source, targets, parse(feature), self.own)

        window, features = (
            self.params["window"] or source.window,
            list(filter(is_constructed, self.individual.features)),
        )
        level = of(f"mean(nonzero(), {window})")
        # A series around zero has no level to go by, so the unit is at least a part of its usual size.
        unit = np.fmax(np.abs(level), np.fmax(*(np.abs(of(f"percentile(all(), 24, {each})")) for each in (10, 90))) / 3)
        unit = np.where(unit > 0, unit, np.nan)
        columns = np.empty((len(unit), len(features)), dtype=np.float32, order="F")
        for place, each in enumerate(features):
            columns[:, place] = np.clip(of(each) / unit if kind_of(each) == Kind.LEVEL else of(each), -1e30, 1e30)
        start = level
        if checkpoint := checkpoint_of(self.individual):
            start = pretrained_column(source, targets, checkpoint, self._device)
            columns = np.column_stack([columns, start / unit]).astype(np.float32)
        elif given := self.params["start"]:
            start = of(given) * level if kind_of(given) == Kind.FACTOR else of(given)
        limited = np.clip(start, level - CLIP * unit, level + CLIP * unit)
        return ScaledTable(columns, np.where(np.isnan(limited), level, limited), unit)

    def train(self, source: Source) -> Any:
        """Return the booster, or None where there is too little to learn from."""
        import xgboost

        targets, loss = sampled(source, self.params["rows"], self.seed), self.params["loss"]
        targets = from_few_origins(source, targets) if checkpoint_of(self.individual) else targets
        table = self.table(source, targets)
        target = np.clip((source.values[targets.row, targets.target] - table.start) / table.unit, -CLIP, CLIP)
        if (usable := np.isfinite(target)).sum() < FEWEST_ROWS or not table.columns.size:
            return None
        # Errors count as MASE counts them: relative to how much the series moves.
        weights = (table.unit / scales_of(source)[targets.row])[usable] ** (2 if loss == "squared" else 1)
        weights = np.minimum(weights / np.median(weights), MAX_WEIGHT)
        weights *= 0.5 ** ((1 - targets.target[usable] / source.learned) / max(self.params["memory"], 0.01))
        target, weights = target[usable], weights / weights.mean()
        settings = xgboost_settings(self.params, "quantile" if loss == "pinball" else "squared", self.seed)
        settings["colsample_bynode"] = self.params["colsample_bynode"]
        settings |= {"quantile_alpha": np.array(QUANTILES)} if loss == "pinball" else {}
        data = xgboost.QuantileDMatrix(
            table.columns[usable], target, weight=weights, max_bin=settings["max_bin"], nthread=1
        )
        if loss != "absolute":
            return xgboost.train(settings, data, self.params["rounds"])

        def gradients(made: Floats, _: Any) -> tuple[Floats, Floats]:
            robust = robust_weights(made - target, weights)
            return robust * (made - target), robust

        settings["base_score"] = float(np.median(target))
        return xgboost.train(settings, data, self.params["rounds"], obj=gradients)

    def predict(self, booster: Any, source: Source, targets: Targets) -> Floats:
        """Give a row for each target, with its point or its quantiles. It is NaN where the series has shown nothing."""
        table, width = self.table(source, targets), len(QUANTILES) if self.gives_quantiles else 1
        learned = booster.inplace_predict(table.columns) if booster else np.zeros((len(table.unit), width))
        return table.start[:, None] + np.nan_to_num(table.unit)[:, None] * learned.reshape(-1, width)


def robust_weights(errors: Floats, weights: Floats) -> Floats:
    """Give the weights under which least squares minimises Huber's loss. Their mean is 1.

    Trees learn more from that than from the bare signs of the errors, which XGBoost's own absolute loss gives them.
    """
    sizes = np.abs(errors)
    robust = weights / np.maximum(sizes, HUBER * sizes.mean() + 1e-12)
    return robust / robust.mean()


def scales_of(source: Source) -> Floats:
    """Give each series' mean change over a cycle before the cut-off, or infinity where it has none."""
    lag = next((round(each) for each in source.grid.natural_periods if 2 * each <= min(source.learned, 50)), 1)
    changes = np.abs(source.values[:, lag : source.learned] - source.values[:, : max(source.learned - lag, 0)])
    sums = np.nansum(changes, axis=1)
    return np.where(sums > 0, sums / np.isfinite(changes).sum(axis=1).clip(1), np.inf)


def _in_units_of(past: Component, values: Floats) -> Distribution:
    # A series that the source does not see has been zero throughout, or has ended long before the others.
    known = past.peers.series.values[: past.peers.stop]
    values = past.peers.transform.apply(np.where(np.isnan(values), known[np.isfinite(known)][-1], values))
    return from_quantiles(values, QUANTILES) if values.shape[1] > 1 else Distribution(values[:, 0])
