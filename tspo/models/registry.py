"""Each model has a name. Stored recipes hold these names, so none may change or go."""

from collections.abc import Mapping
from typing import Any

from tspo.errors import InputError
from tspo.models import (
    across,
    baselines,
    global_learners,
    learners,
    pretrained,
    statistical,
    survey,
    telescope_2017,
    trees,
)
from tspo.models.base import Model
from tspo.recipe import Individual

# A user's own estimators are kept by name.
OwnModels = Mapping[str, Any]

MODELS: Mapping[str, type[Model]] = {
    "naive": baselines.Naive,
    "drift": baselines.Drift,
    "snaive": baselines.SeasonalNaive,
    "seasonal-median": baselines.SeasonalMedian,
    "continued": baselines.ContinuedSeason,
    "reversion": baselines.Reversion,
    "ets": statistical.Ets,
    "theta": statistical.Theta,
    "ces": statistical.Ces,
    "arima": statistical.Arima,
    "croston": statistical.Croston,
    "smoothing": statistical.Smoothing,
    "trend-arima": statistical.TrendArima,
    "mean": baselines.Mean,
    "autoregression": baselines.Autoregression,
    "ets-form": statistical.EtsForm,
    "plain-arima": statistical.PlainArima,
    "tbats": survey.Tbats,
    "nnetar": survey.Nnetar,
    "telescope-2017": telescope_2017.Telescope2017,
    "ridge": learners.Ridge,
    "xgboost": learners.Xgboost,
    "random-forest": learners.RandomForest,
    "quantile-forest": learners.QuantileForest,
    "catboost": learners.Catboost,
    "network": learners.FeedForward,
    "svr": learners.Svr,
    "neighbours": learners.Neighbours,
    "across": across.Across,
    "global-xgboost": global_learners.GlobalXgboost,
    "global-catboost": global_learners.GlobalCatboost,
    "global-ridge": global_learners.GlobalRidge,
    "cart": trees.Cart,
    "evtree": trees.EvolvedTree,
    "cubist": trees.Cubist,
    pretrained.NAME: pretrained.Pretrained,
}


def model_class(name: str, own: OwnModels) -> type[Model]:
    if name in own:
        return learners.OwnLearner
    if name not in MODELS:
        raise InputError(
            f"The model {name!r} is not built in and was not given. From Python, pass it as "
            f"models={{{name!r}: (estimator, ranges)}}; the built-in models are {', '.join(MODELS)}."
        )
    return MODELS[name]


def make_model(individual: Individual, seed: int, own: OwnModels) -> Model:
    if individual.model in own:
        return learners.OwnLearner(individual, seed, own[individual.model])
    return model_class(individual.model, own)(individual, seed)


def learns_across(name: str) -> bool:
    return name in MODELS and MODELS[name].learns_across
