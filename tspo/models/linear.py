"""Linear regression, fitted by ridge or by boosting."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from telescope_core.arrays import Floats

RIDGE_LIBRARY = "sklearn.linear_model"
# Each reweighting costs a whole fit, and a few come close enough to the least absolute errors.
REWEIGHTINGS = 3
# A column whose squares add up to less than this is constant, and keeps the weight 0. The figure is XGBoost's.
_LEAST_SQUARES = 1e-5


@dataclass(frozen=True)
class Linear:
    coefficients: Floats
    intercept: Floats

    def __call__(self, table: Floats) -> Floats:
        return table @ self.coefficients + self.intercept


def fit_ridge(table: Floats, target: Floats, alpha: float, loss: str) -> Linear:
    """`alpha` is relative to the features' variance. The "absolute" loss is approached by reweighting the rows."""
    line = _weighted_ridge(table, target, np.ones(len(table)), alpha)
    for _ in range(REWEIGHTINGS if loss == "absolute" else 0):
        errors = np.abs(line(table) - target).reshape(len(table), -1).mean(axis=1)
        weights = 1 / np.maximum(errors, 0.3 * errors.mean() + 1e-12)
        line = _weighted_ridge(table, target, weights / weights.mean(), alpha)
    return line


def _weighted_ridge(table: Floats, target: Floats, weights: Floats, alpha: float) -> Linear:
    from sklearn.linear_model import ridge_regression

    centre, middle, root = weights @ table / len(table), weights @ target / len(table), np.sqrt(weights)
    rows, centred = (table - centre) * root[:, None], ((target - middle).T * root).T
    spread = np.sqrt(np.einsum("ij,ij->j", rows, rows)) + 1e-9
    coefficients = (ridge_regression(rows / spread, centred, alpha, solver="cholesky", check_input=False) / spread).T
    return Linear(coefficients, middle - centre @ coefficients)


def fit_boosted(table: Floats, target: Floats, rounds: int, learning_rate: float, loss: str = "squared") -> Linear:
    return next(islice(boosting_rounds(table, target, learning_rate, loss), max(rounds - 1, 0), None))


def boosting_rounds(table: Floats, target: Floats, learning_rate: float, loss: str = "squared") -> Iterator[Linear]:
    """Yield the line after each round of cyclic coordinate descent, as in XGBoost's deprecated linear booster."""
    design = np.column_stack([np.ones(len(table)), table])
    gram, moments = design.T @ design, design.T @ target
    # Each weight's update sees those before it, so a whole round solves one triangular system.
    moving = np.ix_(*[np.diag(gram) >= _LEAST_SQUARES] * 2)
    sweep = np.zeros_like(gram)
    sweep[moving] = np.linalg.inv((np.tril(gram, -1) + np.diag(np.diag(gram) / learning_rate))[moving])
    weights = np.zeros(len(gram))
    weights[0] = target.mean() if loss == "squared" else np.median(target)
    while True:
        gradient = gram @ weights - moments if loss == "squared" else np.sign(design @ weights - target) @ design
        weights = weights - sweep @ gradient
        yield Linear(weights[1:], weights[0])
