"""How much of the folds' truth the intervals held, as plain data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from telescope_core.arrays import Floats, Ints
from tspo.evaluation.scoring import Scorer
from tspo.forecasting.forecaster import Forecaster

LEVELS = (50, 80, 90, 95)
_SHARES = np.array(LEVELS) / 100
# A value that misses a bound by this share of its size has met it: a line is forecast exactly but for rounding.
ROUNDING = 1e-9


def coverage(
    scorer: Scorer, forecasters: Sequence[Forecaster], rows: Ints, sample: Ints | None = None
) -> dict[str, Any] | None:
    """What the intervals of the scorer's forecasters held on these folds. It is None if those have no truth.

    For each level it gives how many values fell `below` and `above`, and the standard `error` of the share within.
    `sample` are other folds on which the bounds were calibrated, and whose chance errors add to that one.
    """
    actual = scorer.actual[rows, :, None]
    counts = np.isfinite(actual).sum(axis=1)
    if not (values := int(counts.sum())):
        return None
    bounds = np.concatenate([each.on_folds().quantiles(np.r_[1 - _SHARES, 1 + _SHARES] / 2) for each in forecasters])
    low, high = np.split(bounds[rows], 2, axis=-1)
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
