"""The published Telescope forecasts the trend with ARIMA."""

from typing import Any

import numpy as np

from telescope_core.arrays import Floats


def fit_trend(trend: Floats) -> Any:
    """Fit a non-seasonal automatic ARIMA to a trend that is not constant."""
    from pmdarima import auto_arima

    return auto_arima(trend, seasonal=False, error_action="ignore", suppress_warnings=True)


def forecast_trend(model: Any, trend: Floats, horizon: int) -> Floats:
    """Continue `trend`, which may run on past the values that `model` was fitted to."""
    return np.asarray(model.arima_res_.apply(trend).forecast(horizon))
