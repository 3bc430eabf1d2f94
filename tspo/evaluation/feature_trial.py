"""The task that scores a learner of constructed features on many series and origins at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from telescope_core.arrays import Floats
from tspo.evaluation.tasks import Job
from tspo.features.constructed.source import Source, Targets
from tspo.features.constructed.table import ahead_of, teacher_of
from tspo.models.boosting import Boosting, scales_of
from tspo.models.registry import make_model
from tspo.pipeline.fitting import quietly
from tspo.recipe import Individual, Inputs

# One fit is scored on about this many rows at most, which take a fifth of its time.
MAX_ROWS = 15_000


@dataclass(frozen=True)
class FeatureFolds:
    """Each of `blocks` has the origins that one fit serves, as times of a timeline. The fit is made at the first."""

    line: int
    inputs: Inputs
    horizon: int
    blocks: tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class TryFeatures:
    """It gives the scaled error on each block, and by what share that would rise without each feature.

    After the first block it stops if the error there is above the `bar`.
    """

    individual: Individual
    folds: FeatureFolds
    bar: float
    modules = (Boosting.library,)

    def __call__(self, job: Job) -> dict[str, Any]:
        # The separate searches of series that end together breed the same individuals.
        return job.panel.shared(self, lambda: self._tried(job))

    def _tried(self, job: Job) -> dict[str, Any]:
        errors, worths, folds = [], [], self.folds
        model = make_model(self.individual, job.seed, job.own)
        assert isinstance(model, Boosting)
        with quietly():
            for origins in folds.blocks:
                source = teacher_of(job.panel, folds.line, folds.inputs, origins[0], folds.horizon)
                error, *without = _errors(model, source, _scored_rows(source, origins))
                errors.append(float(error))
                worths.append(np.array(without) / (error or 1.0) - 1)
                if errors[0] > self.bar:
                    break
        if not np.isfinite(errors).all():
            raise ArithmeticError("the forecast is not finite")
        return {"errors": errors, "worths": np.mean(worths, axis=0).round(5).tolist()}


def _scored_rows(source: Source, origins: tuple[int, ...]) -> Targets:
    def make() -> Targets:
        rows, times = np.meshgrid(np.arange(len(source.series)), np.array(origins) - source.first)
        every = ahead_of(source, rows.ravel(), times.ravel())
        known = np.isfinite(source.values[every.row, every.target]) & np.isfinite(scales_of(source))[every.row]
        kept = np.sort(np.random.default_rng(0).permutation(np.flatnonzero(known))[:MAX_ROWS])
        return Targets(every.row[kept], every.origin[kept], every.target[kept], every.limit[kept])

    return source.remembered(("scored", origins), make, 4 * MAX_ROWS)


def _errors(model: Boosting, source: Source, targets: Targets) -> Floats:
    """Give the error, and then the errors with each feature's contribution taken out of the forecasts."""
    import xgboost

    table, booster = model.table(source, targets), model.train(source)
    parts = np.zeros((len(table.unit), table.columns.shape[1] + 1))
    if booster:
        parts = booster.predict(xgboost.DMatrix(table.columns, nthread=1), pred_contribs=True, approx_contribs=True)
    learned = parts.sum(axis=1, keepdims=True)
    made = table.start[:, None] + np.nan_to_num(table.unit)[:, None] * np.hstack([learned, learned - parts[:, :-1]])
    if not (source.values[:, : source.learned] < 0).any():
        made = np.maximum(made, 0)
    misses = np.abs(source.values[targets.row, targets.target, None] - made) / scales_of(source)[targets.row, None]
    power = 2 if model.params["loss"] == "squared" else 1
    return np.nanmean(misses**power, axis=0) ** (1 / power)
