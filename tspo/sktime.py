"""This module makes tspo a forecaster for sktime's pipelines and evaluation."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd

import tspo
from tspo.api.forecasting import pipeline_by_method

try:
    from sktime.forecasting.base import BaseForecaster
except ImportError:
    raise ImportError('tspo.sktime needs sktime. Install tspo with its extra: pip install ".[sktime]".') from None

__all__ = ["TspoForecaster"]


class TspoForecaster(BaseForecaster):
    """This forecaster fits by `tspo.search`, or by the method of `tspo.forecast` that `method` names.

    The columns of X are covariates whose future is known: give it to `predict`. `update` refits the pipeline that was
    found, without a new search.

    Parameters
    ----------
    method : str, default="search"
    generations, time_budget, space, jobs, seed, pretrained, keep_last : as in `tspo.search`

    Examples
    --------
    >>> import pandas as pd
    >>> from tspo.sktime import TspoForecaster
    >>> TspoForecaster(method="naive").fit(pd.Series([3.0, 1.0, 4.0])).predict(fh=[1, 2]).tolist()
    [4.0, 4.0]
    """

    _tags: ClassVar[dict[str, Any]] = {
        "authors": "tspo",
        "maintainers": "tspo",
        "y_inner_mtype": "pd.Series",
        "X_inner_mtype": "pd.DataFrame",
        "requires-fh-in-fit": False,
        "capability:exogenous": True,
        "capability:insample": False,
        "capability:missing_values": True,
        "capability:pred_int": True,
        "capability:pred_int:insample": False,
    }

    def __init__(
        self,
        method: str = "search",
        generations: int | None = None,
        time_budget: float | str | None = None,
        space: str = "default",
        jobs: int = 1,
        seed: int = 0,
        pretrained: str | None = "auto",
        keep_last: bool = False,
    ) -> None:
        self.method = method
        self.generations = generations
        self.time_budget = time_budget
        self.space = space
        self.jobs = jobs
        self.seed = seed
        self.pretrained = pretrained
        self.keep_last = keep_last
        super().__init__()

    def _fit(self, y: pd.Series, X: pd.DataFrame | None = None, fh: Any = None) -> "TspoForecaster":
        self._past, self._covariates = y, X
        horizon = None if fh is None else max(int(fh.to_relative(self.cutoff).to_numpy().max()), 1)
        data, options = self._data(horizon)
        if self.method == "search":
            settings = self.generations, self.time_budget, self.seed, self.jobs, self.space
            self.pipeline_ = tspo.search(data, horizon, *settings, pretrained=self.pretrained, **options).pipeline
        else:
            self.pipeline_ = pipeline_by_method(data, self.method, horizon, self.pretrained, options)
        return self

    def _update(self, y: pd.Series, X: pd.DataFrame | None = None, update_params: bool = True) -> "TspoForecaster":
        # A pipeline forecasts from the end of its data, so newer data always means a refit.
        self._past = y.combine_first(self._past)
        if X is not None and self._covariates is not None:
            self._covariates = X.combine_first(self._covariates)
        self._refit()
        return self

    def _predict(self, fh: Any, X: pd.DataFrame | None = None) -> pd.Series:
        return self._table(fh, X, [])["forecast"].rename(self._past.name)

    def _predict_interval(self, fh: Any, X: pd.DataFrame | None, coverage: list[float]) -> pd.DataFrame:
        levels = [float(np.clip(100 * each, 1, 99.999)) for each in coverage]
        table = self._table(fh, X, levels)
        intervals = table[[f"{side}_{level:g}" for level in levels for side in ("lo", "hi")]]
        return intervals.set_axis(self._get_columns(method="predict_interval", coverage=coverage), axis=1)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        return [{"method": "snaive"}, {"generations": 0, "space": "fast"}]

    def _data(self, horizon: int | None) -> tuple[Any, dict[str, Any]]:
        """Return the past and its options. Only `predict` gets the covariates' future, so their last row stands in."""
        past = self._past.loc[: self._past.last_valid_index()]
        frame = pd.DataFrame({"y": past.to_numpy(dtype=float)})
        if self._covariates is not None:
            frame = pd.concat([frame, self._numbered(self._covariates.reindex(past.index))], axis=1)
        is_dated = isinstance(past.index, pd.DatetimeIndex | pd.PeriodIndex)
        frame.index = past.index if is_dated else frame.index
        if self._covariates is None:
            return frame["y"], {"keep_last": self.keep_last}
        names = list(frame.columns[1:])
        future = frame[names].iloc[[-1] * (horizon or 48)].reset_index(drop=True)
        return frame, {"value_column": "y", "covariates": names, "future": future, "keep_last": self.keep_last}

    @staticmethod
    def _numbered(covariates: pd.DataFrame) -> pd.DataFrame:
        return covariates.set_axis([f"x{i}" for i in range(covariates.shape[1])], axis=1).reset_index(drop=True)

    def _refit(self) -> None:
        data, options = self._data(None)
        self.pipeline_ = self.pipeline_.refit(data, **options)

    def _table(self, fh: Any, X: pd.DataFrame | None, levels: list[float]) -> pd.DataFrame:
        from sktime.forecasting.base import ForecastingHorizon

        if self._past.index[-1] != self.cutoff[0]:
            # sktime's evaluation may move the cutoff back.
            self._past = self._past.loc[: self.cutoff[0]]
            self._refit()
        missing = len(self._past) - 1 - self._past.index.get_loc(self._past.last_valid_index())
        steps = fh.to_relative(self.cutoff).to_numpy() + missing
        horizon, future = int(steps.max()), None
        if self._covariates is not None:
            times = ForecastingHorizon(np.arange(1, horizon + 1) - missing, freq=fh.freq).to_absolute_index(self.cutoff)
            known = self._covariates if X is None else X.combine_first(self._covariates)[self._covariates.columns]
            future = self._numbered(known.reindex(times, method="ffill"))
        table = self.pipeline_.predict(horizon, future=future, level=levels).iloc[steps - 1]
        table.attrs = {}
        return table.set_axis(fh.to_absolute_index(self.cutoff))
