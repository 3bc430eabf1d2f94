"""Exports of analytics and monitoring tools, timetables and markets; and advice that works when it is followed."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest

from tspo.reading.options import ReadOptions
from tspo.reading.updating import read_update

USERS = (100 + np.arange(14) * 5 % 13).tolist()
VIEWS = [9 * each for each in USERS]
DAYS = [f"{each:%Y-%m-%d}" for each in pd.date_range("2024-01-01", periods=14)]
STEPS = [f"{k:04}" for k in range(14)]


def lines(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def table(header, *columns):
    return lines(header.split(","), *zip(*columns))


def said(series):
    return " ".join(series.notices)


@pytest.mark.parametrize("gap", ["", "\n", "\n\n# Start date: 20240101\n", ",\nAnother report,\n", "\nTitle\n\n"])
@pytest.mark.parametrize(("time", "times"), [("Nth day", STEPS), ("Date", DAYS)])
def test_tables_below_each_other_are_kept_apart(read, gap, time, times):
    text = gap.join(
        [
            table(f"{time},Users", times, USERS),
            table("Country,Users", ["Peru", "Chad"], [7, 5]),
            table(f"{time},30 days,7 days,Views", times, USERS, USERS, VIEWS),
        ]
    )
    assert read(text, value_column="Users").values.tolist() == read(text).values.tolist() == USERS
    assert read(text, value_column="Views").values.tolist() == VIEWS
    assert "There are 3 tables below each other. Read table 1" in said(read(text))


def test_the_notice_says_how_to_read_another_table_with_the_same_header(read, refusal, workbook):
    text = "North\n" + table("Date,Users", DAYS, USERS) + "\nSouth\n" + table("Date,Users", DAYS, VIEWS)
    book = workbook(Data=[line.split(",") for line in text.splitlines()])
    for source, options in ((text, {}), (book, {}), (book, {"sheet": "Data"})):
        first = read(source, **options)
        second = read(source, sheet=re.search("--sheet '(.*?)'", said(first))[1])
        assert (first.values.tolist(), second.values.tolist()) == (USERS, VIEWS)
    assert "the last is table 2" in refusal(text, sheet="#3")


def test_a_count_that_starts_again_under_the_same_header_is_another_table(read):
    assert read(table("Nth day,Users", STEPS, USERS) + table("Nth day,Users", STEPS, VIEWS)).values.tolist() == USERS


def test_tables_that_continue_each_other_are_joined(read, read_all):
    months = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
    by_year = "\n".join(f"Sales {year}\n" + table("Month,Sales", months, [year] * 12) for year in (2023, 2022))
    assert read(by_year).values.tolist() == [2022] * 12 + [2023] * 12
    joined = "\n".join(table("ds,unique_id,y", DAYS, id_ * 14, USERS) for id_ in "ab")
    assert [each.id for each in read_all(joined).series] == ["a", "b"]


def test_single_columns_and_tables_with_time_across_may_be_stacked_too(read):
    assert read(table("Users", USERS) + "\n" + table("Views", VIEWS), value_column="Views").values.tolist() == VIEWS
    across = "\n".join(lines([name, *DAYS], ["web", *values]) for name, values in (("Users", USERS), ("Views", VIEWS)))
    assert (read(across).values.tolist(), read(across, sheet="#2").values.tolist()) == (USERS, VIEWS)


def target(values, second=0.0, **labels):
    return {"metric": labels, "values": [[1700000000 + second + 60 * k, str(it)] for k, it in enumerate(values)]}


TARGETS = [
    target(USERS, 41.2, __name__="up", instance="a:80", job="web", code="200"),
    target(VIEWS, 12.781, __name__="up", instance="a:80", job="api", code="500"),
    target([1, "NaN", 3, "+Inf", 5, 6], 3.9, __name__="up", instance="b:80", job="web", code="200"),
]


def envelope(result):
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}, "warnings": ["a", "b"]})


@pytest.mark.parametrize("written", [envelope, json.dumps, lambda result: "\n".join(map(json.dumps, result))])
def test_each_target_of_prometheus_is_a_series(read, read_all, written):
    found = {each.id: each for each in read_all(written(TARGETS)).series}
    assert list(found) == ["a:80/200", "a:80/500", "b:80/200"]
    assert [found[id_].values.tolist() for id_ in ("a:80/200", "a:80/500")] == [USERS, VIEWS]
    np.testing.assert_array_equal(found["b:80/200"].values, [1, np.nan, 3, np.nan, 5, 6])
    assert {each.grid.frequency for each in found.values()} == {"min"}
    for options in ({"id": "api"}, {"id": "a:80/500"}, {"id_column": "job", "id": "api"}):
        assert read(written(TARGETS), **options).values.tolist() == VIEWS
    assert read(written([target(USERS)])).values.tolist() == USERS


def test_an_instant_of_prometheus_is_an_update_and_its_error_is_passed_on(read_all, refusal, write):
    instant = [{"metric": each["metric"], "value": [each["values"][-1][0] + 60, "7"]} for each in TARGETS[:2]]
    updated, _ = read_update(write(envelope(instant), "new"), ReadOptions(), read_all(envelope(TARGETS[:2])))
    assert [each.values.tolist() for each in updated.series] == [[*USERS, 7], [*VIEWS, 7]]
    assert "'too many samples'" in refusal('{"status": "error", "errorType": "execution", "error": "too many samples"}')


ODD_TIMES = {
    "no year": [f"Jan {k}" for k in range(1, 15)],
    "week": [f"Week {k}" for k in range(1, 15)],
    "own words": [f"Sprint 7.{k}" for k in range(1, 15)],
    "other calendar": [f"{k} Tishri 5784" for k in range(1, 15)],
    "months": ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec", "Jan", "Feb"],
}


@pytest.mark.parametrize("kind", ODD_TIMES)
def test_a_time_that_cannot_be_read_gets_a_notice_and_is_never_read_backward(read, refusal, kind):
    times = ODD_TIMES[kind]
    for source in (table("When,y", times, USERS), pd.Series(USERS, times)):
        assert f"such as {times[0]!r}, so the values were read in row order" in said(read(source))
    for source in (table("When,y", times[::-1], USERS[::-1]), pd.Series(USERS, times)[::-1]):
        assert "newest row seems to come first" in refusal(source)
    assert read(table("Users", USERS)).values.tolist() == USERS


def test_numbers_that_are_all_dates_in_order_look_like_time_too(refusal):
    assert "newest row" in refusal(table("When,y", [f"{k}0131" for k in range(95, 81, -1)], USERS))


def test_a_finer_time_that_cannot_be_read_gets_a_notice(read):
    text = table("Year,Date,Users", [2020 + k // 4 for k in range(14)], ODD_TIMES["own words"], USERS)
    assert "Column 'Date' holds no full dates" in said(read(text, aggregate="sum"))


def test_a_bad_first_period_or_an_empty_column_of_times_is_no_reason_to_misread_the_values(read):
    assert "'about 2020001' in row 2" in said(
        read(table("FISCPER,y", ["about 2020001", *range(2020002, 2020013)], USERS))
    )
    assert read(table("Period,Users", [""] * 14, USERS)).values.tolist() == USERS


def test_an_index_of_compact_dates_orders_the_rows(read):
    assert read(pd.Series([4, 3, 2, 1], [202402, 202401, 202312, 202311])).values.tolist() == [1, 2, 3, 4]


def advice_in(message):
    """Each option that a message spells out with its value, as keywords."""
    found = re.findall(r"--([a-z-]+) ('[^']*'|sum|\d+\w*|[A-Z]\w*|h\b)", message)
    return [{name.replace("-", "_"): shlex.split(value)[0]} for name, value in found]


def either_way(form):
    return table("When,y", [form.format(k) for k in ("01/01", "02/01", "03/01", "04/01")], USERS)


@pytest.mark.parametrize(
    "text",
    [
        *(either_way("{}/2024" + it) for it in ("", " 9:30", " 9:30 PM", "T09:30:00", " 09:30:00.000", " 09:30 UTC")),
        *(either_way(form) for form in ("Thu {}/2024", "{}/24", "{}/2024 00:00 - 01:00")),
        table("shop,Date,y", "a" * 14 + "b" * 14, DAYS * 2, USERS + VIEWS),
        lines(*zip(DAYS * 2, "a" * 14 + "b" * 14, USERS + VIEWS)),
        table("When,y", pd.date_range("2024", periods=160, freq="15min")[np.r_[0:120:4, 120:160]], range(70)),
    ],
)
def test_each_option_that_a_refusal_spells_out_gets_the_file_read(read_all, refusal, text):
    advice = advice_in(refusal(text))
    assert advice
    for options in advice:
        assert not read_all(text, **options).failed


@pytest.mark.parametrize("form", ["%V~%Y", "%Y~%W", "day %j in %Y", "%d~%m~%Y", "%Y%m%d_report"])
def test_a_form_that_is_refused_is_read_with_its_date_format(read, refusal, form):
    weeks = pd.date_range("2024-01-08", periods=14, freq="7D")
    text = table("Date,Users", weeks.strftime(form)[::-1], USERS[::-1])
    assert "--date-format" in refusal(text)
    series = read(text, date_format=form)
    assert (series.values.tolist(), series.grid.labels(0, 2)) == (USERS, ["2024-01-08", "2024-01-15"])


@pytest.mark.parametrize(("mark", "options"), [(",", {}), (" ", {}), (" ", {"date_format": "%Y-%m-%d %H:%M"})])
def test_the_hours_after_24_are_those_of_the_next_morning(read, mark, options):
    cells = [f"{day}{mark}{hour:02}:00" for day in DAYS[5:8] for hour in range(5, 29)]
    series = read(table(f"Date{mark}Time,y", cells, range(72)), **options)
    assert series.values.tolist() == [*range(72)]
    assert series.grid.labels(71, 72) == ["2024-01-09T04:00:00"]
    assert "end of its interval" not in said(series)


@pytest.mark.parametrize("options", [{}, {"timezone": "America/Chicago"}, {"stamps": "end"}])
@pytest.mark.parametrize("mark", [",", " "])
def test_the_day_on_which_the_clocks_go_back_has_an_hour_ending_at_25(read, mark, options):
    cells = [f"2024-11-0{day}{mark}{hour:02}:00" for day in (2, 3, 4) for hour in range(1, 25 + (day == 3))]
    text = table(f"Date{mark}Hour Ending,y", cells, range(73))
    assert read(text, **options).values.tolist() == [*range(73)]
    days = read(text, aggregate="sum", frequency="D", **options).values.tolist()
    assert days == [sum(range(24)), sum(range(24, 49)), sum(range(49, 73))]


HOURS = pd.date_range("2024-01-13", periods=73, freq="h")
RANGES = {
    "both dates": ("Interval", "{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M}"),
    "one date": ("Interval", "{0:%Y-%m-%d %H:%M} - {1:%H:%M}"),
    "iso": ("Interval", "{0:%Y-%m-%dT%H:%M}/{1:%Y-%m-%dT%H:%M}"),
    "beside the date": ("Date,Time", "{0:%Y-%m-%d},{0:%H:%M}-{1:%H:%M}"),
    "hours": ("Date,Hour", "{0:%Y-%m-%d},{0:%H} - {1:%H}"),
    "two columns": ("From,To", "{0:%Y-%m-%d %H:%M},{1:%Y-%m-%d %H:%M}"),
    "two clocks": ("Date,From,To", "{0:%Y-%m-%d},{0:%H:%M},{1:%H:%M}"),
}


@pytest.mark.parametrize(("stamps", "first"), [(None, "00"), ("start", "00"), ("end", "01")])
@pytest.mark.parametrize("kind", RANGES)
def test_a_range_is_stamped_at_the_edge_that_is_asked_for_and_counts_for_its_own_day(read, kind, stamps, first):
    header, form = RANGES[kind]
    text = table(f"{header},y", map(form.format, HOURS, HOURS[1:]), range(72))
    series = read(text, stamps=stamps)
    assert (series.values.tolist(), series.grid.labels(0, 1)) == ([*range(72)], [f"2024-01-13T{first}:00:00"])
    days = read(text, stamps=stamps, aggregate="sum", frequency="D")
    assert days.values.tolist() == np.arange(72).reshape(3, 24).sum(axis=1).tolist()
