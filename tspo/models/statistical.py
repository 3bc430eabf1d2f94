"""These models wrap statsforecast's, and the trend ARIMA of Telescope as it was published."""

from typing import Any, ClassVar

import numpy as np

from telescope_core.arrays import Floats
from telescope_core.trend import fit_trend, forecast_trend
from tspo.features.table import features_of, time_columns
from tspo.models.base import Model, Options
from tspo.models.level import MIN_LENGTH, theta_weight
from tspo.preparation.component import Component

# Their cost grows steeply with the length of the season, so a longer one is left to a decomposition.
MAX_SEASON = 24


class Statistical(Model):
    library = "statsforecast.models"

    def history(self, past: Component) -> int:
        return 1_000 if self._season(past) == 1 else 360

    def build(self, season: int) -> Any:
        raise NotImplementedError

    def fit(self, past: Component, horizon: int) -> None:
        self._positive = past.values.min() > 0
        self._fitted: Any = self.build(self._season(past)).fit(past.values) if len(past.values) >= MIN_LENGTH else None

    def forecast_one(self, past: Component, horizon: int) -> Floats:
        if self._fitted is None:
            return np.full(horizon, past.values[-1])
        if self._positive and past.values.min() <= 0:
            # The fitted form may be multiplicative, which these later values rule out.
            return self.build(self._season(past)).forecast(past.values, horizon)["mean"]
        return self._fitted.forward(past.values, horizon)["mean"]

    def in_sample(self, values: Floats) -> Floats:
        """Return the one-step forecasts of the values that it was fitted to."""
        return self._fitted.predict_in_sample()["fitted"]

    @staticmethod
    def _season(past: Component) -> int:
        return past.cycle if past.cycle <= MAX_SEASON and len(past.values) >= 2 * past.cycle else 1


def estimates(model: Model | None) -> Any:
    """Return the fitted statsforecast model inside, or None if the past was too short or too plain for one."""
    return model._fitted if isinstance(model, Statistical) else None


class Ets(Statistical):
    cost = 0.08
    options: ClassVar[Options] = {"trend": ("auto", "none", "damped")}

    def build(self, season: int) -> Any:
        from statsforecast.models import AutoETS

        form, damped = {"auto": ("ZZZ", None), "none": ("ZNZ", None), "damped": ("ZAZ", True)}[self.params["trend"]]
        return AutoETS(season, model=form, damped=damped)

    def fit(self, past: Component, horizon: int) -> None:
        # A damped trend has five parameters, and statsforecast refuses to fit them to fewer than ten points.
        if len(past.values) <= MIN_LENGTH + 3 and self.params["trend"] == "damped":
            self.params["trend"] = "auto"
        super().fit(past, horizon)


class EtsForm(Statistical):
    """The trend and the season are given, as FFORMS needs. AICc only chooses between additive and multiplicative."""

    cost = 0.02
    options: ClassVar[Options] = {"trend": ("none", "linear", "damped"), "seasonal": True}
    # statsforecast refuses a trend or a season with fewer values than its parameters and this many more.
    SPARE = 9

    def build(self, season: int, multiplies: bool = False) -> Any:
        from statsforecast.models import AutoETS

        trend = "N" if self.params["trend"] == "none" else "A"
        form = f"M{trend}M" if multiplies else f"Z{trend}{'A' if season > 1 and self.params['seasonal'] else 'N'}"
        return AutoETS(season, model=form, damped=self.params["trend"] == "damped")

    def fit(self, past: Component, horizon: int) -> None:
        length, season = len(past.values), self._season(past)
        if season == 1 or length < season + self.SPARE:
            self.params["seasonal"] = False
        if length < self.SPARE + (self.params["trend"] == "damped"):
            self.params["trend"] = "none"
        super().fit(past, horizon)
        if self.params["seasonal"] and self._positive:
            other = self.build(season, multiplies=True).fit(past.values)
            self._fitted = min(self._fitted, other, key=lambda each: each.model_["aicc"])


class Theta(Statistical):
    cost = 0.02
    options: ClassVar[Options] = {"form": ("standard", "dynamic", "auto")}

    def build(self, season: int) -> Any:
        from statsforecast.models import AutoTheta

        return AutoTheta(season, model={"auto": None, "standard": "STM", "dynamic": "DOTM"}[self.params["form"]])

    def in_sample(self, values: Floats) -> Floats:
        state = self._fitted.model_
        if state.get("decomposition_type") != "additive":
            return super().in_sample(values)
        # statsforecast leaves an additive season out of its fitted values, so they are computed anew here.
        ahead = state["seas_forecast"]["mean"]
        season = ahead[np.arange(-len(values), 0) % len(ahead)]
        return self.build(1).forecast(values - season, 1, fitted=True)["fitted"] + season


class Ces(Statistical):
    cost = 0.01

    def build(self, season: int) -> Any:
        from statsforecast.models import AutoCES

        return AutoCES(season)


class Arima(Statistical):
    """The orders up to `max_order` are compared by their conditional fit, which is several times as fast."""

    cost = 0.3
    takes_covariates = True
    options: ClassVar[Options] = {"max_order": 3}

    def history(self, past: Component) -> int:
        return 500 if self._season(past) == 1 else 200

    def build(self, season: int) -> Any:
        from statsforecast.models import AutoARIMA

        order = self.params["max_order"]
        start = min(order, 2)
        limits = {"max_p": order, "max_q": order, "start_p": start, "start_q": start, "max_P": 1, "max_Q": 1}
        return AutoARIMA(season_length=season, approximation=True, **limits)

    def fit(self, past: Component, horizon: int) -> None:
        self._features = [each for each in features_of(self.individual.features, past) if each.startswith("covariate")]
        table = time_columns(self._features, past, past.start, 0)
        # ARIMA refuses a column that is constant, or that repeats the others.
        self._columns: list[int] = []
        for index in range(table.shape[1] if len(table) >= 4 * MIN_LENGTH else 0):
            if np.linalg.matrix_rank(np.diff(table[:, [*self._columns, index]], axis=0)) > len(self._columns):
                self._columns.append(index)
        if self._columns:
            self._fitted = self.build(self._season(past)).fit(past.values, table[:, self._columns])
        else:
            super().fit(past, horizon)

    def forecast_one(self, past: Component, horizon: int) -> Floats:
        if not self._columns:
            return super().forecast_one(past, horizon)
        table = time_columns(self._features, past, past.start, horizon)[:, self._columns]
        return self._fitted.forward(past.values, horizon, X=table[:-horizon], X_future=table[-horizon:])["mean"]


class PlainArima(Arima):
    """This automatic ARIMA has no seasonal terms, and with `stationary` it takes no differences either."""

    cost = 0.15
    options: ClassVar[Options] = {**Arima.options, "stationary": False}

    def build(self, season: int) -> Any:
        model = super().build(1)
        model.stationary = self.params["stationary"]
        return model


class Croston(Model):
    library = "statsforecast.models"
    max_history = 1_000

    def forecast_one(self, past: Component, horizon: int) -> Floats:
        from statsforecast.models import CrostonClassic

        return CrostonClassic().forecast(past.values, horizon)["mean"]


class Smoothing(Model):
    """This is `Level` by statsforecast's ETS and Theta. The recipes of earlier releases name it."""

    library = "statsforecast.models"
    cost = 0.05
    max_history = 1_000

    def fit(self, past: Component, horizon: int) -> None:
        self._ets, self._theta = Ets(self.individual, self.seed), Theta(self.individual, self.seed)
        self._theta_weight = 0.5
        for model in (self._ets, self._theta):
            model.fit(past, horizon)
        if len(past.values) >= MIN_LENGTH:
            errors = (each.in_sample(past.values) - past.values for each in (self._ets, self._theta))
            self._theta_weight = theta_weight(past, *errors)

    def forecast_one(self, past: Component, horizon: int) -> Floats:
        ets = self._ets.forecast_one(past, horizon)
        return ets + self._theta_weight * (self._theta.forecast_one(past, horizon) - ets)


class TrendArima(Model):
    """This is pmdarima's non-seasonal automatic ARIMA."""

    library = "pmdarima"
    cost = 2.0
    max_history = 1_000

    def fit(self, past: Component, horizon: int) -> None:
        self._fitted = fit_trend(past.values) if len(past.values) >= MIN_LENGTH else None

    def forecast_one(self, past: Component, horizon: int) -> Floats:
        if self._fitted is None:
            return np.full(horizon, past.values[-1])
        return forecast_trend(self._fitted, past.values, horizon)
