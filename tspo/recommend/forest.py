"""These random forests are plain arrays, so using one needs only numpy, whichever scikit-learn grew it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from telescope_core.arrays import Floats

LEAF = -1
# As in the papers, each split chooses among a third of the features.
FEATURE_SHARE = 1 / 3


@dataclass(frozen=True, eq=False)
class Forest:
    """It holds the nodes of all trees, each tree depth first from its entry in `roots`.

    A node sends a row to the next node if its `column` is at most `value`, else `skip` nodes on. A leaf has the
    column `LEAF`, and its `value` is what it predicts.
    """

    roots: NDArray[np.int32]
    column: NDArray[np.int8]
    value: NDArray[np.float32]
    skip: NDArray[np.int32]

    def predictions(self, row: Floats) -> Floats:
        """Return each tree's prediction for the row."""
        nodes, single = self.roots.astype(np.int64), row.astype(np.float32)
        while (inner := self.column[nodes] != LEAF).any():
            at = nodes[inner]
            nodes[inner] += np.where(single[self.column[at]] <= self.value[at], 1, self.skip[at])
        return self.value[nodes].astype(float)

    def is_sound(self, columns: int) -> bool:
        """Return whether every walk ends at a leaf, for rows of this many columns."""
        count, whole = self.column.size, (self.roots, self.column, self.skip)
        if any(each.dtype.kind != "i" for each in whole) or self.roots.ndim != 1 or not self.roots.size:
            return False
        if any(each.shape != (count,) for each in (self.column, self.value, self.skip)):
            return False
        inner = np.flatnonzero(self.column != LEAF)
        return bool(
            np.isfinite(self.value).all()
            and np.all((self.roots >= 0) & (self.roots < count))
            and np.all((self.column >= LEAF) & (self.column < columns))
            and np.all((self.skip[inner] > 0) & (self.skip[inner] < count - inner))
        )


def grow_classifier(table: Floats, regrets: Floats, trees: int, min_leaf: int, seed: int) -> Forest:
    """Each tree votes for a class. `regrets` has, for each row, how far each class fell behind the best.

    The splits separate the best classes, with the reciprocal of a class's size as its prior. A leaf votes for the class
    with the least regret in it, not for the commonest: an erratic model is often the best, and yet a poor choice.
    """
    from sklearn.tree import DecisionTreeClassifier

    def votes(tree: Any) -> Floats:
        totals = np.zeros((tree.tree_.node_count, regrets.shape[1]))
        np.add.at(totals, tree.apply(table), regrets)
        return totals.argmin(axis=1)

    labels = regrets.argmin(axis=1)
    priors = 1 / np.bincount(labels)[labels]
    grown = _grow(DecisionTreeClassifier, table, labels, priors, trees, min_leaf, seed)
    return _flatten((each.tree_, votes(each)) for each in grown)


def grow_regressor(table: Floats, target: Floats, trees: int, min_leaf: int, seed: int) -> Forest:
    from sklearn.tree import DecisionTreeRegressor

    grown = _grow(DecisionTreeRegressor, table, target, np.ones(len(table)), trees, min_leaf, seed)
    return _flatten((each.tree_, each.tree_.value[:, 0, 0]) for each in grown)


def _grow(kind: Any, table: Floats, target: Any, weight: Floats, trees: int, min_leaf: int, seed: int) -> Iterator[Any]:
    # The bootstrap is drawn here: what scikit-learn's forests do with weights differs between its releases.
    random = np.random.default_rng(seed)
    for state in random.integers(2**31, size=trees).tolist():
        rows, counts = np.unique(random.integers(len(table), size=len(table)), return_counts=True)
        tree = kind(max_features=FEATURE_SHARE, min_samples_leaf=min_leaf, random_state=state)
        yield tree.fit(table[rows], target[rows], sample_weight=counts * weight[rows])


def _flatten(grown: Iterable[tuple[Any, Floats]]) -> Forest:
    columns, values, skips = [], [], []
    for tree, predicted in grown:
        is_leaf = tree.children_left < 0
        columns.append(np.where(is_leaf, LEAF, tree.feature))
        values.append(np.where(is_leaf, predicted, tree.threshold))
        skips.append(np.where(is_leaf, 0, tree.children_right - np.arange(tree.node_count)))
    return Forest(
        np.cumsum([0, *map(len, columns[:-1])]).astype(np.int32),
        np.concatenate(columns).astype(np.int8),
        np.concatenate(values).astype(np.float32),
        np.concatenate(skips).astype(np.int32),
    )
