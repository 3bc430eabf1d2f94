"""Each model has a name. Stored recipes hold these names, so none may change or go."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from tspo.errors import InputError
from tspo.features.constructed.grammar import is_constructed, parse, parts_of
from tspo.features.constructed.own import PREFIX
from tspo.models import (
    across,
    baselines,
    boosting,
    global_learners,
    learners,
    level,
    pretrained,
    statistical,
    survey,
    telescope_2017,
    trees,
)
from tspo.models.base import Model
from tspo.recipe import Individual

# A user's own estimators and features are kept by name.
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
    "ets-theta": level.Level,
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
    boosting.NAME: boosting.Boosting,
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
        model: Model = learners.OwnLearner(individual, seed, own[individual.model])
    else:
        model = model_class(individual.model, own)(individual, seed)
    model.own = {name: own[name] for name in own_features(individual) if name in own}
    return model


@lru_cache(maxsize=256)
def own_features(individual: Individual) -> frozenset[str]:
    """Name the user's functions that the individual reads, as `OwnModels` holds them."""
    parts = (part for each in individual.features if is_constructed(each) for part in parts_of(parse(each)))
    return frozenset(PREFIX + part[1] for part in parts if part[0] == "own")


def learns_across(name: str) -> bool:
    return name in MODELS and MODELS[name].learns_across
