"""This module finds two kinds of period, such as working days and weekends, and forecasts their sequence."""

from dataclasses import dataclass

import numpy as np

from telescope_core.arrays import Floats, Ints
from telescope_core.network import fit_network

# k-means always finds two clusters. They count only if they explain this share of the variance, among this many
# periods, and if each has this many members.
MIN_EXPLAINED = 0.5
MIN_PERIODS = 6
MIN_MEMBERS = 2
# Each place to cut the periods costs a run of k-means, so no more than this many are tried.
MAX_OFFSETS = 96
# A single network depends on its random start, so the labels are forecast by the mean of this many.
NETWORKS = 3


@dataclass(frozen=True, eq=False)
class Clusters:
    """Whole periods begin at `offset`, and each has one of the `labels`. `first` labels the part before `offset`."""

    centroids: Floats
    labels: Ints
    offset: int
    first: int

    def covariate(self, length: int, seed: int = 0) -> Floats:
        """Return the centroids' values at the first `length` positions. Beyond the known labels, these are forecast."""
        period = self.centroids.shape[1]
        missing = -((self.offset - length) // period) - len(self.labels)
        labels = np.r_[self.first, self.labels, forecast_labels(self.labels, max(missing, 0), seed)]
        return self.centroids[labels].ravel()[period - self.offset :][:length]


def cluster_periods(values: Floats, period: int) -> Clusters | None:
    """Cluster the whole periods of values that have no trend. Return None if they are all of one kind.

    A series may start at any hour, so the periods are cut where the two kinds are told apart best.
    """
    from scipy.ndimage import median_filter

    # A spike must not get a cluster of its own.
    smooth = median_filter(values, 3, mode="mirror") if period > 4 else values
    offsets = [
        each for each in range(0, period, -(-period // MAX_OFFSETS)) if len(values) - each >= MIN_PERIODS * period
    ]
    if not offsets:
        return None
    found = {offset: _two_means(_whole(smooth, offset, period)) for offset in offsets}
    offset = max(found, key=lambda each: found[each][0])
    explained, labels = found[offset]
    if explained < MIN_EXPLAINED or np.bincount(labels, minlength=2).min() < MIN_MEMBERS:
        return None
    rows = _whole(values, offset, period)
    centroids = np.array([np.median(rows[labels == label], axis=0) for label in (0, 1)])
    first = np.abs(centroids[:, period - offset :] - values[:offset]).sum(axis=1).argmin()
    return Clusters(centroids, labels, offset, int(first))


def forecast_labels(labels: Ints, horizon: int, seed: int) -> Ints:
    """A network continues the zeros and ones, from the last label and those at the lag where they repeat best."""
    if not horizon:
        return labels[:0]
    lags = np.arange(1, 2 * len(labels) // 3 + 1)
    # Adding one mismatch favours the shorter lag, which rests on more pairs.
    cycle = int(lags[np.argmin([(np.sum(labels[lag:] != labels[:-lag]) + 1) / (len(labels) - lag) for lag in lags])])
    used = np.unique([1, cycle, *(cycle * times for times in (2, 3) if 2 * cycle * times <= len(labels))])
    network, path = fit_network(labels.astype(float), used, NETWORKS, seed), labels.astype(float)
    for _ in range(horizon):
        path = np.r_[path, network.forecast(path, 1) > 0.5]
    return path[len(labels) :].astype(np.int64)


def _whole(values: Floats, offset: int, period: int) -> Floats:
    return values[offset : offset + (len(values) - offset) // period * period].reshape(-1, period)


def _two_means(rows: Floats) -> tuple[float, Ints]:
    """Run k-means from the row farthest from the mean. Return the share of the variance explained, and the labels."""
    rows = rows - rows.mean(axis=0)
    sizes = (rows**2).sum(axis=1)
    labels = (rows @ rows[sizes.argmax()] > 0).astype(np.int64)
    while labels.min() < labels.max():
        distances = np.array([((rows - rows[labels == label].mean(axis=0)) ** 2).sum(axis=1) for label in (0, 1)])
        own, nearest = np.choose(labels, distances).sum(), distances.min(axis=0).sum()
        if nearest >= own:
            return float(1 - own / sizes.sum()), labels
        labels = distances.argmin(axis=0)
    return 0.0, labels
