"""This regression tree is found by evolution, so that its splits suit the whole tree and not only the next step."""

import math
import random
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from telescope_core.arrays import Floats, Ints

# A small population keeps the tree fast enough to be one learner among many.
POPULATION = 8
# The mean of fewer rows than this is mostly noise.
MIN_LEAF = 3
# These are the odds of splitting a leaf, pruning, replacing a rule, moving a threshold, and grafting from another tree.
CHANGES = {"split": 4, "prune": 1, "replace": 1, "move": 2, "graft": 1}


class Node(NamedTuple):
    """Rows whose `column` is at most `threshold` go to `low`, and the others to `high`. None stands for a leaf."""

    column: int
    threshold: float
    low: "Node | None"
    high: "Node | None"


@dataclass(frozen=True, eq=False)
class FittedTree:
    root: Node | None
    means: list[float]

    def __call__(self, table: Floats) -> Floats:
        predicted = np.empty(len(table))
        for rows, mean in zip(_leaves(self.root, table, np.arange(len(table))), self.means):
            predicted[rows] = mean
        return predicted


def evolve_tree(table: Floats, target: Floats, generations: int, penalty: float, seed: int) -> FittedTree:
    """Minimise n log(MSE) + `penalty` x leaves x log(n). A child replaces its parent if it is no worse."""
    breeder, rows = _Breeder(table, random.Random(seed)), np.arange(len(table))
    centred = target - target.mean()
    total = float(centred @ centred)

    def loss(tree: Node | None) -> float:
        leaves = _leaves(tree, table, rows)
        if tree is not None and min(map(len, leaves)) < MIN_LEAF:
            return math.inf
        left = total - sum(float(centred[leaf].sum()) ** 2 / len(leaf) for leaf in leaves)
        return len(rows) * math.log(max(left, 1e-12 * total, 1e-300)) + penalty * len(leaves) * math.log(len(rows))

    population: list[tuple[float, Node | None]] = [(loss(None), None)] * POPULATION
    for _ in range(generations):
        for index, (score, parent) in enumerate(population):
            child = breeder.child(parent, breeder.random.choice(population)[1])
            if child != parent and (child_score := loss(child)) <= score:
                population[index] = child_score, child
        population.sort(key=lambda each: each[0])
        population[-1] = population[0]
    best = population[0][1]
    return FittedTree(best, [float(target[leaf].mean()) for leaf in _leaves(best, table, rows)])


def _leaves(tree: Node | None, table: Floats, rows: Ints) -> list[Ints]:
    if tree is None:
        return [rows]
    is_low = table[rows, tree.column] <= tree.threshold
    return _leaves(tree.low, table, rows[is_low]) + _leaves(tree.high, table, rows[~is_low])


@dataclass(frozen=True, eq=False)
class _Breeder:
    table: Floats
    random: random.Random

    def child(self, parent: Node | None, other: Node | None) -> Node | None:
        (change,) = self.random.choices(list(CHANGES), list(CHANGES.values()))
        return self._changed(parent, other, change, np.arange(len(self.table)))

    def _changed(self, tree: Node | None, other: Node | None, change: str, rows: Ints) -> Node | None:
        """Walk down at random, in both trees alike, and change the node where the walk ends."""
        if tree is None:
            return other if change == "graft" else Node(*self._rule(rows), None, None)
        goes_low = self.random.random() < 0.5
        below = tree.low if goes_low else tree.high
        if change == "split" or (below is not None and self.random.random() < 0.6):
            rows = rows[(self.table[rows, tree.column] <= tree.threshold) == goes_low]
            below = self._changed(below, other and (other.low if goes_low else other.high), change, rows)
            return tree._replace(low=below) if goes_low else tree._replace(high=below)
        if change in ("prune", "graft"):
            return below if change == "prune" else other
        return Node(*self._rule(rows, tree.column if change == "move" else None), tree.low, tree.high)

    def _rule(self, rows: Ints, column: int | None = None) -> tuple[int, float]:
        column = self.random.randrange(self.table.shape[1]) if column is None else column
        return column, float(self.table[rows[self.random.randrange(len(rows))], column])
