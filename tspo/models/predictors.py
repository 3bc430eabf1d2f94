"""Fitted learners, reduced to the cheapest way to predict a few rows.

A recursive forecast predicts hundreds of times, and scikit-learn's `predict` spends milliseconds on checks each time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from telescope_core.arrays import Floats

# Distances are computed for this many rows at a time, which bounds their memory.
CHUNK = 256


@dataclass(frozen=True)
class Linear:
    coefficients: Floats
    intercept: Floats

    def __call__(self, table: Floats) -> Floats:
        return table @ self.coefficients + self.intercept


@dataclass(frozen=True)
class Trees:
    trees: list[Any]

    def __call__(self, table: Floats) -> Floats:
        rows = np.ascontiguousarray(table, dtype=np.float32)
        return _squeezed(np.mean([tree.predict(rows) for tree in self.trees], axis=0).reshape(len(rows), -1))


@dataclass(frozen=True)
class Booster:
    booster: Any
    is_linear: bool

    def __call__(self, table: Floats) -> Floats:
        from xgboost import DMatrix

        if self.is_linear:
            return self.booster.predict(DMatrix(table, nthread=1))
        return self.booster.inplace_predict(table, validate_features=False)


@dataclass(frozen=True)
class Catboost:
    model: Any

    def __call__(self, table: Floats) -> Floats:
        return self.model.predict(table, thread_count=1)


@dataclass(frozen=True)
class Layers:
    weights: list[Floats]
    biases: list[Floats]
    activation: str

    def __call__(self, table: Floats) -> Floats:
        for weight, bias in zip(self.weights[:-1], self.biases):
            table = table @ weight + bias
            table = np.tanh(table) if self.activation == "tanh" else np.maximum(table, 0)
        return _squeezed(table @ self.weights[-1] + self.biases[-1])


@dataclass(frozen=True)
class Kernel:
    """A sum of Gaussian kernels."""

    vectors: Floats
    coefficients: Floats
    intercept: float
    gamma: float

    def __call__(self, table: Floats) -> Floats:
        norms = (self.vectors**2).sum(axis=1)
        distances = ((rows**2).sum(axis=1)[:, None] - 2 * rows @ self.vectors.T + norms for rows in _chunks(table))
        return np.concatenate([np.exp(-self.gamma * each) @ self.coefficients for each in distances]) + self.intercept


@dataclass(frozen=True)
class Continuations:
    """The median target of the `count` nearest rows. `norms` are the rows' squared lengths."""

    rows: Floats
    norms: Floats
    target: Floats
    count: int

    def __call__(self, table: Floats) -> Floats:
        distances = (self.norms - 2 * rows @ self.rows.T for rows in _chunks(table))
        nearest = (np.argpartition(each, self.count - 1, axis=1)[:, : self.count] for each in distances)
        return np.concatenate([np.median(self.target[each], axis=1) for each in nearest])


@dataclass(frozen=True)
class Shifted:
    predict: Callable[[Floats], Floats]
    centre: Floats

    def __call__(self, table: Floats) -> Floats:
        return self.predict(table - self.centre)


def _chunks(table: Floats) -> list[Floats]:
    return [table[start : start + CHUNK] for start in range(0, len(table), CHUNK)]


def _squeezed(outputs: Floats) -> Floats:
    return outputs[:, 0] if outputs.shape[1] == 1 else outputs
