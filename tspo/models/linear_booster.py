"""Boosted linear regression, as XGBoost's deprecated linear booster does it with cyclic coordinate descent."""

from collections.abc import Iterator

import numpy as np

from telescope_core.arrays import Floats
from tspo.models.predictors import Linear

# A column whose squares add up to less than this is constant, and keeps the weight 0. The figure is XGBoost's.
_LEAST_SQUARES = 1e-5


def boosting_rounds(table: Floats, target: Floats, learning_rate: float, loss: str = "squared") -> Iterator[Linear]:
    """The line after each round, without end. A round moves the intercept and then each weight, one at a time."""
    design = np.column_stack([np.ones(len(table)), table])
    gram, moments = design.T @ design, design.T @ target
    # Each move sees those before it, so a whole round solves one triangular system.
    moving = np.ix_(*[np.diag(gram) >= _LEAST_SQUARES] * 2)
    sweep = np.zeros_like(gram)
    sweep[moving] = np.linalg.inv((np.tril(gram, -1) + np.diag(np.diag(gram) / learning_rate))[moving])
    weights = np.zeros(len(gram))
    weights[0] = target.mean() if loss == "squared" else np.median(target)
    while True:
        gradient = gram @ weights - moments if loss == "squared" else np.sign(design @ weights - target) @ design
        weights = weights - sweep @ gradient
        yield Linear(weights[1:], weights[0])
