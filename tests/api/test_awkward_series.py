"""Series that trip other tools, through `forecast` and through `search`."""

import numpy as np
import pandas as pd
import pytest
from constructed import dated, noise, seasonal

import tspo


@pytest.fixture(params=["forecast", "search"])
def run(request):
    def search(series, **options):
        return tspo.search(series, generations=1, population=3, space="fast", **options).forecast

    return tspo.forecast if request.param == "forecast" else search


def notices(table):
    return " ".join(table.attrs["notices"])


@pytest.mark.parametrize("value", [7.5, 0.0])
def test_a_constant_stays_that_constant(run, value):
    assert (run(dated([value] * 50)).to_numpy() == value).all()


@pytest.mark.parametrize("length", [3, 4, 7, 8, 9, 10, 20])
def test_a_very_short_series_gets_a_simple_forecast_and_a_notice(run, length):
    table = run(dated(50 + noise(length)), horizon=3)
    assert table["forecast"].to_numpy() == pytest.approx(50, abs=4)
    assert (table["lo_80"] < table["hi_80"]).all()
    assert "too little to validate" in notices(table)


@pytest.mark.parametrize("values", [[1.0], [1.0, 2.0], [np.nan] * 20])
def test_too_few_values_get_a_message_with_the_number_needed(run, values):
    with pytest.raises(tspo.InputError, match="at least 3"):
        run(dated(values))


def test_a_line_continues(run):
    table = run(dated(5 + 2 * np.arange(60)), horizon=24)
    assert table["forecast"].to_numpy() == pytest.approx(5 + 2 * np.arange(60, 84), rel=0.01)


def test_a_series_that_was_never_negative_stops_at_zero_unless_told(run):
    falling = dated(121 - 2 * np.arange(60) + 0.2 * noise(60))
    table = run(falling)
    assert table.to_numpy().min() == 0
    assert "--floor none" in notices(table)
    assert run(falling, floor="none")["forecast"].iloc[-1] < -5


@pytest.mark.parametrize("seed", range(3))
def test_mostly_zeros_give_about_the_mean_rate(run, seed):
    rng = np.random.default_rng(seed)
    values = (rng.random(200) < 0.1) * rng.integers(1, 5, 200)
    assert run(dated(values, "D"))["forecast"].mean() == pytest.approx(values.mean(), rel=0.5)


@pytest.mark.parametrize(("unit", "offset"), [(1, -1000), (1e10, 0), (1e-11, 0), (1, 2**26), (1, 1e12)])
def test_the_unit_and_the_sign_cost_no_accuracy(run, unit, offset):
    series = seasonal(108).round()
    plain, moved = (run(series[:96] * a + b)["forecast"].to_numpy() for a, b in ((1, 0), (unit, offset)))
    errors = [np.abs(each - series[96:].to_numpy()).mean() for each in (plain, (moved - offset) / unit)]
    assert errors[1] < 1.25 * errors[0]


@pytest.mark.parametrize("seed", range(4))
def test_erratic_positive_months_do_not_explode(run, seed):
    values = np.exp(np.random.default_rng(seed).uniform(0, np.log(500), 24))
    table = run(dated(values))
    assert table["forecast"].max() < 500
    assert table.to_numpy().max() < 2_500


def test_a_spike_is_not_continued(run):
    values = 100 + noise(60)
    values[-3] = 10_000
    assert run(dated(values))["forecast"].to_numpy() == pytest.approx(100, abs=3)


def test_a_held_shift_is_continued(run):
    values = 100 + noise(60) + 50 * (np.arange(60) >= 54)
    assert run(dated(values))["forecast"].to_numpy() == pytest.approx(150, abs=10)


def test_a_horizon_longer_than_the_history_gets_a_notice(run):
    table = run(seasonal(30), horizon=50)
    assert np.isfinite(table.to_numpy()).all()
    assert (len(table), "longer than the history" in notices(table)) == (50, True)


@pytest.mark.parametrize(("where", "value"), [(slice(30, 60), np.nan), (slice(0, 5), np.nan), ([10, 90], np.inf)])
def test_gaps_and_infinities_are_worked_around_with_a_notice(run, where, value):
    truth = seasonal(108)
    series = truth[:96].copy()
    series.iloc[where] = value
    table = run(series)
    assert table["forecast"].to_numpy() == pytest.approx(truth[96:].to_numpy(), rel=0.05)
    assert notices(table)


def test_the_forecast_follows_the_last_value_before_a_closing_gap(run):
    series = seasonal()
    series.iloc[-2:] = np.nan
    table = run(series)
    assert table.index[0] == series.index[-2]
    assert notices(table)


def test_every_kind_of_pandas_series_gives_the_forecast_of_floats(run):
    floats = seasonal(48).round()
    expected = run(floats)["forecast"].to_numpy()
    for series in (
        floats.to_period(),
        floats.tz_localize("Europe/Berlin"),
        floats.astype("Int64"),
        floats.astype(object),
    ):
        before = series.copy()
        assert np.array_equal(run(series)["forecast"], expected)
        pd.testing.assert_series_equal(series, before)
    assert np.array_equal(run(floats.reset_index(drop=True))["forecast"], run(floats.tolist())["forecast"])
