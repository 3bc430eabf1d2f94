"""New rows, laid over a stored collection, give what reading the whole file would give."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tspo.errors import InputError
from tspo.reading.collection import read_collection
from tspo.reading.options import ReadOptions
from tspo.reading.updating import Revision, read_update
from tspo.series import TimeSeries

WEEKS = pd.date_range("2023-06-05", periods=60, freq="W-MON")


def shops(times=WEEKS, ids="abc"):
    steps = np.arange(len(times))
    parts = (pd.DataFrame({"shop": id_, "day": times, "sales": 1000.0 * at + steps}) for at, id_ in enumerate(ids, 1))
    return pd.concat(parts, ignore_index=True)


def content(collection, notices=False):
    plain = [each.to_plain() | ({} if notices else {"notices": []}) for each in collection.series]
    return plain, list(collection.failed), collection.levels


def stored_form(collection):
    series = tuple(TimeSeries.from_plain(json.loads(json.dumps(each.to_plain()))) for each in collection.series)
    return replace(collection, series=series, reading=json.loads(json.dumps(collection.reading)))


@pytest.fixture
def update(write):
    """Update twice, and check that the second time changes nothing."""

    def update(stored, source, **options):
        source = write(source, "new") if isinstance(source, str | bytes) else source
        once, revisions = read_update(source, ReadOptions(**options), stored_form(stored))
        twice, none = read_update(source, ReadOptions(**options), stored_form(once))
        assert content(twice, notices=True) == content(once, notices=True)
        lasting = tuple(each for each in once.notices if "which leaves out" not in each)
        assert (twice.notices, twice.reading, twice.failed, none) == (lasting, once.reading, once.failed, {})
        return once, revisions

    return update


def csv(**how):
    return lambda rows: rows.to_csv(index=False, **how)


def columns(rows):
    return rows.pivot(index="day", columns="shop", values="sales")


def in_parts(rows):
    return rows.assign(year=rows["day"].dt.year, month=rows["day"].dt.month).drop(columns="day").to_csv(index=False)


def with_a_clock(rows):
    return rows.assign(time=rows["day"].dt.strftime("%H:%M"), day=rows["day"].dt.date).to_csv(index=False)


def by_periods(rows):
    period = rows["day"].dt.hour * 2 + rows["day"].dt.minute // 30 + 1
    return rows.assign(period=period, day=rows["day"].dt.date).to_csv(index=False)


def german(rows):
    return rows.assign(sales=rows["sales"].map("{:,.0f}".format).str.replace(",", ".")).to_csv(
        index=False, sep=";", date_format="%d.%m.%Y"
    )


def times(frequency, start="2024-01-01", count=60, **zone):
    return pd.date_range(start, periods=count, freq=frequency, **zone)


BY_SHOP = {"id_column": "shop"}
FORMS = {
    "iso": (WEEKS, csv(), BY_SHOP),
    "day first": (times("D", "2024-01-06"), csv(date_format="%d/%m/%Y"), BY_SHOP),
    "month first": (times("D", "2024-01-06"), csv(date_format="%m/%d/%y"), BY_SHOP),
    "own format": (WEEKS, csv(date_format="%Y~%j"), BY_SHOP | {"date_format": "%Y~%j"}),
    "thousands": (WEEKS, german, BY_SHOP),
    "month names": (times("MS", "2019-01"), csv(date_format="%b-%y"), BY_SHOP),
    "compact months": (times("MS"), csv(date_format="%Y%m"), BY_SHOP | {"time_column": "day"}),
    "years": (times("YS", "1960"), csv(date_format="%Y"), BY_SHOP | {"time_column": "day"}),
    "month ends": (times("ME"), csv(), BY_SHOP),
    "year and month": (times("MS"), in_parts, BY_SHOP),
    "business days": (times("B"), csv(), BY_SHOP),
    "date and time": (times("h"), with_a_clock, BY_SHOP),
    "periods": (times("30min", count=200), by_periods, BY_SHOP | {"value_column": "sales"}),
    "offsets": (times("h", "2024-03-29", tz="Europe/Berlin"), csv(), BY_SHOP | {"timezone": "Europe/Berlin"}),
    "numbered": (np.arange(1900, 2500, 10), lambda rows: csv()(rows.rename(columns={"day": "step"})), BY_SHOP),
    "columns": (WEEKS, lambda rows: columns(rows).to_csv(), {"value_column": "a,b,c"}),
    "rows": (WEEKS, lambda rows: columns(rows).T.to_csv(date_format="%Y-%m-%d"), {}),
    "one of many": (WEEKS, csv(), {"id": "b"}),
    "hierarchy": (WEEKS, csv(), {"hierarchy": "shop"}),
    "json": (WEEKS, lambda rows: rows.to_json(orient="records", date_format="iso"), BY_SHOP),
    "frame": (WEEKS, lambda rows: rows, BY_SHOP),
    "series": (WEEKS, lambda rows: columns(rows)["a"], {}),
    "one series": (WEEKS, lambda rows: columns(rows)["a"].to_csv(), {}),
    "no dates": (WEEKS, lambda rows: columns(rows)["a"].to_csv(index=False), {}),
    "ids and no dates": (WEEKS, lambda rows: csv()(rows.drop(columns="day")), BY_SHOP),
    "list": (WEEKS, lambda rows: columns(rows)["a"].tolist(), {}),
    "numbered index": (np.arange(101, 161), lambda rows: columns(rows)["a"].rename_axis(None), {}),
}


@pytest.mark.parametrize("new", [1, 2, "all"])
@pytest.mark.parametrize("form", FORMS)
def test_one_new_row_or_the_whole_file_gives_the_same_as_reading_all(read_all, update, form, new):
    steps, written, options = FORMS[form]
    rows = shops(steps)
    is_new = rows["day"] >= steps[-3 if new == "all" else -new]
    stored = read_all(written(rows[~is_new]), **options)
    updated, revisions = update(stored, written(rows if new == "all" else rows[is_new]))
    assert (content(updated), revisions) == (content(read_all(written(rows), **options)), {})


@pytest.mark.parametrize("form", ["iso", "columns", "rows", "hierarchy", "one of many", "date and time"])
def test_a_collection_that_an_earlier_release_stored_needs_no_options_either(read_all, update, form):
    steps, written, options = FORMS[form]
    rows = shops(steps)
    stored = replace(read_all(written(rows[rows["day"] < steps[-1]]), **options), reading={})
    updated, _ = update(stored, written(rows[rows["day"] == steps[-1]]))
    assert content(updated) == content(read_all(written(rows), **options))


def test_a_calendar_table_is_updated_by_its_last_row(read_all, update):
    header = "Fiscal Year,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,Jan,Feb,Mar\n"
    stored = read_all(header + "2021-22,1,2,3,4,5,6,7,8,9,10,11,12\n2022-23,13,14\n")
    updated, revisions = update(stored, header + "2022-23,13,14,15,16,17,18,19,20,21,22,,\n")
    assert (updated.series[0].values.tolist(), revisions) == ([*range(1, 23)], {})


def test_the_stored_choices_give_way_to_a_source_of_another_form(read_all, update, workbook):
    rows = shops()
    past = [["shop", "day", "sales"], *([it.shop, f"{it.day:%d_%m_%Y}", it.sales] for it in rows[:59].itertuples())]
    stored = read_all(workbook(notes=[["x"]], data=past), sheet="data", date_format="%d_%m_%Y", **BY_SHOP)
    frame = pd.DataFrame({"unique_id": ["a"], "ds": WEEKS[-1:], "y": [7.0]})
    for source in (frame, frame.to_csv(index=False)):
        updated, _ = update(stored, source)
        assert (updated.series[0].values[-2:].tolist(), updated.reading) == ([1058, 7], stored.reading)


def test_a_date_that_could_be_either_way_round_is_the_one_that_continues_the_series(read_all, update):
    stored = read_all(columns(shops(times("D", "2024-01-05")))["a"])
    for text in ("05/03/2024", "03/05/2024"):
        assert update(stored, f"day,a\n{text},7\n")[0].series[0].values[-2:].tolist() == [1059, 7]


def test_new_values_win_and_revisions_are_counted(read_all, update):
    stored = read_all(csv()(shops(WEEKS[:58])), **BY_SHOP)
    days = [f"{each:%Y-%m-%d}" for each in WEEKS[54:]]
    cells = {"a": [1054, 5, "", 6, 7, -999], "b": [2054, 2055, 2056, 2057, 8, 9]}
    text = "".join(f"{id_},{day},{cell}\n" for id_ in cells for day, cell in zip(days, cells[id_]))
    updated, revisions = update(stored, "shop,day,sales\n" + text.replace("-999", "-9999"))
    a, b, c = (each.values[54:] for each in updated.series)
    assert_array_equal([a, b, c], [[1054, 5, 1056, 6, 7, np.nan], cells["b"], [3054, 3055, 3056, 3057, np.nan, np.nan]])
    assert revisions == {"a": Revision(2, 55, 57)}


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 8), st.integers(1, 6)), min_size=1, max_size=4))
def test_any_overlapping_pieces_add_up_to_the_whole(pieces):
    rows, end = shops().assign(price=lambda it: it["sales"] % 7, kind=lambda it: np.where(it.index % 3, "x", "y")), 30
    options = ReadOptions(hierarchy="shop", covariates="price,kind")
    collection = read_collection(rows[rows["day"] < WEEKS[end]], options)
    for back, ahead in pieces:
        piece = rows[rows["day"].isin(WEEKS[end - back : (end := end + ahead)])]
        collection, revisions = read_update(piece, ReadOptions(), collection)
        assert not revisions
    assert content(collection) == content(read_collection(rows[rows["day"] < WEEKS[end]], options))


def test_the_known_future_is_merged_from_the_rows_and_from_the_future_table(read_all, update):
    rows = shops(ids="ab").assign(price=5.0, promo="")
    rows.loc[rows.index % 5 == 0, "promo"] = "tv"
    rows.loc[rows["day"] >= WEEKS[56], "sales"] = np.nan
    stored = read_all(csv()(rows), covariates="price,promo", **BY_SHOP)
    future = pd.DataFrame({"shop": ["a", "b"], "day": WEEKS[-1] + pd.Timedelta("7D"), "price": 3, "promo": "radio"})
    text = f"shop,day,sales,promo\na,{WEEKS[56].date()},1,radio\na,{WEEKS[58].date()},,tv\nb,{WEEKS[56].date()},2,\n"
    a, b = update(stored, text, future=future)[0].series
    assert (len(a), a.covariates[0].values[56:].tolist()) == (57, [5, 5, 5, 5, 3])
    assert [a.covariates[1].categories[int(it)] for it in a.covariates[1].values[56:]] == [
        "radio",
        "",
        "tv",
        "",
        "radio",
    ]
    assert (b.covariates[1].categories, b.covariates[1].values[56]) == (("", "tv"), 0)


def test_a_series_is_late_then_delisted_and_can_come_back(read_all, update):
    rows = shops()
    collection = read_all(rows[rows["day"] < WEEKS[40]], **BY_SHOP)
    collection, _ = update(collection, rows[(rows["shop"] != "a") & (rows["day"] < WEEKS[53])])
    assert (len(collection.series[0]), collection.series[0].idle, collection.failed) == (53, 13, {})
    collection, _ = update(collection, rows[(rows["shop"] != "a") & (rows["day"] == WEEKS[53])])
    assert [each.id for each in collection.series] == ["b", "c"]
    assert "2024-03-04, more than 13 steps before the origin" in collection.failed["a"]
    collection, _ = update(collection, rows[rows["day"] == WEEKS[54]])
    assert not collection.failed
    assert_array_equal(collection.series[-1].values, [*range(1000, 1040), *[np.nan] * 14, 1054])


def test_what_was_filled_in_for_a_hierarchy_is_no_stored_value(read_all, update):
    rows = shops()
    stored = read_all(rows[(rows["day"] < WEEKS[59]) & ((rows["shop"] != "a") | (rows.index < 57))], hierarchy="shop")
    updated, revisions = update(stored, rows[rows["day"] >= WEEKS[57]])
    assert (content(updated), revisions) == (content(read_all(rows, hierarchy="shop")), {})


def test_a_new_series_is_on_loan_until_it_can_stand_alone(read_all, update):
    rows = shops()
    collection = read_all(rows[rows["day"] < WEEKS[45]], **BY_SHOP)
    rows = pd.concat([rows, rows[rows["shop"] == "b"][45:].assign(shop="new", sales=lambda it: it["sales"] / 2)])
    for week in range(45, 56):
        collection, revisions = update(collection, rows[rows["day"] == WEEKS[week]])
        new = collection.series[-1]
        assert (new.lent, revisions) == (45 if week < 55 else 0, {})
        assert_array_equal(new.values[new.lent :], np.arange(2045, 2001 + week) / 2)


def test_a_named_lender_is_remembered(read_all, update):
    rows = shops()
    collection = read_all(rows[rows["day"] < WEEKS[59]], like={"new": "c"}, **BY_SHOP)
    collection, _ = update(collection, f"shop,day,sales\nc,{WEEKS[59].date()},3059\nnew,{WEEKS[59].date()},305.9\n")
    assert_allclose(collection.series[-1].values, np.arange(3000, 3060) / 10)


def test_a_step_that_is_marked_later_loses_its_value(read_all, update):
    rows = shops(ids="a").drop(columns="shop").assign(out="no")
    updated, revisions = update(read_all(rows[:59], unavailable="out"), rows[58:].assign(out="yes"))
    assert_array_equal(updated.series[0].values[57:], [1057, np.nan, np.nan])
    assert revisions == {None: Revision(1, 58, 58)}


DAYS = shops(times("D", count=140))
WEEKLY = BY_SHOP | {"aggregate": "sum", "frequency": "W"}


@pytest.mark.parametrize(("stored", "first"), [(126, 126), (129, 126), (129, 0), (126, 115), (129, 115)])
def test_days_are_summed_into_the_stored_weeks(read_all, update, stored, first):
    day = DAYS["sales"] % 1000
    updated, revisions = update(read_all(DAYS[day < stored], **WEEKLY), DAYS[day >= first])
    assert content(updated) == content(read_all(DAYS, **WEEKLY))
    assert all(each.first >= 18 for each in revisions.values())


def test_the_first_days_of_a_new_week_are_not_taken_for_its_sum(read_all, update):
    day = DAYS["sales"] % 1000
    stored, new = read_all(DAYS[day < 126], **WEEKLY), DAYS[(day >= 126) & (day < 129)]
    assert content(update(stored, new)[0]) == content(read_all(DAYS[day < 129], **WEEKLY))
    assert update(stored, new, keep_last=True)[0].series[0].values[-1] == 1126 + 1127 + 1128


def test_a_week_that_straddles_two_files_is_refused_with_advice_that_works(read_all, update):
    day = DAYS["sales"] % 1000
    stored = read_all(DAYS[day < 129], **WEEKLY)
    with pytest.raises(InputError, match=r"begin within the period 2024-05-12.*from the start of that period"):
        update(stored, DAYS[day >= 129])
    whole = update(stored, DAYS[day >= 126])[0]
    assert content(update(whole, DAYS[day < 122])[0]) == content(read_all(DAYS, **WEEKLY))


def test_in_a_log_a_series_without_new_rows_sold_nothing(read_all, update):
    stamps = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.random.default_rng(0).uniform(0, 30, 600), "D").round("s")
    log = pd.DataFrame({"shop": np.resize(["a", "b"], 600), "at": stamps})
    stored = read_all(csv()(log), aggregate="count", frequency="D", **BY_SHOP)
    a, b = update(stored, "shop,at\na,2024-02-01 09:00:00\na,2024-02-01 23:30:00\n")[0].series
    assert (a.values[30:].tolist(), b.values[30:].tolist()) == ([0, 2], [0, 0])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("shop,day,sales\na,2024-07-31,1\n", "2024-07-31 in row 2 does not line up"),
        ("shop,day,sales\na,2024-07-29,1\nb,2042-07-28,1\n", "between 2024-07-29 and 2042-07-28"),
        ("shop,day,price\na,2024-07-29,1\n", "came from column 'sales'"),
        ("day,sales\n2024-07-29,1\n", "no ids"),
        ("shop,day,sales\nx,2024-07-29,1\ny,2024-07-29,1\n", "the stored ones are 'a', 'b' and 'c'"),
        (csv()(shops(WEEKS[::4])), "a longer step"),
    ],
)
def test_rows_that_do_not_continue_the_series_are_refused(read_all, update, text, cause):
    with pytest.raises(InputError, match=cause):
        update(read_all(csv()(shops()), **BY_SHOP), text)


def test_bad_rows_of_one_series_stop_no_other(read_all, update):
    text = "shop,day,sales\na,2024-07-29,1\na,2024-07-29,2\nb,2024-07-29,3\n"
    a, b, _ = update(read_all(csv()(shops()), **BY_SHOP), text)[0].series
    assert_array_equal([a.values[-2:], b.values[-2:]], [[1059, np.nan], [2059, 3]])
    assert "Its new rows are not used. There are several values" in a.notices[0]
