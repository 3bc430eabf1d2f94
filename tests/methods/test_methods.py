import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tspo
from tspo.methods.registry import METHODS
from tspo.preparation.workbench import Workbench
from tspo.series import TimeSeries

NAMES = [
    *("telescope", "telescope-paper", "telescope-2017", "telescope-star", "fforms", "fforms-combined"),
    *("naive", "snaive", "theta", "ets", "arima", "tbats", "ann", "xgboost", "random-forest", "svr", "hybrid"),
]


@pytest.fixture(scope="module")
def airline_mape(airline):
    """The 2017 paper's split: 115 months, then 29."""
    found = {}

    def mape(method):
        if method not in found:
            table = tspo.backtest(airline, method, horizon=29, folds=1)
            assert table["cutoff"].iloc[0] == pd.Timestamp("1958-07-01")
            found[method] = 100 * np.mean(np.abs(table["forecast"] / table["actual"] - 1))
        return found[method]

    return mape


@pytest.mark.parametrize("method", NAMES)
def test_every_method_forecasts_the_airline_split(airline_mape, method):
    assert airline_mape(method) < 30


def test_arima_lands_near_the_paper_and_telescope_beats_it(airline_mape):
    assert airline_mape("arima") == pytest.approx(6.255, abs=0.5)
    assert airline_mape("telescope-paper") < airline_mape("arima")


def test_an_unknown_method_lists_the_known_ones():
    with pytest.raises(tspo.InputError, match="no method 'prophet'") as refusal:
        tspo.forecast([1, 2, 3, 4], method="prophet")
    assert all(name in str(refusal.value) for name in NAMES)


@pytest.mark.parametrize("method", ["ets:mine.npz", "fforms:"])
def test_only_a_recommender_takes_a_file(method):
    with pytest.raises(tspo.InputError, match="take a file"):
        tspo.forecast([1, 2, 3, 4], method=method)


@pytest.mark.parametrize("method", NAMES)
@pytest.mark.parametrize("values", [[5.0] * 30, [3.0, 1.0, 2.0, 4.0]], ids=["constant", "short"])
def test_every_method_copes_with_a_plain_series(method, values):
    forecast = tspo.forecast(values, 3, method)["forecast"]
    assert forecast.between(min(values) - np.ptp(values) - 1e-9, max(values) + 2 * np.ptp(values) + 1e-9).all()


@pytest.mark.parametrize("method", NAMES)
def test_no_method_chooses_by_the_future(monthly, method):
    values = monthly(0, 72).to_numpy()
    benches = Workbench(TimeSeries(values)), Workbench(TimeSeries(np.r_[values[:60], 1e4 * np.arange(12)]))
    first, second = (METHODS[method](bench, 60, 12, print) for bench in benches)
    assert first == second


def test_a_season_too_long_for_ets_is_kept():
    wave = 10 + np.sin(2 * np.pi * np.arange(336) / 48)
    noisy = wave[:288] + np.random.default_rng(0).normal(0, 0.05, 288)
    assert tspo.forecast(noisy, 48, "ets")["forecast"].to_numpy() == pytest.approx(wave[288:], abs=0.15)


@pytest.fixture(scope="module")
def autoscaling():
    return runpy.run_path(str(Path(__file__).parents[2] / "examples" / "autoscaling.py"))


def test_elasticity_follows_its_definition(autoscaling):
    assert autoscaling["elasticity"](np.array([2, 4, 5, 1]), np.array([2, 2, 6, 1])) == pytest.approx((50, 17.5))


def test_scaling_by_forecast_beats_reacting(autoscaling):
    load = autoscaling["workload"]().iloc[: 22 * 96]
    demand = autoscaling["servers"](load.iloc[-96:])
    reacting, planning = (
        autoscaling["elasticity"](demand, autoscaling[name](load, 21 * 96)) for name in ("reactive", "proactive")
    )
    assert np.less(planning, reacting).all()
