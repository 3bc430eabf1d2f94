import math
import warnings

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from weeks import SEARCHED, WEEKS, command, sales, search, weeks

import tspo

ITEMS = pd.DataFrame({"unique_id": ["007", "=bread"], "lead_time": [1, 3], "service_level": [0.95, 0.8]})
FIRST, SECOND = WEEKS[SEARCHED : SEARCHED + 2]


def of(table, name):
    return table[table["unique_id"] == name]


@given(st.integers(0, 3), st.floats(0.5, 0.99), st.integers(-50, 900), st.integers(1, 24))
def test_an_order_lifts_the_stock_to_the_quantile_of_the_total_in_whole_packs(searches, lead, level, stock, pack):
    pipeline = searches("one").pipeline
    items = {"lead_time": [lead], "service_level": level, "on_hand": stock, "on_order": 10, "pack": pack}
    demand, wanted = pipeline.total(lead + 1, level=[], quantile=level).iloc[0]
    row = pipeline.order(pd.DataFrame(items)).iloc[0]
    assert (row["demand"], row["demand"] + row["safety_stock"]) == pytest.approx((demand, wanted))
    assert row["order"] == max(math.ceil((wanted - stock - 10) / pack), 0) * pack


def test_ids_stay_text_in_a_workbook(run, monkeypatch, capsys):
    ITEMS.to_csv("items.csv", index=False)
    assert command(monkeypatch, capsys, "order", "run", "--items", "items.csv", "--out", "order.xlsx")[0] == 0
    assert command(monkeypatch, capsys, "forecast", "--pipeline", "run", "--out", "forecast.xlsx")[0] == 0
    header, *rows = openpyxl.load_workbook("order.xlsx").active.rows
    assert [each.value for each in header] == ["unique_id", "demand", "safety_stock", "order"]
    assert [(row[0].value, row[0].data_type) for row in rows] == [("007", "s"), ("=bread", "s")]
    assert [row[1].value for row in rows] == pytest.approx([200, 160], rel=0.1)
    assert openpyxl.load_workbook("forecast.xlsx").active["B2"].value == FIRST


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"unique_id": ["007", "cheese"]}, "row 3 has the id 'cheese'"),
        ({"unique_id": "007"}, "row 3 repeats an item"),
        ({"lead_time": [1, 1.5]}, "row 3 has '1.5' for lead_time"),
        ({"lead_time": [None, 1]}, "row 2 has nothing for lead_time"),
        ({"service_level": [1, 0.9]}, "row 2 has '1.0' for service_level"),
        ({"pack": [6, "box"]}, "row 3 has 'box' for pack"),
    ],
)
def test_a_bad_item_gets_one_message_with_its_row(run, monkeypatch, capsys, change, message):
    ITEMS.assign(**change).to_csv("items.csv", index=False)
    status, _, said = command(monkeypatch, capsys, "order", "run", "--items", "items.csv", "--out", "order.csv")
    assert (status, len(said.splitlines()), (run.parent / "order.csv").exists()) == (2, 1, False)
    assert message in said


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("milk,2023-12-10,5,2", "row 3 has both"),
        ("milk,2023-12-10,,-1", "row 3 has '-1' for factor"),
        ("milk,2023-12-12,5,", "row 3 is for '2023-12-12', which is no step"),
        ("milk,soon,5,", "row 3 has 'soon' for ds"),
        ("007,2023-12-10,5,", "row 3 is for the same step as row 2"),
        (",2023-12-10,5,", "row 3 sets a value, but names no series"),
    ],
)
def test_a_bad_override_gets_one_message_with_its_row_and_changes_nothing(run, monkeypatch, capsys, rows, message):
    (run.parent / "mine.csv").write_text(f"unique_id,ds,value,factor\n007,2023-12-10,1,\n{rows}\n")
    weeks(sales(), SEARCHED, SEARCHED + 1).to_csv("week.csv", index=False)
    before = (run / "pipeline.pkl").read_bytes()
    status, _, said = command(monkeypatch, capsys, "update", "run", "--series", "week.csv", "--overrides", "mine.csv")
    assert (status, len(said.splitlines()), (run / "pipeline.pkl").read_bytes()) == (2, 1, before)
    assert message in said


def test_overrides_reach_totals_paths_orders_and_the_sums_of_a_hierarchy(searches):
    pipeline = searches("hierarchy").pipeline
    overrides = pd.DataFrame(
        {"unique_id": ["0/milk", "Total", "0/007"], "ds": [FIRST, SECOND, SECOND], "value": [500, None, 0]}
    ).assign(factor=[None, 2, None])
    own, made = pipeline.predict(), pipeline.predict(overrides=overrides)
    before, after = (each.pivot(columns="unique_id", values="forecast") for each in (own, made))
    assert after.loc[FIRST, ["0/milk", "0/007"]].tolist() == pytest.approx([500, before.loc[FIRST, "0/007"]])
    assert after.loc[SECOND, ["Total", "0/007"]].tolist() == pytest.approx([2 * before.loc[SECOND, "Total"], 0])
    assert after["Total"].tolist() == pytest.approx(after[["0/007", "0/milk", "1/=bread"]].sum(axis=1).tolist())
    assert (made["lo_80"] <= made["forecast"]).all() and (made["forecast"] <= made["hi_80"]).all()
    assert of(pipeline.total(1, overrides=overrides), "0/milk")["lo_95"].item() > 350
    assert of(pipeline.sample(n=50, overrides=overrides), "0/007").iloc[1, 1:].max() == 0
    item = pd.DataFrame({"unique_id": ["0/milk"], "lead_time": 0, "service_level": 0.9})
    assert pipeline.order(item, overrides=overrides)["demand"].item() == pytest.approx(500)


def test_stored_overrides_are_scored_beside_tspos_own_forecast(searches):
    table = sales()
    truth = weeks(table, SEARCHED + 1, SEARCHED + 2).query("sku == 'milk'")
    pipeline = searches("pooled").pipeline.update(weeks(table, SEARCHED, SEARCHED + 1))
    own = of(pipeline.predict(), "milk")["forecast"].iloc[0]
    pipeline = pipeline.update(overrides=truth.rename(columns={"y": "value"}))
    assert of(pipeline.predict(), "milk")["forecast"].iloc[0] == truth["y"].item()
    scores = of(pipeline.update(weeks(table, SEARCHED + 1, SEARCHED + 2)).scores, "milk").set_index("forecaster")
    errors = scores["mae"] * scores["values"]
    assert errors["forecast"] - errors["overridden"] == pytest.approx(abs(own - truth["y"].item()))


def test_a_name_whose_format_is_not_written_gets_csv_and_a_notice(tmp_path):
    table = tspo.forecast([1, 2, 3, 4], 1, "naive", out=tmp_path / "forecast.xls")
    assert "forecast.xls holds CSV text" in table.attrs["notices"][-1]
    assert pd.read_csv(tmp_path / "forecast.xls")["forecast"].tolist() == [4]


def test_a_column_of_the_items_that_is_not_used_is_named(searches):
    pipeline = searches("pooled").pipeline
    assert not [each for each in pipeline.order(ITEMS).attrs["notices"] if "--items" in each]
    notices = " ".join(pipeline.order(ITEMS.assign(stock=500, pack=6)).attrs["notices"])
    assert "does not use 'stock'" in notices and "review, on_hand, on_order." in notices


def test_an_order_beyond_the_known_future_gets_advice_that_works(tmp_path):
    milk = sales().query("sku == 'milk'").assign(promo=[0, 0, 1, 0] * 35)[["ds", "y", "promo"]]
    future, item = milk.drop(columns="y"), pd.DataFrame({"lead_time": [5], "service_level": 0.9})
    pipeline = search(milk[:SEARCHED], tmp_path, covariates="promo", future=future[SEARCHED:][:4]).pipeline
    with pytest.raises(
        tspo.InputError,
        match=r"known for 4 of the 6 steps of the longest lead time .* --items\. Give the rest with --future\.$",
    ):
        pipeline.order(item)
    assert pipeline.order(item, future=future[SEARCHED:])["demand"].item() == pytest.approx(6 * 250, rel=0.1)


def test_new_overrides_that_drop_stored_ones_say_so(searches):
    first, second = (pd.DataFrame({"unique_id": "milk", "ds": [each], "value": 9}) for each in (FIRST, SECOND))
    pipeline = searches("pooled").pipeline.update(overrides=second)
    with pytest.warns(tspo.TspoWarning, match=f"lacks 1 of them, such as one for {SECOND:%F}"):
        pipeline.update(overrides=first)
    with warnings.catch_warnings(action="error"):
        pipeline.update(overrides=pd.concat([first, second]))
