import io
import warnings

import numpy as np
import pandas as pd
import pytest
from weeks import HORIZON, SEARCHED, WEEKS, command, sales, search, weeks

import tspo

TABLE = sales()
READING = {"id_column": "sku", "value_column": "y"}


def test_scores_follow_their_formulas():
    table = pd.DataFrame({"actual": [10, 20, np.nan, 30], "forecast": [12, 17, 5, 36], "mine": [10, np.nan, 1, 20]})
    ours, mine = tspo.score(table.assign(lo_80=[9, 21, 0, 0], hi_80=40, scale=2)).to_dict("records")
    assert ours == pytest.approx(
        {"forecaster": "forecast", "values": 3, "mae": 11 / 3, "mase": 11 / 6, "wape": 11 / 60, "bias": 5 / 60}
        | {"coverage_80": 2 / 3, "gain": np.nan},
        nan_ok=True,
    )
    assert (mine["mae"], mine["gain"]) == pytest.approx((5, 1 - 8 / 10))


def test_cut_offs_lie_a_step_apart_and_baselines_stand_beside_the_forecast():
    own = TABLE.assign(plan=TABLE["y"] + 1)
    table = tspo.backtest(own, "telescope", 3, 4, step=2, against="naive,plan", **READING)
    assert list(table) == ["unique_id", "cutoff", "ds", "actual", "forecast", "naive", "plan"]
    assert list(table["cutoff"].unique()) == list(WEEKS[[-10, -8, -6, -4]])
    values = TABLE.set_index(["sku", "ds"])["y"]
    assert table["naive"].tolist() == pytest.approx(values[list(zip(table["unique_id"], table["cutoff"]))].tolist())
    scores = tspo.score(table).set_index(["unique_id", "forecaster"])
    assert scores.loc[(slice(None), "plan"), "mae"].tolist() == pytest.approx([1, 1, 1])
    scale = values["milk"][:-9].diff().abs().mean()
    assert scores.loc[("milk", "plan"), "mase"] == pytest.approx(1 / scale)


def test_own_forecasts_add_up_in_a_hierarchy_whose_totals_do_not_count_over_all():
    own = TABLE.assign(plan=TABLE["y"] + 1)
    table = tspo.backtest(own, "naive", 2, 1, against="plan", hierarchy="aisle,sku", value_column="y")
    assert (table["plan"] - table["actual"])[table["unique_id"] == "Total"].tolist() == pytest.approx([3, 3])
    assert tspo.score(table, by_series=False).iloc[1][["values", "mae"]].tolist() == pytest.approx([6, 1])


def test_windows_on_which_a_pipeline_was_chosen_are_marked_and_scored_apart(searches):
    result = searches("pooled")
    for pipeline in (result.pipeline, result.folder / "pipeline.json", str(result.folder)):
        with pytest.warns(tspo.TspoWarning, match="3 of the 9 windows begin within"):
            table = tspo.backtest(weeks(TABLE, 0, SEARCHED + 2 * HORIZON), pipeline, **READING)
        assert list(table) == ["unique_id", "cutoff", "ds", "actual", "forecast"]
        assert tspo.score(table, by_series=False).set_index("seen")["values"].to_dict() == {False: 24, True: 12}


def test_a_backtest_says_whether_covariates_were_known_ahead():
    shop = TABLE[TABLE["sku"] == "milk"].drop(columns="sku").assign(aisle=np.arange(len(WEEKS)) % 3)
    for past, words in ((shop, "as not known ahead"), (shop.assign(y=shop["y"][:-2]), "as known ahead")):
        assert words in " ".join(tspo.backtest(past, "naive", 2, 1, covariates="aisle").attrs["notices"])


def test_the_command_prints_scores_and_writes_the_table_behind_them(run, monkeypatch, capsys):
    TABLE.to_csv("sales.csv", index=False)
    options = ("--id-column", "sku", "--value-column", "y", "--pipeline", "run", "--out", "table.parquet")
    status, printed, _ = command(monkeypatch, capsys, "backtest", "--series", "sales.csv", *options)
    ours = tspo.score(pd.read_parquet("table.parquet"), by_series=False).iloc[0]
    assert status == 0
    assert f"{ours['wape']:.1%}" in printed.split("Over 3 series")[1]
    assert all(word in printed for word in ("milk", "snaive", "coverage_95", "gain"))


def test_a_name_that_is_neither_method_nor_column_is_refused():
    with pytest.raises(tspo.InputError, match=r"--against 'plann' is none of the methods"):
        tspo.backtest(TABLE, "naive", against="plann", **READING)


@pytest.mark.parametrize("options", [{"id": "milk", **READING}, {"hierarchy": "aisle,sku", "value_column": "y"}])
def test_a_holdout_has_no_say_in_any_choice_and_is_then_learned_from(tmp_path, options):
    changed = TABLE.assign(y=TABLE["y"].mask(TABLE["ds"] >= WEEKS[-6], 2 * TABLE["y"]))
    usual, other = (search(each, tmp_path, holdout=6, **options) for each in (TABLE, changed))
    shorter = search(weeks(TABLE, 0, len(WEEKS) - 6), tmp_path, **options)
    columns = ["pipeline", "validation_error", "weight"]
    assert usual.leaderboard[columns].equals(other.leaderboard[columns])
    assert usual.leaderboard[columns].equals(shorter.leaderboard[columns])
    assert usual.forecast.equals(shorter.pipeline.refit(TABLE, **options).predict())
    ours, theirs = (each.summary["holdout"]["scores"][0] for each in (usual, other))
    assert ours["values"] == 6 * (1 if "id" in options else 3)
    assert ours["wape"] < 0.1 < 0.3 < theirs["wape"]
    with warnings.catch_warnings(action="error"):
        tspo.backtest(TABLE, usual.pipeline, folds=1, **options)


def test_a_stored_pipeline_reads_a_file_like_that_of_its_search_without_the_options(run, monkeypatch, capsys):
    TABLE.assign(plan=TABLE["y"] + 1).to_csv("sales.csv", index=False)
    for words in (("backtest", "--folds", 1, "--against", "plan"), ("forecast",)):
        words = (*words, "--pipeline", "run", "--series")
        expected = command(monkeypatch, capsys, *words, "sales.csv", "--id-column", "sku", "--value-column", "y")
        assert expected[0] == 0
        monkeypatch.setattr("sys.stdin", io.BytesIO((run.parent / "sales.csv").read_bytes()))
        assert command(monkeypatch, capsys, *words, "-")[:2] == expected[:2]


def test_a_stored_pipeline_still_leaves_out_stock_outs_and_sums_days_to_weeks(tmp_path):
    days = pd.DataFrame({"ds": pd.date_range("2024-01-01", periods=280), "y": 10.0, "out": 0})
    days.loc[266:272, ["y", "out"]] = 0, 1
    pipeline = search(days, tmp_path, frequency="W", aggregate="sum", unavailable="out").pipeline
    with pytest.warns(tspo.TspoWarning, match="flatter"):
        assert tspo.backtest(days, pipeline, folds=1)["actual"].fillna(-1).tolist() == [70, 70, -1, 70]
    assert pipeline.refit(days).predict()["forecast"].tolist() == pytest.approx([70] * HORIZON)
    assert pipeline.refit([5.0] * 40).predict()["forecast"].tolist() == pytest.approx([5] * HORIZON)
