import bz2
import calendar
import gzip
import io
import json
import lzma
import sys
import zipfile
from datetime import date

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tspo.reading.collection import read_collection

CLEAN = "date,sales\n2020-01-01,1.5\n2020-02-01,2.5\n2020-03-01,7\n2020-04-01,4\n"
ROWS = CLEAN.partition("\n")[2]
DATES, VALUES = ["2020-01-01", "2020-02-01", "2020-03-01", "2020-04-01"], [1.5, 2.5, 7, 4]
RECORDS = [{"date": day, "sales": value} for day, value in zip(DATES, VALUES)]


def zipped(text):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("data.csv", text)
    return buffer.getvalue()


def lines(header, row):
    return header + "\n" + "".join(row.format(d=d, v=v, n=n) + "\n" for n, (d, v) in enumerate(zip(DATES, VALUES), 1))


SAME = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "cp1252": CLEAN.replace("sales", "Umsätze €").encode("cp1252"),
    "cp1251": CLEAN.replace("date,sales", "Дата,Продажи").encode("cp1251"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "blanks": CLEAN.replace(",", "   "),
    "blanks and a decimal comma": CLEAN.replace(",", " ").replace(".", ","),
    "blanks and a time of day": lines("time sales", "{d} 00:00 {v}"),
    "markdown": lines("| date | sales |\n|---|---|", "| {d} | {v} |"),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "no header": ROWS,
    "title and no header": "Sales\n" + ROWS,
    "header in a comment": "# Source: shop\n# date,sales\n" + ROWS,
    "metadata": "Report\nExported,2021-03-04\nRows,4\n\n" + CLEAN,
    "numeric metadata": "latitude,longitude,elevation\n52.5,13.4,38\n\n" + CLEAN,
    "units": "date,sales\n,EUR\n" + ROWS,
    "total and footnote": CLEAN + "Total,15\n\nSource: shop, 2021\n",
    "total without a label": CLEAN + ",15\n",
    "subtotal": CLEAN.replace("2020-04", "Q1 total,11\n2020-04"),
    "repeated header": CLEAN.replace("2020-03", "date,sales\n2020-03"),
    "empty rows": CLEAN.replace("\n", "\n,\n\n"),
    "trailing separators on the data only": "date,sales\n" + ROWS.replace("\n", ",\n"),
    "a stray quote": lines("date,sales,note", "{d},{v},ok").replace("ok", '"ok', 1),
    "row numbers": lines(",date,sales", "{n},{d},{v}"),
    "row names without a header cell": lines('"date" "sales"', '"{n}" {d} {v}'),
    "as pandas writes a series": ",0\n" + ROWS,
    "an obvious column": lines("Date , count, VALUE ", "{d}, 3{n}, {v}"),
    "a constant beside the values": lines("store,date,sales", "12,{d},{v}"),
    "a longer title over blanks": "Sales of our shop, in euros\n" + CLEAN.replace(",", " "),
    "a row of field widths": "site\tdate\tflow\n15s\t20d\t14n\n" + lines("", "7\t{d}\t{v}").lstrip(),
    "a second table below": lines(",sales", "20200{n},{v}") + "\nYearly\n,sales\n2020,15\n",
    "a date of export on every row": lines("updated,period,value", "12/03/24 23:00,{d},{v}"),
    "years above months": ",2020,,,\n,Jan,Feb,Mar,Apr\nsales,1.5,2.5,7,4\n",
    "values first": lines("sales,date", "{v},{d}"),
    "newest first": "date,sales\n" + "\n".join(ROWS.split()[::-1]),
    "unordered": "date,sales\n" + "\n".join(ROWS.split()[at] for at in (2, 0, 3, 1)),
    "a copied row": CLEAN + "2020-04-01,4\n",
    "year and month": lines("Year,Month,sales", "2020,{n},{v}"),
    "year, month and day": lines("day,month,year,sales", "1,{n},2020,{v}"),
    "year and month without names": lines("", "2020 {n} {v}"),
    "year and period": lines("year,period,value", "2020,M0{n},{v}") + "2020,M13,9\n",
    "year on the first row only": "Jahr;Monat;Wert\n2020;Januar;1,5\n;Februar;2,5\n;März;7\n;April;4\n",
    "a constant date beside the parts": lines("released,year,month,sales", "2021-05-05,2020,{n},{v}"),
    "years by months": "Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,Annual\n2020,1.5,2.5,7,4,,,,,,,,,15\n",
    "years by numbered months": "Year,1,2,3,4,5,6,7,8,9,10,11,12\n2019,,,,,,,,,,,,\n2020,1.5,2.5,7,4,,,,,,,,\n",
    "months by years": "Month,2018,2019,2020\nJan,,,1.5\nFeb,,,2.5\nMar,,,7\nApr,,,4\n",
    "time across": "name,2020-04,2020-03,2020-02,2020-01\nshop,4,7,2.5,1.5\n",
    "records": json.dumps(RECORDS),
    "wrapped records": json.dumps({"count": 4, "tags": ["a"], "result": {"observations": RECORDS}}),
    "records after a page count": json.dumps([{"page": 1}, RECORDS]),
    "JSON Lines": "\n".join(map(json.dumps, RECORDS)),
    "JSON columns": json.dumps({"unit": "EUR", "monthly": {"time": DATES, "sales": VALUES}}),
    "JSON pairs": json.dumps(list(zip(DATES, VALUES))),
    "JSON rows with a header": json.dumps([["date", "sales"], *zip(DATES, VALUES)]),
    "JSON keyed by date": json.dumps(dict(zip(DATES, VALUES))),
    "JSON objects keyed by date": json.dumps({"meta": {}, "rates": {d: {"EUR": v} for d, v in zip(DATES, VALUES)}}),
    "pandas' JSON": pd.DataFrame(RECORDS).to_json(),
    "pandas' split JSON": pd.DataFrame(RECORDS).to_json(orient="split"),
    "pandas' table JSON": pd.DataFrame(RECORDS).to_json(orient="table"),
    "tsf": "@attribute name string\n@attribute start date\n@frequency monthly\n"
    "@data\nT1:2020-01-01 00-00-00:1.5,2.5,7,4\n",
}


@pytest.mark.parametrize("kind", SAME)
def test_an_ordinary_file_reads_like_the_clean_one(read, kind):
    series = read(SAME[kind])
    assert (series.values.tolist(), series.grid.labels(0, 4)) == (VALUES, DATES)


def test_a_clean_file_has_no_notices(read):
    series = read(CLEAN)
    assert (series.name, series.id, series.notices) == ("sales", None, ())


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n2.5\n7\n4\n",
        "sales\n1.5\n2.5\n7\n4\n",
        "monthly sales\n1,5\n2,5\n7\n4\n",
        "1,5\n2,5\n7\n4\n",
        ",0\n0,1.5\n1,2.5\n2,7\n3,4\n",
        '"x"\n"1",1.5\n"2",2.5\n"3",7\n"4",4\n',
        "t,sales\n4,4\n3,7\n2,2.5\n1,1.5\n",
        "month,sales\nJan,1.5\nFeb,2.5\nMar,7\nApr,4\nTotal,15\n",
        "1.5,2.5,7,4\n",
        "[1.5, 2.5, 7, 4]",
    ],
)
def test_values_alone_have_no_dates(read, text):
    series = read(text)
    assert (series.values.tolist(), series.grid.frequency) == (VALUES, None)


def test_an_empty_line_among_values_alone_is_a_gap(read):
    assert_array_equal(read("y\n1\n2\n\n4\n").values, [1, 2, np.nan, 4])


def test_an_empty_cell_in_padded_columns_does_not_shift_the_next(read):
    text = "year  rain   sun\n2000   1.5  10.0\n2001        11.0\n2002   3.5  12.0\n2003   4.5  13.0\n"
    assert_array_equal(read(text, value_column="rain").values, [1.5, np.nan, 3.5, 4.5])


@pytest.mark.parametrize(
    "text",
    [
        "date,time,y\n" + "".join(f"2020-01-13,{hour}:00,{hour}\n" for hour in range(6)),
        "date,time,load\n" + "".join(f"20200113,{hour:02}0000,{hour}\n" for hour in range(6)),
        "date;time;load\n" + "".join(f"13/01/2020;{hour:02}.00.00;{hour}\n" for hour in range(6)),
        "date,hour,load\n" + "".join(f"2020-01-13,{hour},{hour}\n" for hour in range(6)),
        "year,month,day,hour,load\n" + "".join(f"2020,1,13,{hour},{hour}\n" for hour in range(6)),
        "date,00:00,01:00,02:00,03:00,04:00,05:00\n2020-01-13,0,1,2,3,4,5\n",
    ],
)
def test_the_hour_may_stand_apart_from_the_date(read, text):
    series = read(text)
    assert (series.values.tolist(), series.grid.labels(5, 6)) == ([0, 1, 2, 3, 4, 5], ["2020-01-13T05:00:00"])


def test_several_numeric_columns_are_listed(read, refusal):
    text = lines("date,open,close", "{d},{n},{v}")
    assert "'open' and 'close'. Choose one with --value-column" in refusal(text)
    assert read(text, value_column="CLOSE").values.tolist() == read(text, value_column=3).values.tolist() == VALUES
    assert "--value-column 'shut' is not a column. The columns are 'date'," in refusal(text, value_column="shut")


def test_standard_input_is_read(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CLEAN.encode()))))
    assert read_collection("-").series[0].values.tolist() == VALUES


def test_the_sheet_with_the_data_is_found(workbook, read, refusal):
    data = [["Sales"], [], [None, "date", "sales"], *([None, date.fromisoformat(d), v] for d, v in zip(DATES, VALUES))]
    series = read(workbook(Notes=[["Made", date(2021, 1, 1)], ["Version", 2]], Data=data))
    assert (series.values.tolist(), series.grid.labels(0, 4)) == (VALUES, DATES)
    assert "'North' and 'South' all hold data. Choose one with --sheet" in refusal(workbook(North=data, South=data))
    assert read(workbook(North=data[:-1], South=data), sheet="south").values.tolist() == VALUES


def test_a_workbook_number_is_not_read_in_the_dialect_of_its_text(workbook, read):
    assert read(workbook(A=[["y"], [1.234], ["1.234"], ["2,5"]])).values.tolist() == [1.234, 1234, 2.5]


def test_parquet_is_read(read):
    pytest.importorskip("pyarrow")
    series = read(pd.DataFrame({"sales": VALUES}, pd.to_datetime(DATES)).to_parquet())
    assert (series.values.tolist(), series.grid.labels(0, 4)) == (VALUES, DATES)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("date,y\n", "at least 3"),
        ("date,y\n2020-01-01,1\n2020-01-02,2\n", "only 2 values; at least 3"),
        ("date,y\n2020-01-01,\n2020-01-02,NA\n2020-01-03,\n", "no values; at least 3"),
        ("<!DOCTYPE html><p>404</p>", "web page"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "not text"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "damaged"),
        ('[{"date": "2020-01-01", "y": 1', "not valid JSON"),
    ],
)
def test_a_useless_file_is_refused_with_the_cause(refusal, content, cause):
    assert cause in refusal(content)


def test_a_missing_file_is_refused(refusal, tmp_path):
    assert "does not exist" in refusal(tmp_path / "absent.csv")
    assert "Cannot read" in refusal(tmp_path)


@pytest.mark.parametrize(("row", "step"), [("170{n}   {n}", "YS"), ("2020-01-0{n} {n}", "D")])
def test_a_small_value_after_a_blank_is_no_part_of_the_date(read, row, step):
    series = read(lines("", row))
    assert (series.values.tolist(), series.grid.frequency) == ([1, 2, 3, 4], step)


def test_one_column_of_years_by_months_can_be_chosen(read):
    text = "Year,Q1,Q2,Q3,Q4,Total\n" + "".join(f"{year},1,2,3,4,{year - 2000}\n" for year in (2010, 2011, 2012))
    assert read(text, value_column="Total").values.tolist() == [10, 11, 12]
    assert read(text, time_column="Year").values.tolist() == [1, 2, 3, 4] * 3


def test_equal_rows_of_different_series_are_no_copies(refusal):
    assert "--id-column 'shop'" in refusal(
        "date,sales,shop\n" + ROWS.replace("\n", ",a\n") + ROWS.replace("\n", ",b\n")
    )


@pytest.mark.parametrize(
    ("labels", "frequency"),
    [
        ("Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec Total Average", "MS"),
        ("Jan Feb Mar Q1 Apr May Jun Q2 Jul Aug Sep Q3 Oct Nov Dec Q4", "MS"),
        ("Annual Q1 Q2 Q3 Q4", "QS"),
        ("I II III IV", "QS"),
    ],
)
def test_periods_by_years_are_one_series_without_the_rows_of_totals(read, labels, frequency):
    count, numbers = {"MS": 12, "QS": 4}[frequency], iter(range(12))
    rows = []
    for label in labels.split():
        is_total = len(label) > 3 or (frequency == "MS" and label[0] == "Q")
        first = 500 if is_total else next(numbers)
        rows.append(f"{label},{first},{first + count},{first + 2 * count}\n")
    series = read("Period,2018,2019,2020\n" + "".join(rows))
    assert (series.values.tolist(), series.grid.frequency) == (list(range(3 * count)), frequency)


def test_pairs_may_end_with_their_epoch_seconds(read):
    series = read('[{"target": "cpu", "datapoints": [[4, 1700000040], [7.5, 1700000100], [5, 1700000160]]}]')
    assert (series.values.tolist(), series.grid.frequency) == ([4, 7.5, 5], "min")


@pytest.mark.parametrize("heading", ["{year},999\nJan", "{year},\nJan", "{year} Jan"])
def test_months_under_their_year_are_dated_and_the_years_total_is_no_value(read, heading):
    text = "Row Labels,Sum of sales\n"
    for at, year in enumerate((2019, 2020)):
        labels = [heading.format(year=year), *calendar.month_abbr[2:]]
        text += "".join(f"{label},{12 * at + month}\n" for month, label in enumerate(labels))
    series = read(text + "Grand Total,1998\n")
    assert (series.values.tolist(), series.grid.frequency) == (list(range(24)), "MS")
    assert str(series.grid.index(0, 1)[0].date()) == "2019-01-01"


@pytest.mark.parametrize("names", [range(24), range(1, 25), [f"HE{hour:02}" for hour in range(1, 25)]])
def test_days_by_numbered_hours_are_one_hourly_series(read, names):
    rows = [["date", *names], *([f"2024-03-0{day + 1}", *range(24 * day + 50, 24 * day + 74)] for day in range(3))]
    series = read("".join(",".join(map(str, row)) + "\n" for row in rows))
    assert (series.values.tolist(), series.grid.frequency) == (list(range(50, 122)), "h")


def test_months_by_days_are_one_daily_series(read):
    days = {1: range(100, 131), 2: [*range(131, 159), "", "", -99], 3: range(159, 190)}
    rows = [["Year", "Month", *range(1, 32)], *([2023, month, *values] for month, values in days.items())]
    series = read("".join(",".join(map(str, row)) + "\n" for row in rows))
    assert (series.values.tolist(), series.grid.frequency) == (list(range(100, 190)), "D")


def test_credits_beside_debits_are_refused_because_their_sign_is_unknown(refusal):
    assert "minus sign" in refusal("date,amount\n2024-01-01,5 CR\n2024-01-02,6 DR\n2024-01-03,7 CR\n")


def test_24_numbered_columns_beside_months_are_no_hours(refusal):
    rows = [["date", *range(24)], *([f"2024-0{month}-01", *range(50 * month, 50 * month + 24)] for month in (1, 2, 3))]
    assert "--value-column" in refusal("".join(",".join(map(str, row)) + "\n" for row in rows))


def test_the_first_twelve_of_52_numbered_columns_are_no_months(refusal):
    rows = [["Year", *range(1, 53)], *([year, *range(year - 1900, year - 1848)] for year in (2020, 2021, 2022))]
    assert "--value-column" in refusal("".join(",".join(map(str, row)) + "\n" for row in rows))
