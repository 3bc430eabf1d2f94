"""Making the forecasts of a hierarchy add up. A row is a node, and a parent comes before its children."""

import numpy as np

from telescope_core.arrays import Floats, Ints

# The first is the default. All but bottom-up are MinT with a diagonal covariance.
METHODS = ("mint-top", "mint-variance", "mint-structural", "mint-ols", "bottom-up")
# Each pass holds the leaves that passed a bound to it, and shares out the rest again.
PASSES = 8


def depths_of(parents: Ints) -> Ints:
    depths = np.zeros(len(parents), dtype=np.int64)
    for node, parent in enumerate(parents.tolist()):
        depths[node] = depths[parent] + 1 if parent >= 0 else 0
    return depths


def leaves_of(parents: Ints) -> Floats:
    """It is 1 for a leaf, and 0 for a total."""
    return np.isin(np.arange(len(parents)), parents, invert=True).astype(float)


def summed(values: Floats, parents: Ints) -> Floats:
    """The leaves' values, and each total as their sum."""
    sums, depths = np.where(leaves_of(parents) > 0, values.T, 0.0).T, depths_of(parents)
    for depth in range(depths.max(), 0, -1):
        np.add.at(sums, parents[depths == depth], sums[depths == depth])
    return sums


def weights_of(method: str, variances: Floats, parents: Ints) -> Floats:
    """How freely the method moves each forecast. `variances` are those of their errors, up to a common factor."""
    is_leaf = leaves_of(parents)[:, None]
    counts = summed(is_leaf, parents)
    diagonals = {
        # Siblings err together, so their sum is far less sure than their variances say. This method allows for that.
        "mint-top": np.sqrt(variances) / counts,
        "mint-variance": variances,
        "mint-structural": counts,
        "mint-ols": np.ones(1),
    }
    if method not in diagonals:
        return np.broadcast_to(1 - is_leaf, variances.shape)
    return np.broadcast_to(diagonals[method], variances.shape) + 1e-12 * np.max(diagonals[method]) + 1e-300


def reconcile(base: Floats, weights: Floats, parents: Ints, low: Floats | float, high: Floats | float) -> Floats:
    """The forecasts closest to `base` that add up, and whose leaves lie within the limits. A weight of 0 stays put."""
    is_leaf = leaves_of(parents)[:, None] > 0
    for _ in range(PASSES):
        forecasts = _projected(base, weights, parents)
        is_out = is_leaf & (weights > 0) & ((forecasts < low) | (forecasts > high))
        if not is_out.any():
            break
        base, weights = np.where(is_out, np.clip(forecasts, low, high), base), np.where(is_out, 0, weights)
    return summed(np.clip(forecasts, low, high), parents)


def _projected(forecasts: Floats, variances: Floats, parents: Ints) -> Floats:
    """Weighted least squares on a tree, which needs no matrix.

    Going up, each total is averaged with the sum of its children by their precisions. Going down, what they lack of it
    is shared among them by their variances.
    """
    means, variances, depths = forecasts.copy(), variances.copy(), depths_of(parents)
    sums, spreads = np.zeros((2, *means.shape))
    for depth in range(depths.max(), 0, -1):
        nodes = np.flatnonzero(depths == depth)
        np.add.at(sums, parents[nodes], means[nodes])
        np.add.at(spreads, parents[nodes], variances[nodes])
        above = np.unique(parents[nodes])
        share = spreads[above] / (spreads[above] + variances[above])
        means[above], variances[above] = sums[above] + share * (means[above] - sums[above]), share * variances[above]
    for depth in range(1, depths.max() + 1):
        nodes = np.flatnonzero(depths == depth)
        above = parents[nodes]
        means[nodes] += variances[nodes] / np.maximum(spreads[above], 1e-300) * (means[above] - sums[above])
    return means
