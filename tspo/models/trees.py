"""These single trees and rule sets are among the learners from which Telescope* chooses."""

import importlib.util
from typing import ClassVar

from telescope_core.arrays import Floats
from telescope_core.evtree import evolve_tree
from tspo.errors import InputError
from tspo.models.base import Options, Predictor
from tspo.models.regression import Regression
from tspo.recipe import Individual


class Cart(Regression):
    """The tree is pruned of each split that explains less than the share `complexity` of the variance."""

    library = "sklearn.tree"
    cost = 0.02
    options: ClassVar[Options] = {"complexity": 0.01, "min_samples_leaf": 3}

    def train(self, table: Floats, target: Floats) -> Predictor:
        from sklearn.tree import DecisionTreeRegressor

        leaf, pruning = max(self.params["min_samples_leaf"], 1), self.params["complexity"] * target.var()
        tree = DecisionTreeRegressor(min_samples_leaf=leaf, ccp_alpha=pruning, random_state=self.seed)
        return tree.fit(table, target).predict


class EvolvedTree(Regression):
    """`penalty` is the price of a leaf, in units of log(rows)."""

    cost = 0.1
    max_rows = 2_000
    options: ClassVar[Options] = {"generations": 60, "penalty": 1.0}

    def train(self, table: Floats, target: Floats) -> Predictor:
        return evolve_tree(table, target, self.params["generations"], self.params["penalty"], self.seed)


def has_cubist() -> bool:
    return importlib.util.find_spec("cubist") is not None


class Cubist(Regression):
    """Cubist learns rules with a linear model each. Its library is under the GPL, so it is an optional extra."""

    library = "sklearn.base"
    cost = 0.2
    max_rows = 2_000
    options: ClassVar[Options] = {"committees": 1}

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
