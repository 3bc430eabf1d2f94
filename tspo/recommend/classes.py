"""Each of FFORMS's classes of model is a recipe. Stored recommenders hold these names, so none may change or go."""

from collections.abc import Mapping
from typing import Any

from telescope_core.stl import DRIFTING
from tspo.preparation.workbench import Workbench, cycle_of
from tspo.recipe import Individual, Recipe, Scheme, params

# The features need Holt's trend, which needs this many values; Holt-Winters needs as many beyond one cycle.
MIN_LENGTH = 9


def _model(name: str, **settings: Any) -> Individual:
    return Individual(name, params=params(settings))


PLAIN: Mapping[str, Individual] = {
    "white-noise": _model("mean"),
    "arma": _model("plain-arima", stationary=True),
    "arima": _model("plain-arima"),
    "drift": _model("drift"),
    "random-walk": _model("naive"),
    "theta": _model("theta"),
    "ets-level": _model("ets-form", trend="none", seasonal=False),
    "ets-trend": _model("ets-form", trend="linear", seasonal=False),
    "ets-damped": _model("ets-form", trend="damped", seasonal=False),
}
SEASONAL: Mapping[str, Individual] = {
    "stl-ar": _model("autoregression"),
    "ets-trend-season": _model("ets-form", trend="linear"),
    "ets-damped-season": _model("ets-form", trend="damped"),
    "ets-season": _model("ets-form", trend="none"),
    "sarima": _model("arima"),
    "snaive": _model("snaive"),
}


def class_names(period: int) -> tuple[str, ...]:
    return (*PLAIN, *SEASONAL) if period > 1 else tuple(PLAIN)


def class_recipe(name: str, period: int) -> Recipe:
    individual = {**PLAIN, **SEASONAL}[name]
    if name == "stl-ar":
        scheme = Scheme(decomposition="stl", settings=params({"span": DRIFTING}), periods=(period,))
        return Recipe(scheme, (individual, Individual("continued")))
    return Recipe(Scheme(periods=(period,)), (individual,))


def period_of(bench: Workbench, stop: int, given: tuple[int, ...] | None = None) -> int:
    """Return the user's period, else the calendar's shortest, else the series' own. Too short a series has 1."""
    grid = bench.series.grid
    if given is None and grid.clock == "months":
        given = tuple(map(round, grid.natural_periods)) or (1,)
    period = min(given) if given else cycle_of(bench.series, bench.periods(stop), stop)
    return period if stop >= period + max(period + 1, MIN_LENGTH) else 1
