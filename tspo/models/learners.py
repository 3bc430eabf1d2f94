"""The regressors, each of which trains on one thread.

A recursive forecast predicts hundreds of times, and scikit-learn's `predict` spends milliseconds on checks each time.
So several learners return a plain function of their fitted arrays.
"""

from typing import Any, ClassVar

import numpy as np

from telescope_core.arrays import Floats
from tspo.models.base import Options, Predictor
from tspo.models.linear import RIDGE_LIBRARY, Linear, fit_boosted, fit_ridge
from tspo.models.regression import Regression
from tspo.recipe import Individual

LOSSES = ("squared", "absolute")
# Distances are computed for this many rows at a time, which bounds their memory.
CHUNK = 256
# A coarse histogram of each feature makes boosted trees several times as fast.
XGBOOST_BINS, CATBOOST_BINS = 64, 32


def xgboost_settings(params: Options, loss: str, seed: int) -> dict[str, Any]:
    names = ("learning_rate", "max_depth", "min_child_weight", "colsample_bytree")
    objective = "count:poisson" if loss == "poisson" else f"reg:{loss}error"
    fixed = {"objective": objective, "max_bin": XGBOOST_BINS, "nthread": 1, "seed": seed, "verbosity": 0}
    return fixed | {name: params[name] for name in names}


def catboost_regressor(params: Options, loss: str, seed: int, **settings: Any) -> Any:
    from catboost import CatBoostRegressor

    return CatBoostRegressor(
        **{name: params[name] for name in ("iterations", "learning_rate", "depth")},
        **settings,
        loss_function={"squared": "RMSE", "absolute": "MAE", "poisson": "Poisson"}[loss],
        bootstrap_type="No",
        border_count=CATBOOST_BINS,
        random_seed=seed,
        thread_count=1,
        allow_writing_files=False,
        logging_level="Silent",
    )


class Ridge(Regression):
    library = RIDGE_LIBRARY
    cost = 0.02
    linear = True
    many_outputs = True
    max_rows = 3_000
    options: ClassVar[Options] = {"alpha": 0.01, "loss": LOSSES}

    def train(self, table: Floats, target: Floats) -> Predictor:
        return fit_ridge(table, target, self.params["alpha"], self.params["loss"])


class Xgboost(Regression):
    """The booster "gbtree" is XGBoost's. "gblinear", which stored recipes name, runs without that library."""

    library = "xgboost"
    cost = 0.15
    max_rows = 6_000
    options: ClassVar[Options] = {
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
        rounds, loss = self.params["rounds"], self.params["loss"]
        if self.params["booster"] == "gblinear":
            # Centred columns converge in far fewer rounds.
            centre = table.mean(axis=0)
            line = fit_boosted(table - centre, target, rounds, self.params["learning_rate"], loss)
            return Linear(line.coefficients, line.intercept - centre @ line.coefficients)
        import xgboost

        data = xgboost.DMatrix(table, target, nthread=1)
        booster = xgboost.train(xgboost_settings(self.params, loss, self.seed), data, rounds)
        return lambda rows: booster.inplace_predict(rows, validate_features=False)


class RandomForest(Regression):
    library = "sklearn.ensemble"
    cost = 0.3
    many_outputs = True
    max_rows = 2_000
    options: ClassVar[Options] = {"n_estimators": 40, "min_samples_leaf": 3, "max_features": 0.4}

    def train(self, table: Floats, target: Floats) -> Predictor:
        from sklearn.ensemble import RandomForestRegressor

        forest = RandomForestRegressor(**self.params, random_state=self.seed).fit(table, target)
        trees, outputs = [each.tree_ for each in forest.estimators_], target.shape[1:]

        def predict(rows: Floats) -> Floats:
            single = np.ascontiguousarray(rows, dtype=np.float32)
            return np.mean([tree.predict(single) for tree in trees], axis=0).reshape(len(rows), *outputs)

        return predict


class QuantileForest(Regression):
    library = "quantile_forest"
    cost = 0.4
    max_rows = 2_000
    options: ClassVar[Options] = {**RandomForest.options, "default_quantiles": 0.5}

    def train(self, table: Floats, target: Floats) -> Predictor:
        from quantile_forest import RandomForestQuantileRegressor

        return RandomForestQuantileRegressor(**self.params, random_state=self.seed).fit(table, target).predict


class Catboost(Regression):
    library = "catboost"
    cost = 0.3
    options: ClassVar[Options] = {"iterations": 100, "learning_rate": 0.1, "depth": 4, "loss": LOSSES}

    def train(self, table: Floats, target: Floats) -> Predictor:
        model = catboost_regressor(self.params, self.params["loss"], self.seed).fit(table, target)
        return lambda rows: model.predict(rows, thread_count=1)


class FeedForward(Regression):
    """This neural network has `layers` hidden layers of `width` units each."""

    library = "sklearn.neural_network"
    cost = 0.3
    many_outputs = True
    max_rows = 2_000
    options: ClassVar[Options] = {"layers": 1, "width": 32, "activation": ("relu", "tanh"), "alpha": 0.01}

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
        centre, outputs = table.mean(axis=0), target.shape[1:]
        network.fit(table - centre, target)
        weights, biases, is_tanh = network.coefs_, network.intercepts_, network.activation == "tanh"

        def predict(rows: Floats) -> Floats:
            units = (rows - centre) @ weights[0] + biases[0]
            for weight, bias in zip(weights[1:], biases[1:]):
                units = (np.tanh(units) if is_tanh else np.maximum(units, 0)) @ weight + bias
            return units.reshape(len(rows), *outputs)

        return predict


class Svr(Regression):
    library = "sklearn.svm"
    cost = 0.1
    max_rows = 1_500
    options: ClassVar[Options] = {"C": 1.0, "epsilon": 0.02}

    def train(self, table: Floats, target: Floats) -> Predictor:
        from sklearn.svm import SVR

        gamma = 1 / (table.shape[1] * table.var())
        fitted = SVR(**self.params, gamma=gamma, max_iter=20_000).fit(table, target)
        weights, intercept = fitted.dual_coef_[0], fitted.intercept_[0]
        return _by_distance(fitted.support_vectors_, lambda squares: np.exp(-gamma * squares) @ weights + intercept)


class Neighbours(Regression):
    """The forecast is the median of what followed the most similar past rows."""

    cost = 0.03
    many_outputs = True
    max_rows = 12_000
    options: ClassVar[Options] = {"n_neighbors": 10}

    def train(self, table: Floats, target: Floats) -> Predictor:
        count = min(self.params["n_neighbors"], max(len(table) // 2, 1))
        return _by_distance(table, lambda squares: np.median(target[squares.argpartition(count - 1)[:, :count]], 1))


def _by_distance(vectors: Floats, from_squares: Predictor) -> Predictor:
    """Make a predictor from a function of each row's squared distances to the `vectors`."""
    norms = (vectors**2).sum(axis=1)

    def predict(rows: Floats) -> Floats:
        chunks = np.split(rows, range(CHUNK, len(rows), CHUNK))
        squares = (norms - 2 * each @ vectors.T + (each**2).sum(axis=1)[:, None] for each in chunks)
        return np.concatenate([from_squares(each) for each in squares])

    return predict


class OwnLearner(Regression):
    """This trains a scikit-learn regressor that the user has passed in."""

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
