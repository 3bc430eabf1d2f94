"""The pipeline that users hold."""

import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from tspo.api.options import read_for, rereadable, whole_number, with_bounds
from tspo.api.updates import update_pipeline
from tspo.errors import TspoWarning
from tspo.explaining.parts import explain
from tspo.forecasting import storage
from tspo.forecasting.collection import CollectionForecaster
from tspo.forecasting.columns import Numbers
from tspo.forecasting.finishing import Forecast
from tspo.forecasting.refitting import refit, warn_of_drift
from tspo.operating.orders import order
from tspo.operating.overriding import with_overrides
from tspo.operating.updating import scores_of
from tspo.paths.tables import sample, total
from tspo.pipeline.words import distinct_lines
from tspo.series import check_horizon
from tspo.storage.files import read_json
from tspo.storage.pickles import FORMAT_VERSION, file_of, read_pickle


class Pipeline:
    """Forecasts one series or many. Get one from `tspo.search` or `tspo.load`; the constructor is not public."""

    def __init__(self, forecaster: CollectionForecaster) -> None:
        self._forecaster = forecaster

    def predict(
        self,
        horizon: int | None = None,
        future: Any = None,
        *,
        level: Numbers = None,
        quantile: Numbers = None,
        overrides: Any = None,
    ) -> pd.DataFrame:
        """`forecast`, `lo_` and `hi_` for each level, and `q_` for each quantile, indexed by time.

        `unique_id` comes first for several series. What is not given is as in the search. `future`, a frame or a path,
        replaces the covariates' future. `overrides`, a table of `ds` and `value` or `factor`, sets or scales steps.
        Notices are in `.attrs["notices"]`.
        """
        columns = self._forecaster.columns.changed(level, quantile)
        return self._forecaster.table(self._forecasts(horizon, future, overrides), columns)

    def total(
        self,
        horizon: int | None = None,
        future: Any = None,
        *,
        level: Numbers = None,
        quantile: Numbers = None,
        overrides: Any = None,
    ) -> pd.DataFrame:
        """The sum over the horizon: a row for each series, with the columns of `predict`, indexed by the first step.

        `forecast` is the sum of the steps' forecasts. The other columns are quantiles of the sums of paths.
        """
        columns = self._forecaster.columns.changed(level, quantile)
        return total(self._forecaster, self._forecasts(horizon, future, overrides), columns)

    def sample(
        self, horizon: int | None = None, n: int = 1000, seed: int = 0, *, future: Any = None, overrides: Any = None
    ) -> pd.DataFrame:
        """`n` possible futures, indexed like a forecast, in the columns `path_0`, `path_1` and so on.

        Each step has the forecast's quantiles, and the steps err together as they did on the folds. A hierarchy's paths
        add up; those of other series are independent of each other.
        """
        count, seed = whole_number("n", n, 1), whole_number("seed", seed, 0)
        return sample(self._forecaster, self._forecasts(horizon, future, overrides), count, seed)

    def explain(self, horizon: int | None = None, future: Any = None) -> pd.DataFrame:
        """The forecast in parts that add up to it, indexed like it and in the series' units.

        They are `trend`, `season_<period>` for each season, a column for each covariate, `holidays`, `events` and
        `other`.
        """
        return explain(self._forecaster, horizon, future)

    def refit(self, series: Any, **options: Any) -> "Pipeline":
        """The same recipes fitted to other data, as a new pipeline.

        `options` are those of `tspo.forecast` for a series. It warns when this pipeline's error on the points that are
        new is far above what it expected.
        """
        stored = with_bounds(self._forecaster, options)
        refitted = refit(stored, read_for(stored, rereadable(series), options)[0])
        warn_of_drift(stored, refitted)
        return Pipeline(refitted)

    def update(self, series: Any = None, *, overrides: Any = None, **options: Any) -> "Pipeline":
        """A new pipeline that has taken in `series`: the new rows, or all of them again.

        It scores the earlier forecasts, lets the weights and the intervals follow their errors, and refits. It keeps
        `overrides` for its forecasts, and scores them later. `options` are `future`, `events` and those of reading.
        """
        updated, notices = update_pipeline(self._forecaster, series, overrides, options)
        for notice in notices:
            warnings.warn(notice, TspoWarning, stacklevel=2)
        return Pipeline(updated)

    @property
    def scores(self) -> pd.DataFrame:
        """As `tspo.score`, over the forecasts that updates have reached, with each series' `alarm` and its `reason`."""
        return scores_of(self._forecaster)

    def order(self, items: Any, *, future: Any = None, overrides: Any = None) -> pd.DataFrame:
        """A row for each of the `items`, a frame or a path: `unique_id`, `demand`, `safety_stock` and `order`.

        Items have `unique_id`, `lead_time` in steps and `service_level`; optionally `review`, `on_hand`, `on_order`
        and `pack`. The order lifts the stock to that quantile of the total over lead time and review, in whole packs.
        """
        return order(self._forecaster, items, future, overrides)

    def _forecasts(self, horizon: int | None, future: Any, overrides: Any) -> list[Forecast]:
        steps = None if horizon is None else check_horizon(horizon)
        return with_overrides(self._forecaster, overrides, steps).forecasts(steps, future)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a pickle; or the recipes alone, without data or fitted state, if the name ends in .json."""
        storage.save(self._forecaster, Path(path))

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (storage.to_plain(self._forecaster),)

    def __repr__(self) -> str:
        if self._forecaster.many:
            return f"<tspo.Pipeline for {len(self._forecaster.plans)} series>"
        ensemble = self._forecaster.plans[None].ensemble
        members = (
            f"  {weight:4.0%} {line}" for line, weight in zip(distinct_lines(ensemble.recipes), ensemble.weights)
        )
        return "\n".join([f"<tspo.Pipeline for {self._forecaster.plans[None].horizon} steps", *members]) + ">"


def load(path: str | PathLike[str], models: Mapping[str, Any] | None = None, *, features: Any = None) -> Pipeline:
    """A stored pipeline: a pickle, ready to predict; or a .json recipe, which may need your `models` and `features`.

    A pickle can run code, so load only those that you trust. A recipe cannot.
    """
    path = file_of(Path(path))
    if path.suffix.lower() != ".json":
        return restore(read_pickle(path))
    # Only a recipe needs these, and they bring DEAP with them.
    from tspo.evolution.space.choosing import own_functions
    from tspo.evolution.space.file import own_estimators

    own = {**own_estimators(models), **own_functions(features)}
    return Pipeline(storage.recipes_from_plain(read_json(path, FORMAT_VERSION), own, path))


def forecaster_of(pipeline: Pipeline) -> CollectionForecaster:
    """This is for tspo's own use. As a method of `Pipeline` it would be public."""
    return pipeline._forecaster


def restore(plain: dict[str, Any]) -> Pipeline:
    """Every pickle names this function as `tspo._restore`, so it must stay reachable there for ever."""
    return Pipeline(storage.from_plain(plain))


restore.__module__, restore.__qualname__, restore.__name__ = "tspo", "_restore", "_restore"
