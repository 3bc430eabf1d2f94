import pandas as pd
import pytest


def table(stamps, name="date"):
    stamps = stamps.split("|") if isinstance(stamps, str) else stamps
    return f"{name};y\n" + "".join(f"{stamp};{number}.5\n" for number, stamp in enumerate(stamps))


@pytest.mark.parametrize(
    ("stamps", "frequency", "following"),
    [
        ("2020-01-30|2020-01-31|2020-02-01", "D", "2020-02-02"),
        ("2020/1/9|2020/1/10|2020/1/11", "D", "2020-01-12"),
        ("30/01/2020|31/01/2020|01/02/2020", "D", "2020-02-02"),
        ("1/30/20|1/31/20|2/1/20", "D", "2020-02-02"),
        (
            "01/01/2020|02/01/2020|03/01/2020|04/01/2020|05/01/2020|06/01/2020|07/01/2020|08/01/2020|09/01/2020|"
            "10/01/2020|11/01/2020|12/01/2020|01/01/2021",
            "MS",
            "2021-02-01",
        ),
        ("01/11/2020|01/12/2020|01/01/2021", "MS", "2021-02-01"),
        ("01.02.2020|02.02.2020|03.02.2020", "D", "2020-02-04"),
        ("Jan 30, 2020|Jan 31, 2020|Feb 1, 2020", "D", "2020-02-02"),
        ("Thursday, January 30th 2020|Friday, January 31st 2020|Saturday, February 1st 2020", "D", "2020-02-02"),
        ("30-Jan-20|31-Jan-20|01-Feb-20", "D", "2020-02-02"),
        ("30JAN2020|31JAN2020|01FEB2020", "D", "2020-02-02"),
        ("Februar 2020|März 2020|April 2020", "MS", "2020-05-01"),
        ("juin 2020|juil. 2020|août 2020", "MS", "2020-09-01"),
        ("1 de diciembre de 2020|1 de enero de 2021|1 de febrero de 2021", "MS", "2021-03-01"),
        ("mag 2020|giu 2020|lug 2020", "MS", "2020-08-01"),
        ("2020 NOV|2020 DEC|2021 JAN", "MS", "2021-02-01"),
        ("Nov-99|Dec-99|Jan-00", "MS", "2000-02-01"),
        ("Nov-68|Dec-68|Jan-69", "MS", "1969-02-01"),
        ("2020-11|2020-12|2021-01", "MS", "2021-02-01"),
        ("2010-11|2011-12|2012-13", "YS", "2013-01-01"),
        ("11/2020|12/2020|1/2021", "MS", "2021-02-01"),
        ("11.2020|12.2020|01.2021", "MS", "2021-02-01"),
        ("2020M11|2020M12|2021M01", "MS", "2021-02-01"),
        ("2020MM11|2020MM12|2021MM01", "MS", "2021-02-01"),
        ('="2020-01-30"|="2020-01-31"|="2020-02-01"', "D", "2020-02-02"),
        ("2020.09|2020.1|2020.11|2020.12", "MS", "2021-01-01"),
        ("2020年11月|2020年12月|2021年1月", "MS", "2021-02-01"),
        ("202011|202012|202101", "MS", "2021-02-01"),
        ("20200130|20200131|20200201", "D", "2020-02-02"),
        ("2020013122|2020013123|2020020100", "h", "2020-02-01T01:00:00"),
        ("20200131T2200|20200131T2300|20200201T0000", "h", "2020-02-01T01:00:00"),
        ("2018|2019|2020", "YS", "2021-01-01"),
        ("2010|2015|2020", "5YS", "2025-01-01"),
        ("2020Q3|2020 Q4|2021-Q1", "QS", "2021-04-01"),
        ("Q3 2020|Q4 2020|Q1 2021", "QS", "2021-04-01"),
        ("3Q20|4Q20|1Q21", "QS", "2021-04-01"),
        ("3. Quartal 2020|4. Quartal 2020|1. Quartal 2021", "QS", "2021-04-01"),
        ("2020 II|2020 III|2020 IV|2021 I", "QS", "2021-04-01"),
        ("2020H1|2020H2|2021H1", "2QS", "2021-07-01"),
        ("2020-W52|2020-W53|2021-W01", "W-MON", "2021-01-11"),
        ("2020-01-05 - 2020-01-11|2020-01-12 - 2020-01-18|2020-01-19 - 2020-01-25", "W-SUN", "2020-01-26"),
        ("1960.833|1960.917|1961", "MS", "1961-02-01"),
        ("1960.875|1960.958|1961.042", "MS", "1961-02-01"),
        ("43860|43861|43862", "D", "2020-02-02"),
        ("43860.25|43860.5|43860.75", "6h", "2020-01-31T00:00:00"),
        ("1600000000|1600000060|1600000120", "min", "2020-09-13T12:29:40+00:00"),
        ("1577836800000|1577923200000|1578009600000", "D", "2020-01-04"),
        ("1659-01-01|1659-02-01|1659-03-01", "MS", "1659-04-01"),
        ("2260|2261|2262", "YS", "2263-01-01"),
        ("1/13/2020 11:00 AM|1/13/2020 12:00 PM|1/13/2020 1:00 PM", "h", "2020-01-13T14:00:00"),
        ("2020-01-01 23:00|2020-01-01 24:00|2020-01-02 01:00", "h", "2020-01-02T02:00:00"),
        ("2020-01-01 05|2020-01-01 06|2020-01-01 07", "h", "2020-01-01T08:00:00"),
        ("2020-01-01T00:00:00.25|2020-01-01T00:00:00.5|2020-01-01T00:00:00.750", "250ms", "2020-01-01T00:00:01.000"),
        ("2020-01-01T00:00Z|2020-01-01T01:00Z|2020-01-01T02:00Z", "h", "2020-01-01T03:00:00+00:00"),
        ("2020-01-01 00:00-0330|2020-01-01 01:00-0330|2020-01-01 02:00-0330", "h", "2020-01-01T03:00:00-03:30"),
        ("2021-10-31T02:00+02:00|2021-10-31T02:00+01:00|2021-10-31T03:00+01:00", "h", "2021-10-31T04:00:00+01:00"),
        ("2021-03-13 00:00-05:00|2021-03-14 00:00-05:00|2021-03-15 00:00-04:00", "D", "2021-03-16"),
        (
            "Wed Jan 15 10:00:00 UTC 2020|Wed Jan 15 11:00:00 UTC 2020|Wed Jan 15 12:00:00 UTC 2020",
            "h",
            "2020-01-15T13:00:00+00:00",
        ),
    ],
)
def test_dates_are_read_in_their_form(read, stamps, frequency, following):
    series = read(table(stamps))
    count = len(stamps.split("|"))
    assert (series.grid.frequency, series.grid.labels(count, count + 1), len(series)) == (frequency, [following], count)
    assert series.grid.index(count, count + 1)[0].isoformat().startswith(following[:19])


def test_an_order_that_nothing_settles_is_refused_with_the_option(read, refusal):
    text = table("01/02/2020|01/03/2020|01/04/2020")
    assert "--date-format '%d/%m/%Y' or --date-format '%m/%d/%Y'" in refusal(text)
    assert read(text, date_format="%d/%m/%Y").grid.frequency == "MS"
    assert read(text, date_format="mm/dd/yyyy").grid.frequency == "D"
    assert read(text, frequency="MS").grid.labels(0, 1) == ["2020-02-01"]


def test_mixed_orders_are_refused(refusal):
    assert "mix day first ('13/01/2020') with month first" in refusal(table("13/01/2020|01/14/2020|15/01/2020"))


def test_a_format_reads_what_nothing_else_would(read, refusal):
    text = table("day 030 of 2020|day 031 of 2020|day 032 of 2020")
    assert "--date-format" in refusal(text)
    assert read(text, date_format="day %j of %Y").grid.labels(2, 3) == ["2020-02-01"]
    assert "does not match --date-format" in refusal(table("2020-01-01|2020-01-02|2020-01-03"), date_format="%d/%m/%Y")


def test_days_without_a_year_are_not_taken_for_years(read):
    series = read(table("29-Jan|30-Jan|31-Jan|01-Feb"))
    assert series.grid.frequency is None
    assert "row order" in series.notices[0]


@pytest.mark.parametrize("row", [0, 5, 11])
@pytest.mark.parametrize("slip", ["2020-02-30", "2o20-01-06"])
def test_a_bad_date_is_reported_with_its_row(read, row, slip):
    stamps = list(pd.date_range("2020-01-01", periods=12).strftime("%Y-%m-%d"))
    stamps[row] = slip
    assert any(slip in notice and f"row {row + 2}" in notice for notice in read(table(stamps)).notices)


def test_of_stacked_frequencies_the_finest_is_read(read):
    series = read(table("2019|2020|2020 Q1|2020 Q2|2020 JAN|2020 FEB|2020 MAR"))
    assert series.values.tolist() == [4.5, 5.5, 6.5]
    assert "4 longer ones" in series.notices[0]


def test_values_that_look_like_years_or_serials_stay_values(read, refusal):
    assert read("y\n2001\n2002\n2003\n").grid.frequency is None
    assert "--value-column" in refusal("a,b\n45000,1.5\n43100,2.5\n47250,3.5\n44000,1.5\n")


def test_a_run_of_unknown_dates_at_the_end_is_no_footer(refusal):
    stamps = [f"2020-01-{day}" for day in range(10, 20)] + [f"{day} Foo 2020" for day in range(20, 26)]
    assert "These are not dates: '20 Foo 2020' in row 12" in refusal(table(stamps))


def test_a_53rd_week_that_iso_lacks_means_weeks_from_sunday(read):
    grid = read("year,week,y\n2014,52,1\n2014,53,2\n2015,1,3\n").grid
    assert grid.labels(0, 3) == ["2014-12-21", "2014-12-28", "2015-01-04"]
