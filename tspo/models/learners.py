"""The regressors. Each trains on one thread."""

from collections.abc import Mapping
from itertools import islice
from typing import Any, ClassVar

import numpy as np

from telescope_core.arrays import Floats
from tspo.models import predictors
from tspo.models.linear_booster import boosting_rounds
from tspo.models.regression import Predictor, Regression
from tspo.recipe import Individual

LOSSES = ("squared", "absolute")


class Ridge(Regression):
    """`alpha` is relative to the features' variance. The "absolute" loss reweights the rows a few times."""

    library = "sklearn.linear_model"
    cost = 0.02
    linear = True
    many_outputs = True
    max_rows = 3_000
    options: ClassVar[Mapping[str, Any]] = {"alpha": 0.01, "loss": LOSSES}
    REWEIGHTINGS = 3

    def train(self, table: Floats, target: Floats) -> Predictor:
        weights = np.ones(len(table))
        line = self._solve(table, target, weights)
        for _ in range(self.REWEIGHTINGS if self.params["loss"] == "absolute" else 0):
            errors = np.abs(line(table) - target).reshape(len(table), -1).mean(axis=1)
            weights = 1 / np.maximum(errors, 0.3 * errors.mean() + 1e-12)
            line = self._solve(table, target, weights / weights.mean())
        return line

    def _solve(self, table: Floats, target: Floats, weights: Floats) -> predictors.Linear:
        from sklearn.linear_model import ridge_regression

        centre, middle, root = weights @ table / len(table), weights @ target / len(table), np.sqrt(weights)
        rows = (table - centre) * root[:, None]
        spread = np.sqrt(np.einsum("ij,ij->j", rows, rows)) + 1e-9
        coefficients = ridge_regression(
            rows / spread, ((target - middle).T * root).T, self.params["alpha"], solver="cholesky", check_input=False
        )
        coefficients = (coefficients / spread).T
        return predictors.Linear(coefficients, middle - centre @ coefficients)


class Xgboost(Regression):
    """XGBoost's trees. The booster "gblinear", which stored recipes name, needs no XGBoost."""

    library = "xgboost"
    cost = 0.15
    max_rows = 6_000
    options: ClassVar[Mapping[str, Any]] = {
        "booster": ("gbtree", "gblinear"),
        "rounds": 80,
        "learning_rate": 0.1,
        "max_depth": 5,
        "min_child_weight": 5,
        "colsample_bytree": 0.8,
        "loss": LOSSES,
    }

    @classmethod
    def libraries(cls, individual: Individual) -> set[str]:
        return set() if dict(individual.params).get("booster") == "gblinear" else {cls.library}

    def train(self, table: Floats, target: Floats) -> Predictor:
        if self.params["booster"] == "gblinear":
            # Centred columns converge in far fewer rounds.
            centre = table.mean(axis=0)
            lines = boosting_rounds(table - centre, target, self.params["learning_rate"], self.params["loss"])
            return predictors.Shifted(next(islice(lines, max(self.params["rounds"] - 1, 0), None)), centre)
        import xgboost

        settings = {
            "eta": self.params["learning_rate"],
            "objective": f"reg:{self.params['loss']}error",
            "max_bin": 64,
            "nthread": 1,
            "seed": self.seed,
            "verbosity": 0,
        }
        settings |= {name: self.params[name] for name in ("max_depth", "min_child_weight", "colsample_bytree")}
        data = xgboost.DMatrix(table, target, nthread=1)
        return predictors.Booster(xgboost.train(settings, data, self.params["rounds"]), False)


class RandomForest(Regression):
    library = "sklearn.ensemble"
    cost = 0.3
    many_outputs = True
    max_rows = 2_000
    options: ClassVar[Mapping[str, Any]] = {"n_estimators": 40, "min_samples_leaf": 3, "max_features": 0.4}

    def train(self, table: Floats, target: Floats) -> Predictor:
        from sklearn.ensemble import RandomForestRegressor

        forest = RandomForestRegressor(**self.params, random_state=self.seed).fit(table, target)
        return predictors.Trees([each.tree_ for each in forest.estimators_])


class QuantileForest(Regression):
    library = "quantile_forest"
    cost = 0.4
    max_rows = 2_000
    options: ClassVar[Mapping[str, Any]] = {**RandomForest.options, "default_quantiles": 0.5}

    def train(self, table: Floats, target: Floats) -> Predictor:
        from quantile_forest import RandomForestQuantileRegressor

        return RandomForestQuantileRegressor(**self.params, random_state=self.seed).fit(table, target).predict


class Catboost(Regression):
    library = "catboost"
    cost = 0.3
    options: ClassVar[Mapping[str, Any]] = {"iterations": 100, "learning_rate": 0.1, "depth": 4, "loss": LOSSES}

    def train(self, table: Floats, target: Floats) -> Predictor:
        from catboost import CatBoostRegressor

        settings = {name: value for name, value in self.params.items() if name != "loss"}
        model = CatBoostRegressor(
            **settings,
            loss_function={"squared": "RMSE", "absolute": "MAE"}[self.params["loss"]],
            bootstrap_type="No",
            border_count=32,
            random_seed=self.seed,
            thread_count=1,
            allow_writing_files=False,
            logging_level="Silent",
        )
        return predictors.Catboost(model.fit(table, target))


class Network(Regression):
    """A feed-forward network of `layers` hidden layers, each `width` wide."""

    library = "sklearn.neural_network"
    cost = 0.3
    many_outputs = True
    max_rows = 2_000
    options: ClassVar[Mapping[str, Any]] = {"layers": 1, "width": 32, "activation": ("relu", "tanh"), "alpha": 0.01}

    def train(self, table: Floats, target: Floats) -> Predictor:
        from sklearn.neural_network import MLPRegressor

        network = MLPRegressor(
            hidden_layer_sizes=(self.params["width"],) * self.params["layers"],
            activation=self.params["activation"],
            alpha=self.params["alpha"],
            solver="lbfgs",
            max_iter=100,
            random_state=self.seed,
        )
        centre = table.mean(axis=0)
        network.fit(table - centre, target)
        return predictors.Shifted(predictors.Layers(network.coefs_, network.intercepts_, network.activation), centre)


class Svr(Regression):
    library = "sklearn.svm"
    cost = 0.1
    max_rows = 1_500
    options: ClassVar[Mapping[str, Any]] = {"C": 1.0, "epsilon": 0.02}

    def train(self, table: Floats, target: Floats) -> Predictor:
        from sklearn.svm import SVR

        gamma = 1 / (table.shape[1] * table.var())
        fitted = SVR(**self.params, gamma=gamma, max_iter=20_000).fit(table, target)
        return predictors.Kernel(fitted.support_vectors_, fitted.dual_coef_[0], fitted.intercept_[0], gamma)


class Neighbours(Regression):
    """The median of what followed the most similar past rows."""

    cost = 0.03
    many_outputs = True
    max_rows = 12_000
    options: ClassVar[Mapping[str, Any]] = {"n_neighbors": 10}

    def train(self, table: Floats, target: Floats) -> Predictor:
        count = min(self.params["n_neighbors"], max(len(table) // 2, 1))
        return predictors.Continuations(table, (table**2).sum(axis=1), target, count)


class OwnLearner(Regression):
    """A user's scikit-learn regressor."""

    library = "sklearn.base"
    cost = 0.2

    def __init__(self, individual: Individual, seed: int, estimator: Any) -> None:
        super().__init__(individual, seed)
        self._estimator = estimator

    def train(self, table: Floats, target: Floats) -> Predictor:
        from sklearn.base import clone

        estimator = clone(self._estimator).set_params(**self.params)
        unseeded = [k for k, value in estimator.get_params().items() if k.endswith("random_state") and value is None]
        estimator.set_params(**dict.fromkeys(unseeded, self.seed)).fit(table, target)
        return lambda rows: np.ravel(estimator.predict(rows))
