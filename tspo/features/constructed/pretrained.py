"""A pretrained model's forecast as a column, from which a learner may start."""

import numpy as np

from telescope_core.arrays import Floats
from tspo.features.constructed.source import Source, Targets
from tspo.features.constructed.table import ahead_of
from tspo.pretrained import network
from tspo.pretrained.checkpoint import Checkpoint
from tspo.pretrained.families.base import Query
from tspo.series.gaps import fill_gaps

# Each origin costs one forecast by the model. So it reads this many values, and a fit learns from this many origins.
CONTEXT = 512
ORIGINS = 1_000


def from_few_origins(source: Source, sample: Targets) -> Targets:
    """Keep some origins of a training sample, each with all its steps whose value is known."""
    pairs = np.unique(np.column_stack([sample.row, sample.origin]), axis=0)
    rows, origins = pairs[np.sort(np.random.default_rng(0).permutation(len(pairs))[:ORIGINS])].T
    every, cut = ahead_of(source, rows, origins), source.learned
    kept = (every.target < cut) & np.isfinite(source.values[every.row, every.target.clip(0, cut - 1)])
    return Targets(every.row[kept], every.origin[kept], every.target[kept], np.minimum(every.limit[kept], cut))


def pretrained_column(source: Source, targets: Targets, checkpoint: Checkpoint, device: str) -> Floats:
    """Give the model's median for each row, from the values before the row's origin. It reads no covariate."""
    pairs, places = np.unique(np.column_stack([targets.row, targets.origin]), axis=0, return_inverse=True)
    pasts = {
        at: source.values[row, max(origin - CONTEXT, 0) : max(origin, 0)] for at, (row, origin) in enumerate(pairs)
    }
    pasts = {at: fill_gaps(it[np.isfinite(it).argmax() :]) for at, it in pasts.items() if np.isfinite(it).any()}
    medians = np.full((len(pairs), source.horizon), np.nan)
    if pasts:
        # The values are standardised, because the model has only single precision.
        centres, units = np.array([(each.mean(), each.std() or 1.0) for each in pasts.values()]).T
        queries = [Query((each - centre) / unit) for each, centre, unit in zip(pasts.values(), centres, units)]
        levels, quantiles = network.predict(checkpoint, device, queries, source.horizon)
        medians[[*pasts]] = centres[:, None] + units[:, None] * quantiles[..., levels.index(0.5)]
    return medians[places.ravel(), targets.target - targets.origin]
