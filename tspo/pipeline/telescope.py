"""Telescope's two settings, and seasonal naive, as recipes."""

from telescope_core.stl import DRIFTING
from tspo.recipe import Individual, Recipe, Scheme, params


def _booster(rounds: int, learning_rate: float) -> Individual:
    settings = params({"booster": "gblinear", "rounds": rounds, "learning_rate": learning_rate})
    return Individual("xgboost", ("fourier", "season"), settings)


# One fixed season, a stiff trend that ARIMA continues, and no use for the remainder.
TELESCOPE_PAPER = Recipe(
    Scheme("boxcox", "stl", params({"grouping": "detrended", "use": "strongest", "trend_share": 0.5})),
    (Individual("trend-arima"), _booster(500, 0.1)),
)

# Every period, seasons that may drift, and the remainder kept with the trend, because it holds the current level.
TELESCOPE = Recipe(
    Scheme("boxcox", "stl", params({"span": DRIFTING, "shrink": True}), despike=True, diagnose=True),
    (Individual("ets-theta"), _booster(10, 1.0)),
)

SEASONAL_NAIVE = Recipe(Scheme(regress=False), (Individual("snaive"),))
