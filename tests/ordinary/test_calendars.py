"""What the calendars of the holidays library lack, and what global learners make of them and of events."""

import holidays
import numpy as np
import pandas as pd
import pytest
from constructed import recipe
from shops import daily, miss, noisy, said

import tspo
from tspo.preparation.stages.calendar.almanac import nearest_holidays


def shops(values):
    return pd.concat(pd.DataFrame({"unique_id": name, "ds": each.index, "y": each}) for name, each in values.items())


def learner(folder, model, **params):
    return recipe(folder, [{"model": model, "features": ["lags", "means"], "params": params}], diagnose=True)


@pytest.mark.parametrize(
    ("code", "year", "words"),
    [
        ("GB", 2023, "lacks Easter Monday"),
        ("CH", 2023, "lacks Good Friday"),
        ("CA", 2023, "Thanksgiving"),
        ("ES", 2006, "few or no holidays for 2006"),
        ("GB-ENG", 2023, None),
        ("US", 2023, None),
        ("DE", 2023, None),
    ],
)
def test_a_calendar_says_what_it_lacks(code, year, words):
    notices = said(tspo.forecast(noisy(daily(f"{year}-01-01", f"{year}-03-31")), 7, "snaive", holidays=code))
    assert words in notices if words else "The calendar" not in notices


@pytest.mark.parametrize("weekend", [0.0, 0.3])
def test_a_working_weekend_is_a_working_day(weekend):
    days, china = pd.date_range("2021", "2024-02-29"), holidays.country_holidays("CN", years=range(2021, 2025))
    truth = pd.Series([500.0 if china.is_working_day(day) else 500 * weekend for day in days.date], days)
    table = tspo.forecast(noisy(truth)[:"2024-01-31"], 29, holidays="CN")
    assert table["forecast"][["2024-02-03", "2024-02-04", "2024-02-18"]].tolist() == pytest.approx(
        [500 * weekend, 500, 500], abs=50
    )


def test_a_holiday_whose_date_is_estimated_is_the_same_holiday():
    turkey = holidays.country_holidays("TR", years=[2020, 2040], language="en_US")
    dates = [min(day for day in turkey.get_named("Eid al-Fitr") if day.year == year) for year in (2020, 2040)]
    assert ["estimated" in turkey[each] for each in dates] == [False, True]
    days = np.array(dates, dtype="M8[D]").view(np.int64)
    assert len(set(nearest_holidays("TR", days, days)[0][1])) == 1


def test_a_global_learner_heeds_an_event_of_one_series(tmp_path):
    truth = pd.Series(100.0, pd.date_range("2024", periods=206))
    concerts = truth.index[[17, 40, 58, 81, 99, 118, 131, 150, 177, 190, 202]]
    busy = truth * (1 + truth.index.isin(concerts))
    past = shops({name: noisy(busy if name == "a" else truth, seed=ord(name))[:200] for name in "abc"})
    events = pd.DataFrame({"name": "concert", "start": concerts, "id": "a"})
    table = learner(tmp_path, "global-xgboost", rows=2000, loss="absolute").refit(past, events=events).predict()
    assert miss(table[table["unique_id"] == "a"], busy) < 0.05
    assert miss(table[table["unique_id"] == "b"], truth) < 0.05


def test_rare_huge_orders_do_not_blow_up_a_poisson_learner(tmp_path):
    rng, days = np.random.default_rng(14), pd.date_range("2024", periods=120)
    past = shops({it: pd.Series(rng.poisson(0.1, 120) * np.ceil(rng.lognormal(0, 4, 120)), days) for it in "abcd"})
    settings = {"rows": 6000, "iterations": 60, "learning_rate": 0.2, "depth": 7, "loss": "poisson"}
    assert learner(tmp_path, "global-catboost", **settings).refit(past).predict()["forecast"].max() < 50
