"""Fiscal and school years, the periods of accounting systems, and the years of an era."""

import numpy as np
import pandas as pd
import pytest

from tspo.reading.options import ReadOptions
from tspo.reading.updating import read_update

VALUES = (500 + np.arange(36) * 7 % 41).tolist()
NAMES = {
    "2021-22": lambda year: f"{year}-{year - 1999}",
    "2021/22": lambda year: f"{year}/{year - 1999}",
    "2021/2022": lambda year: f"{year}/{year + 1}",
    "21/22": lambda year: f"{year - 2000}/{year - 1999}",
    "FY22": lambda year: f"FY{year - 1999}",
    "FY 2022": lambda year: f"FY {year + 1}",
    "FY2021-22": lambda year: f"FY{year}-{year - 1999}",
}


def lines(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def beside(years, months):
    return lines(["Year", "Month", "Sales"], *((years[k // 12], months[k % 12], VALUES[k]) for k in range(36)))


def newest_first(years, months):
    header, *rows = beside(years, months).splitlines(keepends=True)
    return header + "".join(rows[::-1])


LAYOUTS = {
    "beside": beside,
    "newest first": newest_first,
    "once a year": lambda years, months: lines(
        ["FY", "Month", "Sales"], *(("" if k % 12 else years[k // 12], months[k % 12], VALUES[k]) for k in range(36))
    ),
    "months across": lambda years, months: lines(
        ["", *months, "Total"], *([years[k], *VALUES[12 * k :][:12], 6000] for k in (2, 1, 0))
    ),
    "years across": lambda years, months: lines(["Month", *years], *([months[k], *VALUES[k::12]] for k in range(12))),
    "one cell": lambda years, months: lines(
        ["Period", "Sales"], *((f"{months[k % 12]} {years[k // 12]}", VALUES[k]) for k in range(36))
    ),
    "two headers": lambda years, months: lines(
        ["", *("" if k % 12 else years[k // 12] for k in range(36))], ["Item", *months * 3], ["Sales", *VALUES]
    ),
    "pivot": lambda years, months: lines(
        ["Row Labels", "Sales"],
        *(row for k in range(3) for row in [(years[k], 6000), *zip(months, VALUES[12 * k :])]),
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("name", "start"), [*zip(NAMES, [4, 7, 9, 4, 10, 2, 12])])
def test_a_fiscal_year_may_start_in_any_month(read, layout, name, start):
    months = [f"{each:%b}" for each in pd.date_range(f"2021-{start}", periods=12, freq="MS")]
    series = read(LAYOUTS[layout]([NAMES[name](year) for year in (2021, 2022, 2023)], months))
    assert (series.values.tolist(), series.grid.labels(0, 1)) == (VALUES, [f"2021-{start:02}-01"])
    assert any("Each year was read as starting in" in each for each in series.notices)


@pytest.mark.parametrize(("heading", "start", "first"), [("Year", 4, 2021), ("FY", 4, 2021), ("Fiscal Year", 10, 2020)])
def test_a_plain_year_that_changes_in_another_month_than_january_is_fiscal(read, heading, start, first):
    text = beside([2021, 2022, 2023], np.roll(range(1, 13), 1 - start)).replace("Year", heading)
    series = read(text)
    assert (series.values.tolist(), series.grid.labels(0, 1)) == (VALUES, [f"{first}-{start:02}-01"])


def test_a_series_that_starts_late_each_calendar_year_has_no_fiscal_years(read_all):
    rows = [(id_, year, m, m) for id_, first in (("a", 4), ("b", 1)) for year in (2021, 2022) for m in range(first, 13)]
    _, b = read_all(lines(["unique_id", "year", "month", "y"], *rows)).series
    assert b.values.tolist() == [*range(1, 13)] * 2


@pytest.mark.parametrize(
    ("header", "form", "frequency"),
    [
        ("FY,Month", "{0},{1:%b-%y}", "MS"),
        ("FY,Month,Day", "{0},{1:%b},{1.day}", "D"),
        ("Season,Week", "{0},{1:%V}", "W-MON"),
        ("FY,Quarter", "{0},{1:%b}-{2:%b}", "QS"),
    ],
)
def test_a_fiscal_year_may_stand_beside_other_fields(read, header, form, frequency):
    times = pd.date_range("2021-04", "2023-03-31", freq=frequency)
    cells = [form.format(NAMES["2021/22"](it.year - (it.month < 4)), it, it + pd.Timedelta("70D")) for it in times]
    series = read(lines([header, "y"], *zip(cells, range(1000))))
    assert (series.values.tolist(), series.grid.labels(0, 1)) == ([*range(len(times))], [f"{times[0]:%Y-%m-%d}"])


def test_a_school_year_leaves_gaps_in_the_summer_and_may_be_incomplete_at_both_ends(read):
    months = ["Sep", "Oct", "Nov", "Dec", "Jan", "Feb", "Mar", "Apr", "May", "Jun"]
    across = lines(["School year", *months], ["2010-11", *[""] * 5, *range(5)], ["2011-12", *range(5, 13), "", ""])
    cells = [(year, month) for year in ("2010-11", "2011-12") for month in months][5:18]
    for text in (across, lines(["School year", "Month", "Pupils"], *((*it, k) for k, it in enumerate(cells)))):
        series = read(text)
        np.testing.assert_array_equal(series.values, [*range(5), np.nan, np.nan, *range(5, 13)])
        assert series.grid.labels(0, 1) == ["2011-02-01"]


def test_months_in_no_order_are_refused_and_read_once_they_are_sorted(read, refusal):
    months = [f"{each:%b}" for each in pd.date_range("2021-04", periods=12, freq="MS")]
    years = ["2021/22", "2022/23", "2023/24"]
    assert "in the order in which they come" in refusal(beside(years, sorted(months)))
    assert read(beside(years, months)).values.tolist() == VALUES


def test_an_update_knows_in_which_month_the_year_starts(read_all, write):
    header, *rows = beside(["FY22", "FY23", "FY24"], np.roll(range(1, 13), -9)).splitlines(keepends=True)
    collection = read_all(header + "".join(rows[:25]))
    for row in rows[25:29]:
        collection, _ = read_update(write(header + row), ReadOptions(), collection)
    assert collection.series[0].values.tolist() == VALUES[:29]


@pytest.mark.parametrize(
    "name", [*NAMES.values(), lambda year: f"R{year - 2018}", lambda year: f"令和{year - 2018}年度"]
)
def test_whole_fiscal_years_are_a_yearly_series(read, name):
    series = read(lines(["Year", "Sales"], *((name(year), year) for year in range(2024, 2020, -1))))
    assert (series.values.tolist(), series.grid.frequency) == ([2021, 2022, 2023, 2024], "YS")


@pytest.mark.parametrize("form", ["{0}-{1} Q{2}", "Q{2} FY{1}", "FY{1},Q{2}"])
def test_fiscal_quarters_follow_each_other(read, form):
    rows = [(form.format(2021 + k // 4, 22 + k // 4, k % 4 + 1), k) for k in range(12)]
    series = read(lines(["Year", "Quarter", "Sales"][-form.count(",") - 2 :], *rows[::-1]))
    assert (series.values.tolist(), series.grid.frequency) == ([*range(12)], "QS")


SAP = ["{1:03}.{0}", "{0}{1:03}", "{0}.{1:03}", "{0}/{1:03}", "{1:03}/{0}", "K4/{1:03}.{0}", "{0}-P{1:02}", "{1}.{0}"]


@pytest.mark.parametrize("last", [12, 16])
@pytest.mark.parametrize("form", [*SAP, "{0};{1:03}"])
def test_accounting_periods_are_months_and_special_periods_are_left_out(read, form, last):
    heading = "Fiscal Year;Posting period" if ";" in form else "Fiscal year/period"
    cells = [(year, period) for year in (2020, 2021, 2022) for period in range(1, last + 1)]
    rows = [f"{form.format(*it)};{VALUES[(it[0] - 2020) * 12 + it[1] - 1] if it[1] < 13 else 1},00\n" for it in cells]
    series = read(f"{heading};Amount\n" + "".join(rows[::-1]))
    assert (series.values.tolist(), series.grid.labels(0, 2)) == (VALUES, ["2020-01-01", "2020-02-01"])
    assert any("closing entries" in each for each in series.notices) == (last > 12)


def test_periods_may_run_across_and_days_of_the_year_stay_days(read):
    across = lines(["Account", *(f"{k % 12 + 1:03}.{2021 + k // 12}" for k in range(36))], ["Sales", *VALUES])
    assert read(across).values.tolist() == VALUES
    assert read(lines(["date", "y"], *((2021001 + k, k) for k in range(12)))).grid.frequency == "D"
    assert read(lines(["period", "y"], *((2021001 + k, k) for k in range(12)))).grid.frequency == "MS"


ERAS = [
    "{e}{y}.{m}.{d}",
    "{e}{y:02}/{m:02}/{d:02}",
    "{k}{g}年{m}月{d}日",
    "{k}{g}年{m}月{d}日(水)",
    "{k} {y}年 {m}月 {d}日",
]


@pytest.mark.parametrize("encoding", ["utf-8", "cp932"])
@pytest.mark.parametrize("form", [*ERAS, "{k}{g}年{m}月", "{e}{y}.{m}", "{k}{g}年{m}月{d}日 9:30", "wide"])
def test_the_years_of_an_era_run_on_into_the_next(read, form, encoding):
    is_daily = "{d" in form or form == "wide"
    times = pd.date_range("2019-04-15", periods=36) if is_daily else pd.date_range("2018-01", periods=36, freq="MS")
    cells = []
    for time in times:
        e, k, y = ("H", "平成", time.year - 1988) if time < pd.Timestamp("2019-05") else ("R", "令和", time.year - 2018)
        cell = (ERAS[2] if form == "wide" else form).format(
            e=e, k=k, y=y, g="元" if y == 1 else y, m=time.month, d=time.day
        )
        cells.append(cell.translate({ord("0") + k: 0xFF10 + k for k in range(10)}) if form == "wide" else cell)
    series = read(lines(["日付", "売上"], *[*zip(cells, VALUES)][::-1]).encode(encoding))
    assert (series.values.tolist(), series.grid.labels(0, 1)[0][:10]) == (VALUES, f"{times[0]:%Y-%m-%d}")
