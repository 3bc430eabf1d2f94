"""Tables inside something else: quotes, archives and workbooks."""

import csv
import io
import zipfile
from datetime import date

import pandas as pd
import pytest

MONTHS = pd.date_range("2021-01-01", periods=30, freq="MS")
VALUES = [100.0 + 7 * at % 31 for at in range(30)]
TABLE = pd.DataFrame({"date": MONTHS.date, "sales": VALUES})
CSV = TABLE.to_csv(index=False)


def assert_is_the_table(series):
    assert series.values.tolist() == VALUES
    assert series.grid.index(0, 30).equals(MONTHS)


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def in_quotes(line):
    return '"' + line.replace('"', '""') + '"'


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
@pytest.mark.parametrize(("title", "padding"), [("", ""), ("Sales report\n\n", ";;")])
def test_whole_lines_in_quotes_are_unpacked(read, separator, quoting, title, padding):
    lines = TABLE.to_csv(index=False, sep=separator, quoting=quoting).splitlines()
    series = read(title + "".join(in_quotes(line) + padding + "\n" for line in lines))
    assert_is_the_table(series)
    assert "in quotes" in series.notices[0]


def test_only_the_lines_that_hold_a_quote_may_be_in_quotes(read):
    lines = TABLE.assign(note=["sale, wet" if at == 7 else "dry" for at in range(30)]).to_csv(index=False).splitlines()
    assert_is_the_table(read("\n".join(in_quotes(line) if '"' in line else line for line in lines)))


def test_a_column_of_quoted_numbers_is_not_split(read):
    assert read('"Sales, EUR"\n"1,234.5"\n"2,000"\n"3,100"\n').values.tolist() == [1234.5, 2000, 3100]


def test_whole_lines_in_a_workbooks_first_column_are_split(workbook, read):
    assert_is_the_table(read(workbook(A=[[line] for line in CSV.splitlines()])))


NOTES = {
    "about.html": "<html>" + "<p>1;2;3</p>\n" * 500,
    "manual.pdf": b"%PDF" + bytes(9000),
    "terms.txt": "You may use these data freely.\n" * 300,
    "Metadata_station.txt": "from;height\n" + "".join(f"{year}0101;2.0\n" for year in range(1950, 2020)),
}


@pytest.mark.parametrize("note", NOTES)
def test_the_table_is_found_among_larger_notes(read, note):
    series = read(zipped({note: NOTES[note], "data/monthly.txt": CSV}))
    assert_is_the_table(series)
    assert "'data/monthly.txt'; --sheet" in series.notices[0]


def test_rival_tables_in_an_archive_are_chosen_by_name(read, refusal):
    archive = zipped({"north.csv": CSV.replace("100.0", "5"), "shops/south.csv": CSV})
    assert "Choose one with --sheet" in refusal(archive)
    assert_is_the_table(read(archive, sheet="south.csv"))


def test_a_small_file_never_stands_in_for_a_broken_table(refusal):
    archive = zipped({"sales.csv": CSV * 3 + "2024-01-01,1,234\n", "rates.csv": CSV})
    assert "'sales.csv'" in refusal(archive)


YEARS = {year: TABLE[MONTHS.year == year] for year in (2022, 2023, 2021)}
SHEETS = {
    "down": lambda part: [["date", "sales"], *part.values.tolist()],
    "newest first": lambda part: [["Report"], [], ["Date", "Sales"], *part.values.tolist()[::-1]],
    "months down": lambda part: [["month", "sales"], *([f"{day:%B}", value] for day, value in part.values)],
    "across": lambda part: [
        ["Shop", *(f"{day:%b %Y}" for day in part["date"]), "Total"],
        *[["ours", *part["sales"], 9], ["theirs", *part["sales"] + 1, 9]][:: 1 if len(part) == 12 else -1],
    ],
    "months across": lambda part: [
        ["Shop", *(f"{day:%b}" for day in part["date"])],
        ["ours", *part["sales"]],
        ["theirs", *part["sales"] + 1],
    ],
}


@pytest.mark.parametrize("layout", SHEETS)
def test_sheets_that_continue_each_other_are_joined_in_any_order(workbook, read, layout):
    sheets = {"Notes": [["Made", date(2024, 1, 1)]]} | {f"FY {it}": SHEETS[layout](part) for it, part in YEARS.items()}
    series = read(workbook(**sheets), id="ours" if "across" in layout else None)
    assert_is_the_table(series)
    assert "Joined the sheets" in series.notices[0]


def test_files_that_continue_each_other_are_joined_unless_one_is_named(read):
    archive = zipped({f"{year}.csv": part.to_csv(index=False) for year, part in YEARS.items()})
    assert_is_the_table(read(archive))
    assert len(read(archive, sheet="2022.csv")) == 12


@pytest.mark.parametrize("layout", ["down", "across"])
def test_sheets_that_overlap_are_not_joined(workbook, refusal, layout):
    assert "--sheet" in refusal(workbook(**{"A": SHEETS[layout](TABLE[:20]), "B": SHEETS[layout](TABLE[10:])}))


@pytest.mark.parametrize("count", [1, 2, 5])
@pytest.mark.parametrize("corner", [None, "Title"])
def test_columns_keep_their_names_above_rows_of_facts(workbook, read, count, corner):
    names = [f"Turnover ; State {letter} ;" for letter in "ABCDE"[:count]]
    facts = [
        ["Unit", *["$ Millions"] * count],
        ["Prefix"],
        ["Collection Month", *[1] * count],
        ["Series Start", *(date(2010 + at, 1, 1) for at in range(count))],
        ["No. Obs", *range(30, 30 + count)],
        *[[]] * (count > 1),
        ["Publication date", *[date(2023, 7, 1)] * count],
        ["Series ID", *(f"A33{at}X" for at in range(count))],
    ]
    book = workbook(**{"Data": [[corner, *names], *facts, *([day, *[value] * count] for day, value in TABLE.values)]})
    for wanted in (names[0], "A330X"):
        series = read(book, value_column=wanted)
        assert_is_the_table(series)
        assert series.name == names[0]


def test_a_forecast_is_not_joined_to_the_observations(workbook, read):
    series = read(workbook(**{"Actual": SHEETS["down"](TABLE[:26]), "Forecast": SHEETS["down"](TABLE[26:])}))
    assert series.values.tolist() == VALUES[:26]
