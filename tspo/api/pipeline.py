"""The pipeline that users hold."""

from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from tspo.api.options import read_data, whole_number, with_bounds
from tspo.explaining.parts import explain
from tspo.forecasting import storage
from tspo.forecasting.collection import CollectionForecaster
from tspo.forecasting.columns import Numbers
from tspo.forecasting.refitting import refit, warn_of_drift
from tspo.paths.tables import sample, total
from tspo.pipeline.words import distinct_lines


class Pipeline:
    """Forecasts one series or many. Get one from `tspo.search` or `tspo.load`; the constructor is not public."""

    def __init__(self, forecaster: CollectionForecaster) -> None:
        self._forecaster = forecaster

    def predict(
        self, horizon: int | None = None, future: Any = None, *, level: Numbers = None, quantile: Numbers = None
    ) -> pd.DataFrame:
        """`forecast`, `lo_` and `hi_` for each level, and `q_` for each quantile, indexed by time.

        `unique_id` comes first for several series. What is not given is as in the search. `future`, a frame or a path,
        replaces the covariates' future. Notices are in `.attrs["notices"]`.
        """
        columns = self._forecaster.columns.changed(level, quantile)
        return self._forecaster.table(self._forecaster.forecasts(horizon, future), columns)

    def total(
        self, horizon: int | None = None, future: Any = None, *, level: Numbers = None, quantile: Numbers = None
    ) -> pd.DataFrame:
        """The sum over the horizon: a row for each series, with the columns of `predict`, indexed by the first step.

        `forecast` is the sum of the steps' forecasts. The other columns are quantiles of the sums of paths.
        """
        columns = self._forecaster.columns.changed(level, quantile)
        return total(self._forecaster, self._forecaster.forecasts(horizon, future), columns)

    def sample(self, horizon: int | None = None, n: int = 1000, seed: int = 0, *, future: Any = None) -> pd.DataFrame:
        """`n` possible futures, indexed like a forecast, in the columns `path_0`, `path_1` and so on.

        Each step has the forecast's quantiles, and the steps err together as they did on the folds. A hierarchy's paths
        add up; those of other series are independent of each other.
        """
        count, seed = whole_number("n", n, 1), whole_number("seed", seed, 0)
        return sample(self._forecaster, self._forecaster.forecasts(horizon, future), count, seed)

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
        refitted = refit(stored, read_data(series, stored.reading(options)))
        warn_of_drift(stored, refitted)
        return Pipeline(refitted)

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


def forecaster_of(pipeline: Pipeline) -> CollectionForecaster:
    """This is for tspo's own use. As a method of `Pipeline` it would be public."""
    return pipeline._forecaster


def restore(plain: dict[str, Any]) -> Pipeline:
    """Every pickle names this function as `tspo._restore`, so it must stay reachable there for ever."""
    return Pipeline(storage.from_plain(plain))


restore.__module__, restore.__qualname__, restore.__name__ = "tspo", "_restore", "_restore"
