"""What could be taken for the series and is not: receipt numbers, rescaled copies, ids that only look different."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

DAYS = pd.date_range("2024-01-01", periods=30)
SOLD = np.random.default_rng(0).integers(2, 9, 30) * (np.arange(30) % 11 != 5)
RANDOM = np.random.default_rng(1)
TIMES = DAYS.repeat(SOLD) + pd.to_timedelta(RANDOM.integers(8 * 3600, 18 * 3600, SOLD.sum()), unit="s")
TIMES = TIMES.sort_values()
ROWS = np.arange(len(TIMES))
SERIALS = {
    "running": 1 + ROWS // 2,
    "with jumps": 536_000 + RANDOM.integers(1, 40, len(ROWS)).cumsum(),
    "by two tills": np.where(RANDOM.random(len(ROWS)) < 0.5, 1, 500) + ROWS,
    "anew each day": np.concatenate([np.arange(1, count + 1) for count in SOLD]),
}
DAILY = {"frequency": "D"}


def log(**columns):
    return pd.DataFrame({"Date": TIMES, **columns, "Item": "Tea"}).to_csv(index=False)


NAMES = ["Transaction", "InvoiceNo", "Ticket #", "Belegnummer", "order_id", "No"]


@pytest.mark.parametrize(
    ("name", "serial"), [*product(NAMES, SERIALS), ("Paragon", "with jumps"), ("Paragon", "anew each day")]
)
def test_receipt_numbers_are_not_added_up(read, refusal, name, serial):
    text = log(**{name: SERIALS[serial]})
    assert "--aggregate count" in refusal(text, aggregate="sum", **DAILY)
    assert_array_equal(read(text, aggregate="count", **DAILY).values, SOLD)
    series = read(log(**{name: SERIALS[serial], "Cups": 2}), aggregate="sum", **DAILY)
    assert_array_equal(series.values, 2 * SOLD)
    assert read(text, aggregate="sum", value_column=name, **DAILY).values.sum() == SERIALS[serial].sum()


def test_the_number_of_a_till_is_no_amount_either(read):
    series = read(log(Receipt=ROWS, Till=ROWS % 3, Cups=2), aggregate="sum", **DAILY)
    assert_array_equal(series.values, 2 * SOLD)
    assert "'Receipt' and 'Till' for names" in series.notices[0]


@pytest.mark.parametrize("name", ["Tickets", "Transactions", "Ticket price", "Number of orders", "Kwota"])
def test_amounts_under_similar_names_are_added_up(read, name):
    amounts = np.random.default_rng(2).integers(1, 60, len(ROWS))
    assert read(log(**{name: amounts}), aggregate="sum", **DAILY).values.sum() == amounts.sum()


def test_a_rising_series_is_still_a_series(read):
    text = pd.DataFrame({"date": DAYS, "members": 100 + np.arange(30)}).to_csv(index=False)
    assert read(text).values[-1] == 129
    assert read(text, aggregate="sum", frequency="W").values[0] == sum(range(100, 107))
    assert read(log(Meter=ROWS), aggregate="last", **DAILY).values[-1] == ROWS[-1]


def test_a_count_goes_by_id_by_filled_cells_and_by_days_unless_told(read, read_all, refusal):
    text = log(Shop=np.where(ROWS % 2, "a", "b"), Coupon=np.where(ROWS % 3, "", "yes"))
    assert sum(it.values.sum() for it in read_all(text, aggregate="count", id_column="Shop").series) == len(ROWS)
    assert read(text, aggregate="count", value_column="Coupon").values.sum() == (ROWS % 3 == 0).sum()
    assert_array_equal(read(text, aggregate="count").values, SOLD)
    assert "needs the time" in refusal([1, 2, 3], aggregate="count")


WEEKS = np.arange(11, 19)


@pytest.mark.parametrize(
    ("plain", "copy"),
    [("W{}", "Normalized {}"), ("W{}", "W{}_z"), ("Week {}", "Week {}"), ("20{}", "20{}"), ("2020-W{}", "2020-W{}")],
)
def test_of_two_blocks_the_first_is_read_unless_told(read, plain, copy):
    header = ["Product", *map(plain.format, WEEKS), "MIN", "MAX", *map(copy.format, WEEKS)]
    rows = [[name, *(WEEKS * size), 0, 99, *(WEEKS / 20)] for name, size in (("tea", 3), ("jam", 5), ("ham", 7))]
    text = "\n".join(",".join(map(str, row)) for row in [header, *rows])
    series = read(text, id="jam")
    assert_array_equal(series.values, WEEKS * 5)
    assert "--time-column 12 reads" in series.notices[0]
    assert_array_equal(read(text, id="jam", time_column="12").values, WEEKS / 20)


def test_a_rescaled_block_is_passed_over_and_a_total_splits_none(read):
    scaled = pd.DataFrame([[*(WEEKS / 20), *WEEKS]] * 2, ["a", "b"], [f"{s}{k}" for s in ("pct", "W") for k in WEEKS])
    assert_array_equal(read(scaled.to_csv(), id="a").values, WEEKS)
    names = [*(f"W{k}" for k in range(8)), "Half", *(f"W{k}" for k in range(8, 16))]
    assert len(read(pd.DataFrame([range(50, 67)] * 2, ["a", "b"], names).to_csv(), id="a")) == 16


SPELLINGS = [("New York", "New\xa0York"), ("New York", "New  York"), ("Köln", "Ko\u0308ln"), ("Oslo", "Os\xadlo\u200e")]


@pytest.mark.parametrize(("plain", "odd"), SPELLINGS)
def test_ids_that_look_the_same_are_one_series(read, read_all, plain, odd):
    frame = pd.DataFrame({"unique_id": [odd] * 10 + [plain] * 10 + ["other"] * 10, "ds": DAYS, "y": range(30)})
    collection = read_all(frame.to_csv(index=False))
    assert [(it.id, len(it)) for it in collection.series] == [(plain, 20), ("other", 10)]
    assert ascii(odd) in collection.notices[0]
    wide = frame.pivot(index="unique_id", columns="ds", values="y").to_csv()
    for source in (frame, frame.rename(columns={"unique_id": "city"}), wide):
        for id_ in (plain, odd):
            assert read(source, id=id_).values.tolist() == list(range(20))


def test_ids_stay_apart_and_as_written_where_they_differ(read_all):
    ids = ["m²", "m2", "a\xa0b", "c d", "c\xa0d"]
    frame = pd.DataFrame({"unique_id": np.repeat(ids, 6), "ds": np.tile(DAYS[:6], 5), "y": range(30)})
    collection = read_all(frame)
    assert [it.id for it in collection.series] == ids
    assert "kept apart" in collection.notices[0]


@pytest.mark.parametrize("name", ["stock", "hours", "order", "customer"])
def test_the_values_of_a_long_file_are_neither_labels_nor_hours(read_all, name):
    values = np.random.default_rng(3).integers(0, 25, 30 * 40)
    frame = pd.DataFrame({"unique_id": np.repeat(range(40), 30), "ds": np.tile(DAYS, 40), name: values})
    assert_array_equal(np.concatenate([it.values for it in read_all(frame.to_csv(index=False)).series]), values)


def test_dates_across_that_lost_their_format_are_no_series(read_all):
    text = pd.DataFrame([WEEKS, WEEKS * 3], ["a", "b"], 45_292 + 7 * np.arange(8)).to_csv(index_label="shop")
    assert [(it.id, it.grid.labels(0, 1)[0]) for it in read_all(text).series] == [
        ("a", "2024-01-01"),
        ("b", "2024-01-01"),
    ]
