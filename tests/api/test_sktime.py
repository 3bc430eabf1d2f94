import numpy as np
import pandas as pd
import pytest
from constructed import dated, noise, seasonal

import tspo

pytest.importorskip("sktime")

from sktime.utils import check_estimator

from tspo.sktime import TspoForecaster


@pytest.mark.filterwarnings("ignore")
def test_the_forecaster_passes_sktimes_checks():
    results = check_estimator(TspoForecaster(method="snaive"), verbose=False)
    assert len(results) > 50
    assert {name: result for name, result in results.items() if result != "PASSED"} == {}


def test_the_forecaster_gives_tspos_forecast_and_intervals():
    series = seasonal().to_period()
    expected = tspo.search(series, horizon=3, generations=0, space="fast").forecast
    forecaster = TspoForecaster(generations=0, space="fast").fit(series, fh=[1, 3])
    assert list(forecaster.predict()) == list(expected["forecast"].iloc[[0, 2]])
    assert np.array_equal(forecaster.predict_interval(coverage=0.8), expected[["lo_80", "hi_80"]].iloc[[0, 2]])


def test_the_forecaster_uses_the_future_of_x():
    promo = dated(np.random.default_rng(0).random(210) < 0.3, "D").to_frame("promo")
    sales = 100 + 20 * promo["promo"] + 0.5 * noise(210)
    forecaster = TspoForecaster(method="telescope").fit(sales[:200], promo[:200])
    assert forecaster.predict(range(1, 11), promo[200:]).to_numpy() == pytest.approx(sales[200:].to_numpy(), abs=2)


@pytest.mark.parametrize("missing", [0, 7, 19])
def test_a_missing_value_under_a_range_index_does_not_move_the_forecast(missing):
    series = pd.Series(np.tile([10.0, 20, 30, 40], 5))
    series[missing] = np.nan
    forecaster = TspoForecaster(method="naive").fit(series)
    assert forecaster.predict([1]).to_dict() == {20: 30 if missing == 19 else 40}
