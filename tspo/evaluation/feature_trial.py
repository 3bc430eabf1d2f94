"""The task that scores a learner of constructed features on many series and origins at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from telescope_core.arrays import Floats
from tspo.evaluation.screening import Residuals, promising
from tspo.evaluation.tasks import Job
from tspo.features.constructed.columns import column
from tspo.features.constructed.grammar import parse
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

    After the first block it stops if the error there is above the `bar`. Otherwise it also says which of the
    `prospects`, features that the individual lacks, promise to explain its errors.
    """

    individual: Individual
    folds: FeatureFolds
    bar: float
    prospects: tuple[str, ...] = ()
    modules = (Boosting.library,)

    def __call__(self, job: Job) -> dict[str, Any]:
        # The separate searches of series that end together breed the same individuals.
        return job.panel.shared(self, lambda: self._tried(job))

    def _tried(self, job: Job) -> dict[str, Any]:
        errors, worths, folds = [], [], self.folds
        model = make_model(self.individual, job.seed, job.own)
        assert isinstance(model, Boosting)
        power, rows, columns = 2 if model.params["loss"] == "squared" else 1, [], []
        with quietly():
            for origins in folds.blocks:
                source = teacher_of(job.panel, folds.line, folds.inputs, origins[0], folds.horizon)
                targets = _scored_rows(source, origins)
                made, unit = _forecasts(model, source, targets)
                actual, scale = source.values[targets.row, targets.target], scales_of(source)[targets.row]
                error, *without = np.nanmean((np.abs(actual - made.T) / scale) ** power, axis=1) ** (1 / power)
                errors.append(float(error))
                worths.append(np.array(without) / (error or 1.0) - 1)
                if not np.isfinite(error):
                    raise ArithmeticError("the forecast is not finite")
                if errors[0] > self.bar:
                    break
                rows.append((actual, made[:, 0], unit, scale, source.first + targets.target))
                columns.append([column(source, targets, parse(each), model.own) for each in self.prospects])
            promises = {}
            if rows and self.prospects:
                actual, forecast, unit, scale, times = map(np.concatenate, zip(*rows))
                residuals = Residuals.of(actual, forecast, unit, scale, times, power)
                promises = promising(residuals, dict(zip(self.prospects, np.hstack(columns))))
        return {"errors": errors, "worths": np.mean(worths, axis=0).round(5).tolist(), "promises": promises}


def _scored_rows(source: Source, origins: tuple[int, ...]) -> Targets:
    def make() -> Targets:
        rows, times = np.meshgrid(np.arange(len(source.series)), np.array(origins) - source.first)
        every = ahead_of(source, rows.ravel(), times.ravel())
        known = np.isfinite(source.values[every.row, every.target]) & np.isfinite(scales_of(source))[every.row]
        kept = np.sort(np.random.default_rng(0).permutation(np.flatnonzero(known))[:MAX_ROWS])
        return Targets(every.row[kept], every.origin[kept], every.target[kept], every.limit[kept])

    return source.remembered(("scored", origins), make, 4 * MAX_ROWS)


def _forecasts(model: Boosting, source: Source, targets: Targets) -> tuple[Floats, Floats]:
    """Give each row's forecast, then those with each feature's contribution taken out; and each row's unit."""
    import xgboost

    table, booster = model.table(source, targets), model.train(source)
    parts = np.zeros((len(table.unit), table.columns.shape[1] + 1))
    if booster:
        parts = booster.predict(xgboost.DMatrix(table.columns, nthread=1), pred_contribs=True, approx_contribs=True)
    learned = parts.sum(axis=1, keepdims=True)
    made = table.start[:, None] + np.nan_to_num(table.unit)[:, None] * np.hstack([learned, learned - parts[:, :-1]])
    return made if (source.values[:, : source.learned] < 0).any() else np.maximum(made, 0), table.unit
