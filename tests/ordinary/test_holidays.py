import holidays
import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter
from shops import daily, monthly, noisy, office, search, worst

import tspo


def days_of(country, name, **more):
    calendar = holidays.country_holidays(country, years=range(2012, 2027), language="en_US", **more)
    return pd.DatetimeIndex(
        sorted(day for day in calendar if any(each.startswith(name) for each in calendar.get_list(day)))
    )


def around(index, days, offset=0):
    return index.normalize().isin(days + pd.Timedelta(days=offset))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("start", ["2017", "2021"])
def test_each_holiday_has_its_own_effect_and_its_own_days_around_it(start, seed):
    truth = daily(start, "2024-05-15", growth=0.5)
    friday, may = days_of("DE", "Good Friday"), days_of("DE", "Labor Day")
    for days, offset, factor in ((friday, 0, 0.2), (friday, -1, 1.8), (friday, -2, 1.3), (may, 0, 1.5)):
        truth[around(truth.index, days, offset)] *= factor
    assert worst(tspo.forecast(noisy(truth, 0.03, seed)[:"2024-03-20"], 56, holidays="DE"), truth) < 0.12


def test_a_search_knows_them_too():
    truth = daily("2021", "2024-04-10")
    truth[around(truth.index, days_of("DE", "Easter Monday"))] *= 0.2
    assert worst(search(noisy(truth)[:"2024-03-20"], 21, holidays="DE").forecast, truth) < 0.1


def test_a_holiday_never_seen_gets_the_common_effect():
    truth = daily("2023-01-10", "2023-12-31")
    truth[around(truth.index, days_of("FR", ""))] *= 0.5
    assert worst(tspo.forecast(noisy(truth)[:"2023-12-10"], 21, holidays="FR"), truth) < 0.12


def test_a_moving_week_long_feast_is_followed():
    truth = daily("2016", "2024-03-01")
    first = days_of("CN", "Chinese New Year (Spring")
    first = first[~first.isin(first + pd.Timedelta(days=1)) & ~first.year.duplicated()]
    for offset, factor in enumerate([1.4, 1.4, 0.5, 0.2, 0.2, 0.3, 0.4, 0.5, 0.7], -3):
        truth[around(truth.index, first, offset)] *= factor
    assert worst(tspo.forecast(noisy(truth)[:"2024-01-31"], 28, holidays="CN"), truth) < 0.2


@pytest.mark.parametrize("by_end", [True, False])
@pytest.mark.parametrize("day", ["MON", "WED", "SAT", "SUN"])
def test_a_week_gets_the_holidays_inside_it_however_it_is_labelled(day, by_end):
    days = pd.Series(100.0, pd.date_range("2016", "2024-07-01"))
    days[around(days.index, days_of("DE", "Ascension"))] += 400
    side = "right" if by_end else "left"
    truth = days.resample(f"W-{day}", closed=side, label=side).sum()[1:-1]
    assert worst(tspo.forecast(noisy(truth, 0.02)[:"2024-04-01"], 10, holidays="DE"), truth) < 0.08


@pytest.mark.parametrize(("stamps", "week"), [("start", "2024-05-08"), ("end", "2024-05-15")])
def test_the_user_may_say_which_end_of_a_week_its_label_is(stamps, week):
    truth = pd.Series(100.0, pd.date_range("2022", "2024-06-01", freq="W-WED"))
    events = pd.DataFrame({"name": "fair", "start": ["2023-03-01", "2024-05-10"]})
    truth["2023-03-01"] = 200
    table = tspo.forecast(noisy(truth)[:"2024-04-15"], 6, events=events, stamps=stamps)
    assert table["forecast"].idxmax() == pd.Timestamp(week)


@pytest.mark.parametrize("freq", ["MS", "ME"])
def test_a_month_gets_its_easter(freq):
    truth = monthly(132)
    truth[[pd.Timestamp(easter(year) - pd.Timedelta(days=2)).replace(day=1) for year in range(2014, 2025)]] *= 1.3
    truth.index = pd.date_range("2014", periods=132, freq=freq)
    assert worst(tspo.forecast(noisy(truth, 0.02)[:120], 6, holidays="DE"), truth) < 0.08


def test_an_office_on_a_holiday_has_its_night_load_all_day():
    truth = office("2023-01-02", "2023-10-05 23:00")
    truth[around(truth.index, days_of("DE", ""))] = 30
    assert worst(tspo.forecast(noisy(truth)[:"2023-10-01"], 72, holidays="DE"), truth) < 0.2


def test_the_weekend_is_the_country_s():
    days = pd.date_range("2021", "2023-10-10")
    is_free = days.dayofweek.isin([4, 5]) | around(days, days_of("IL", ""))
    truth = pd.Series(np.where(is_free, 30.0, 100.0), days)
    assert worst(tspo.forecast(noisy(truth)[:"2023-09-10"], 30, holidays="IL"), truth) < 0.15


@pytest.mark.parametrize("country", ["DE", "CH", "IT", "NZ"])
def test_every_subdivision_is_accepted(country):
    for part in holidays.list_supported_countries()[country]:
        for code in (f"{country}-{part}", f"{country}-{part}".lower()):
            assert len(tspo.forecast(monthly(4), 1, "naive", holidays=code)) == 1


def test_other_methods_get_holidays_by_name_too():
    truth = daily("2021", "2024-04-10")
    truth[around(truth.index, days_of("DE", "Easter Monday"))] *= 0.2
    assert worst(tspo.forecast(noisy(truth)[:"2024-03-20"], 21, "theta", holidays="DE"), truth) < 0.1
