"""How much of the folds' truth the intervals held, as plain data."""

from typing import Any

import numpy as np

from telescope_core.arrays import Floats, Ints
from tspo.combining.distribution import Distribution
from tspo.combining.intervals import ErrorModel
from tspo.evaluation.scoring import Scorer

LEVELS = (50, 80, 90, 95)
_SHARES = np.array(LEVELS) / 100
# A value that misses a bound by this share of its size has met it: a line is forecast exactly but for rounding.
ROUNDING = 1e-9


def bounds_of(errors: ErrorModel, past: Floats, forecasts: Distribution) -> Floats:
    """The lower bound of each level and then the upper ones, on a last axis."""
    return errors.spread(past, forecasts).quantiles(np.r_[1 - _SHARES, 1 + _SHARES] / 2, errors.tail)


def coverage(scorer: Scorer, bounds: Floats, rows: Ints, sample: Ints | None = None) -> dict[str, Any] | None:
    """On these folds; `bounds` has a row for each of all. None if they have no truth.

    For each level it gives how many values fell `below` and `above`, and the standard `error` of the share within.
    `sample` are other folds on which the bounds were calibrated, whose luck adds to that error.
    """
    actual = scorer.actual[rows, :, None]
    counts = np.isfinite(actual).sum(axis=1)
    if not (values := int(counts.sum())):
        return None
    low, high = np.split(scorer.bounded(bounds)[rows], 2, axis=-1)
    slack = ROUNDING * np.abs(actual)
    below, above = (actual < low - slack).sum(axis=1), (actual > high + slack).sum(axis=1)
    errors = _standard_errors(below + above, counts, scorer.windows(rows))
    if sample is not None:
        errors *= np.sqrt(1 + scorer.windows(rows) / scorer.windows(sample))
    levels = [
        {"level": level, "below": int(under), "above": int(over), "error": round(float(error), 4)}
        for level, under, over, error in zip(LEVELS, below.sum(axis=0), above.sum(axis=0), errors)
    ]
    return {"folds": len(rows), "windows": scorer.windows(rows), "values": values, "levels": levels}


def _standard_errors(missed: Ints, counts: Ints, windows: float) -> Floats:
    """The steps of a fold miss together, so the spread between folds counts; but no less than independent steps'."""
    shares = (missed / np.maximum(counts, 1))[counts[:, 0] > 0]
    between = shares.var(axis=0) / max(windows - 1, 1)
    within = _SHARES * (1 - _SHARES) / (windows * counts.mean())
    return np.sqrt(np.maximum(between, within))
