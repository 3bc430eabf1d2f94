"""Paths that add up, while each node's stay close to its own quantiles.

A total's shocks are split among its children, so that the sum of their paths already follows its own. What little
they lack of it is then shared out.
"""

from collections.abc import Sequence

import numpy as np

from telescope_core.arrays import Floats, Ints
from tspo.combining.reconciliation import PASSES, summed
from tspo.paths.drawing import PathSampler

# A forecast's deviation is that of this many of its values.
VALUES = 100


def coherent_paths(nodes: Sequence[PathSampler], parents: Ints, random: np.random.Generator, count: int) -> Floats:
    """The result goes by node, step and path. A parent comes before its children."""
    values = np.array([each.values(VALUES) for each in nodes])
    deviations = (values / (np.abs(values).max() or 1.0)).std(axis=-1)
    paths = np.empty((*deviations.shape, count))

    def descend(node: int, shocks: Floats) -> None:
        if not (children := np.flatnonzero(parents == node).tolist()):
            return
        own = _split(shocks, deviations[children].mean(axis=1), deviations[node].mean(), random)
        paths[children] = [nodes[child].paths(each) for child, each in zip(children, own)]
        limits = np.array([(nodes[child].forecast.low, nodes[child].forecast.high) for child in children])
        paths[children] = _adding_up_to(paths[node], paths[children], deviations[children], limits)
        for child, each in zip(children, own):
            descend(child, each)

    for top in np.flatnonzero(parents < 0).tolist():
        paths[top] = nodes[top].paths(shocks := nodes[top].shocks(random, count))
        descend(top, shocks)
    # Where the children's bounds left a part of their total unmet, the leaves have the last word.
    return summed(paths.reshape(len(nodes), -1), parents).reshape(paths.shape)


def _split(shocks: Floats, deviations: Floats, wanted: float, random: np.random.Generator) -> Floats:
    """Standard normal shocks for each child, whose sum by `deviations` is in proportion to the parent's `shocks`.

    Siblings correlate as much as gives that sum the `wanted` deviation.
    """
    apart, together = deviations @ deviations, deviations.sum() ** 2
    correlation = float(np.clip((wanted**2 - apart) / (together - apart), 0, 1)) if together > apart else 0.0
    own = (1 - correlation) ** 0.5 * random.standard_normal((len(deviations), *shocks.shape))
    own += correlation**0.5 * random.standard_normal(shocks.shape)
    if not (spread := (apart + correlation * (together - apart)) ** 0.5):
        return own
    slopes = (correlation * deviations.sum() + (1 - correlation) * deviations) / spread
    own += slopes[:, None, None] * (shocks - np.tensordot(deviations / spread, own, 1))
    return own


def _adding_up_to(total: Floats, paths: Floats, deviations: Floats, limits: Floats) -> Floats:
    """Each child takes a share by its deviation, as far as its limits let it."""
    low, high = limits.swapaxes(0, 1)[..., None]
    for _ in range(PASSES):
        lack = total - paths.sum(axis=0)
        if np.abs(lack).max() <= 1e-9 * np.abs(total).max():
            break
        shares = deviations[..., None] * np.where(lack > 0, paths < high, paths > low)
        paths = np.clip(paths + shares / np.maximum(shares.sum(axis=0), 1e-300) * lack, low, high)
    return paths
