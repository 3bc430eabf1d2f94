"""Where a library is not what we need: a deprecated booster, wrong fitted values, Sundays as holidays."""

from itertools import islice
from types import SimpleNamespace

import holidays
import numpy as np
import pytest
import xgboost
from constructed import airline, noise, wave
from numpy.testing import assert_allclose

import tspo
from tspo.models.linear import boosting_rounds
from tspo.models.statistical import Theta
from tspo.recipe import Individual


def rows():
    table = np.random.default_rng(0).random((101, 4)) * [1, 1, 1, 0]
    table[:, 1] += table[:, 0]
    return table - table.mean(axis=0), table @ [0.2, 0.1, -0.3, 0] + 0.05 * noise(101)


@pytest.mark.parametrize("loss", ["squared", "absolute"])
@pytest.mark.parametrize(("rounds", "rate"), [(1, 0.3), (10, 1.0), (80, 0.1)])
def test_the_linear_booster_agrees_with_xgboosts(loss, rounds, rate):
    table, target = rows()
    settings = {"booster": "gblinear", "updater": "coord_descent", "eta": rate, "objective": f"reg:{loss}error"}
    settings["base_score"] = float(target.mean() if loss == "squared" else np.median(target))
    try:
        theirs = xgboost.train(settings | {"verbosity": 0}, xgboost.DMatrix(table, target), rounds)
    except xgboost.core.XGBoostError:
        pytest.skip("this XGBoost has no linear booster")
    ours = next(islice(boosting_rounds(table, target, rate, loss), rounds - 1, None))
    assert_allclose(ours(table), theirs.predict(xgboost.DMatrix(table)), atol=1e-5)


def test_the_linear_booster_ends_at_least_squares():
    table, target = rows()
    line = next(islice(boosting_rounds(table, target, 1.0), 200, None))
    assert_allclose(line.coefficients, np.linalg.lstsq(table, target - target.mean())[0], atol=1e-9)


def test_telescope_forecasts_without_xgboost(monkeypatch):
    monkeypatch.delattr(xgboost, "train")
    series = airline()
    forecast = tspo.forecast(series[:-12], 12)
    assert np.abs(forecast["forecast"] / series[-12:] - 1).mean() < 0.06
    assert forecast.attrs["notices"] == []


@pytest.mark.parametrize("level", [0, 100])
def test_thetas_fitted_values_hold_the_season_whether_added_or_multiplied(level):
    values = level + 10 * wave(101, 12) + noise(101)
    theta = Theta(Individual("theta"), 0)
    theta.fit(SimpleNamespace(values=values, cycle=12), 1)
    assert np.std((theta.in_sample(values) - values)[2:]) < 1.2


def test_sundays_are_no_holidays_in_sweden():
    assert len(holidays.country_holidays("SE", years=2024)) < 20
