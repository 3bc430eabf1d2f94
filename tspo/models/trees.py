"""The single trees and rule sets among Telescope*'s learners."""

import importlib.util
from collections.abc import Mapping
from typing import Any, ClassVar

from telescope_core.arrays import Floats
from telescope_core.evtree import evolve_tree
from tspo.errors import InputError
from tspo.models.regression import Predictor, Regression
from tspo.recipe import Individual


class Cart(Regression):
    """One tree, pruned of each split that explains less than the share `complexity` of the variance."""

    library = "sklearn.tree"
    cost = 0.02
    options: ClassVar[Mapping[str, Any]] = {"complexity": 0.01, "min_samples_leaf": 3}

    def train(self, table: Floats, target: Floats) -> Predictor:
        from sklearn.tree import DecisionTreeRegressor

        leaf, pruning = max(self.params["min_samples_leaf"], 1), self.params["complexity"] * target.var()
        tree = DecisionTreeRegressor(min_samples_leaf=leaf, ccp_alpha=pruning, random_state=self.seed)
        return tree.fit(table, target).predict


class EvolvedTree(Regression):
    """`penalty` is the price of a leaf, in units of log(rows)."""

    cost = 0.1
    max_rows = 2_000
    options: ClassVar[Mapping[str, Any]] = {"generations": 60, "penalty": 1.0}

    def train(self, table: Floats, target: Floats) -> Predictor:
        return evolve_tree(table, target, self.params["generations"], self.params["penalty"], self.seed)


def has_cubist() -> bool:
    return importlib.util.find_spec("cubist") is not None


class Cubist(Regression):
    """Rules, each with a linear model. The library is GPL, and so an extra."""

    library = "sklearn.base"
    cost = 0.2
    max_rows = 2_000
    options: ClassVar[Mapping[str, Any]] = {"committees": 1}

    def __init__(self, individual: Individual, seed: int) -> None:
        if not has_cubist():
            raise InputError("The model 'cubist' needs an extra. Install it with: pip install '.[cubist]'")
        super().__init__(individual, seed)

    @classmethod
    def libraries(cls, individual: Individual) -> set[str]:
        """Without the extra, the constructor says how to install it."""
        return {"cubist" if has_cubist() else cls.library}

    def train(self, table: Floats, target: Floats) -> Predictor:
        import cubist

        committees = min(max(self.params["committees"], 1), 100)
        return cubist.Cubist(n_committees=committees, random_state=self.seed).fit(table, target).predict
