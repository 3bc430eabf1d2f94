import numpy as np
import pytest
from numpy.testing import assert_array_equal


def table(cells, separator=";"):
    return f"date{separator}y\n" + "".join(f'2020-01-{day:02}{separator}"{it}"\n' for day, it in enumerate(cells, 1))


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("1,5|2,25|3", [1.5, 2.25, 3]),
        ("1.234,5|1.000|12", [1234.5, 1000, 12]),
        ("1,234.5|1,000|12", [1234.5, 1000, 12]),
        ("1.234.567|2.000|12", [1234567, 2000, 12]),
        ("1 234,5|1\u00a0000|2\u202f000", [1234.5, 1000, 2000]),
        ("1'234.5|1’000|12", [1234.5, 1000, 12]),
        ("12,34,567|1,000|12", [1234567, 1000, 12]),
        ("$1,200.50|-$3|$-4", [1200.5, -3, -4]),
        ("1,50 €|EUR 2|3,- €", [1.5, 2, 3]),
        ("1.5%|-2 %|+3%", [1.5, -2, 3]),
        ("(1.5)|($2)|$ (3)", [-1.5, -2, -3]),
        ("−1.5|2-|–3", [-1.5, -2, -3]),
        ("106.0 b|107p|108*|109 (e)|110¹", [106, 107, 108, 109, 110]),
        ("1.5K|2M|3B", [1500, 2e6, 3e9]),
        ("1e3|1,5E-2|１２", [1000, 0.015, 12]),
        ("<1|0|7", [0.5, 0, 7]),
        ("-.17|.5|5.", [-0.17, 0.5, 5]),
        ("987|1.034|1.120", [987, 1034, 1120]),
        ("987|1,034|1,120", [987, 1034, 1120]),
        ("2|1,034|1,125", [2, 1.034, 1.125]),
        ("16777217|9007199254740991|0.1", [16777217, 9007199254740991, 0.1]),
    ],
)
def test_numbers_are_read_in_their_dialect(read, cells, values):
    assert read(table(cells.split("|"))).values.tolist() == values


@pytest.mark.parametrize(
    "mark", ["", ".", "..", "...", "-", ":", ": c", "NA", "n/a", "NaN", "null", "***", "#N/A", "?"]
)
def test_marks_for_missing_are_gaps(read, mark):
    series = read(table(["1", mark, "3", "4"]))
    assert_array_equal(series.values, [1, np.nan, 3, 4])
    assert series.notices == ("There is no value at 1 step of 4; the longest gap is 1 step from 2020-01-02.",)


def test_three_decimals_in_a_plain_csv_need_no_notice(read):
    series = read(table(["1.234", "2.345", "3.456"], ","))
    assert (series.values.tolist(), series.notices) == ([1.234, 2.345, 3.456], ())


@pytest.mark.parametrize(("separator", "first"), [(",", 1234), (";", 1.234)])
def test_a_guessed_comma_is_a_notice(read, separator, first):
    series = read(table(["1,234", "2,345", "3,456"], separator))
    assert series.values[0] == first
    assert f"'1,234' was read as {first}" in series.notices[0]


@pytest.mark.parametrize("row", [0, 2, 4])
def test_an_unreadable_cell_is_reported_with_its_row(read, row):
    cells = ["1", "2", "3", "4", "5"]
    cells[row] = "about 7"
    assert f"'about 7' in row {row + 2}" in read(table(cells)).notices[0]


def test_many_unreadable_cells_are_refused(refusal):
    assert "'two hundred' in row 3" in refusal(table(["1", "two hundred", "3", "some", "5"]))


def test_mixed_units_are_refused(refusal):
    assert "mixes the units GB and MB" in refusal(table(["900 MB", "1.1 GB", "1.2 GB"]))


def test_infinities_are_gaps_with_a_notice(read):
    series = read(table(["1", "inf", "3", "-Infinity", "5"]))
    assert_array_equal(series.values, [1, np.nan, 3, np.nan, 5])
    assert "2 infinite values" in series.notices[0]


def test_a_sentinel_is_a_gap_only_far_from_the_other_values(read):
    assert np.isnan(read(table(["10", "11", "-999", "12", "13", "14"])).values[2])
    assert read(table(["-800", "-1100", "-999", "-900", "-950", "-1000"])).values[2] == -999


def test_unquoted_commas_in_numbers_are_refused(refusal):
    assert "Row 3 has more cells" in refusal("date,y\n2020-01-01,900\n2020-01-02,1,200\n2020-01-03,950\n")
    assert "Row 2 has more cells" in refusal("date,y\n2020-01-01,9,5\n2020-01-02,1,2\n2020-01-03,9,1\n")
