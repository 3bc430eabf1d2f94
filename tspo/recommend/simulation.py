"""This module simulates fitted ETS and ARIMA models, because statsforecast's simulation reseeds numpy globally."""

from typing import Any

import numpy as np

from telescope_core.arrays import Floats


def simulate_ets(fitted: Any, length: int, random: np.random.Generator) -> Floats:
    """`fitted` is an AutoETS with no trend or an additive one."""
    model = fitted.model_
    error, trend, season = model["components"][:3]
    alpha, beta, gamma, phi = np.where(np.isnan(model["par"][:4]), [0, 0, 0, 1], model["par"][:4])
    level, *rest = model["states"][-1]
    slope = rest.pop(0) if trend != "N" else 0.0
    # The state holds the latest season first.
    seasons = rest[::-1] if season != "N" else [0.0]
    path = np.empty(length)
    for step, shock in enumerate(random.normal(0, np.sqrt(model["sigma2"]), length)):
        base, factor = level + phi * slope, seasons.pop(0)
        mean = base * factor if season == "M" else base + factor
        surprise = shock * mean if error == "M" else shock
        path[step] = mean + surprise
        adjusted, seasonal = (shock * base, shock * factor) if season == "M" else (surprise, surprise)
        level, slope = base + alpha * adjusted, phi * slope + beta * adjusted
        seasons.append(factor + gamma * seasonal)
    return path


def simulate_arima(fitted: Any, length: int, random: np.random.Generator) -> Floats:
    """`fitted` is an AutoARIMA. A future is its forecast, plus shocks that pass through its polynomials."""
    from scipy.signal import lfilter

    model = fitted.model_["model"]
    autoregressive = np.convolve(np.r_[1, -model["phi"]], np.r_[1, -model["delta"]])
    shocks = random.normal(0, np.sqrt(fitted.model_["sigma2"]), length)
    return fitted.predict(length)["mean"] + lfilter(np.r_[1, model["theta"]], autoregressive, shocks)
