import os
import pickle
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from weeks import HORIZON, LEVELS, NOISE, SEARCHED, WEEKS, command, sales, search, weeks

import tspo
from tspo.api.folders import update_folder

TABLE = sales()


def week(number, table=TABLE):
    return weeks(table, SEARCHED + number, SEARCHED + number + 1)


def files(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_new_rows_and_the_whole_file_give_the_same_pipeline_which_a_repeat_leaves_alone(result):
    updated = result.pipeline.update(week(0))
    assert updated.predict().index[0] == WEEKS[SEARCHED + 1]
    for other in (result.pipeline.update(weeks(TABLE, 0, SEARCHED + 1)), updated.update(week(0))):
        assert other.predict().equals(updated.predict())
        assert other.scores.equals(updated.scores)
    stored = pickle.loads(pickle.dumps(updated))
    assert stored.update(week(1)).scores.equals(updated.update(week(1)).scores)
    assert result.pipeline.scores.empty


def test_every_forecast_is_scored_as_it_was_made_however_long_ago(searches):
    pipeline, made = searches("separate").pipeline, []
    for number in range(34):
        made.append(pipeline.predict().reset_index())
        pipeline = pipeline.update(week(number))
    truth = weeks(TABLE, 0, SEARCHED + 34).rename(columns={"sku": "unique_id", "y": "actual"}).drop(columns="aisle")
    expected = tspo.score(pd.concat(made).merge(truth)).drop(columns="mase")
    pd.testing.assert_frame_equal(pipeline.scores[expected.columns], expected)
    assert not pipeline.scores["alarm"].any()


def test_a_shift_raises_an_alarm_for_its_series_alone(searches):
    shifted, pipeline = (
        TABLE.assign(y=TABLE["y"] + (TABLE["sku"] == "milk") * 4 * NOISE * 250),
        searches("pooled").pipeline,
    )
    for number in range(4):
        pipeline = pipeline.update(week(number, shifted))
    alarms = pipeline.scores.query("alarm")
    assert alarms[["unique_id", "reason"]].to_numpy().tolist() == [["milk", "the forecasts were too low"]]


def test_weights_and_intervals_follow_the_new_errors(searches):
    """The noise becomes a random walk, for which the naive forecast is best, and the errors grow."""
    walk = TABLE[TABLE["sku"] == "milk"].assign(y=250 + np.random.default_rng(1).normal(3, 25, len(WEEKS)).cumsum())
    before = after = searches("one").pipeline
    for start in range(SEARCHED, len(WEEKS), HORIZON):
        after = after.update(weeks(walk, start, start + HORIZON))
    naive = [
        float(next(it for it in repr(each).splitlines() if "naive" in it).split("%")[0]) for each in (before, after)
    ]
    assert naive[1] > 2 * naive[0]
    refitted = before.refit(walk, id_column="sku", value_column="y", id="milk").predict()
    assert (after.predict().eval("hi_80 - lo_80") > 1.3 * refitted.eval("hi_80 - lo_80")).all()


def test_a_low_value_that_looked_unfinished_counts_once_the_next_bears_it_out(searches):
    fallen, pipeline = TABLE.assign(y=TABLE["y"] * 0.3), searches("one").pipeline
    doubting = pipeline.update(week(0, fallen))
    assert doubting.scores.empty
    convinced = pickle.loads(pickle.dumps(doubting)).update(week(1, fallen))
    assert convinced.scores[["values", "alarm"]].to_numpy().tolist() == [[3, True]]


def test_revised_values_get_a_notice(searches):
    revised = weeks(TABLE, SEARCHED - 2, SEARCHED + 1).assign(y=lambda it: it["y"] + (it["sku"] == "milk"))
    with pytest.warns(tspo.TspoWarning, match="'milk': The new data revises 2 past values"):
        searches("pooled").pipeline.update(revised)


def test_a_delisted_product_gets_no_forecast_and_keeps_its_past_for_a_return(searches):
    without = weeks(TABLE, SEARCHED, SEARCHED + 20).query("sku != 'milk'")
    with pytest.warns(tspo.TspoWarning, match="'milk'.*no forecast"):
        resting = searches("pooled").pipeline.update(without)
    assert set(resting.predict()["unique_id"]) == {"007", "=bread"}
    back = pickle.loads(pickle.dumps(resting)).update(week(20)).predict()
    assert back.query("unique_id == 'milk'")["forecast"].mean() == pytest.approx(LEVELS["milk"], rel=0.1)


def test_a_product_without_the_future_of_its_covariate_costs_the_others_nothing(tmp_path):
    def known(count):
        table = weeks(TABLE, 0, count + HORIZON).assign(aisle=lambda it: it.index % 3)
        return table.assign(y=table["y"].where(table["ds"] < WEEKS[count]))

    pipeline = search(known(SEARCHED), tmp_path, id_column="sku", covariates="aisle").pipeline
    with pytest.warns(tspo.TspoWarning, match="'milk': no forecast. Its covariates are not known"):
        updated = pipeline.update(known(SEARCHED + 1).query("sku != 'milk'"))
    assert set(updated.predict()["unique_id"]) == {"007", "=bread"}
    assert set(updated.update(known(SEARCHED + 2)).predict()["unique_id"]) == set(LEVELS)


def test_events_of_an_update_join_those_of_the_search(tmp_path):
    shop, days = TABLE[TABLE["sku"] == "milk"][["ds", "y"]], WEEKS[[20, 45, 71, 90, SEARCHED + 2]]
    shop = shop.assign(y=shop["y"] * (1 + shop["ds"].isin(days)))
    events = pd.DataFrame({"name": "fair", "start": days - pd.Timedelta(days=6), "end": days})
    pipeline = search(weeks(shop, 0, SEARCHED), tmp_path, events=events[:-1]).pipeline
    assert pipeline.update(week(0, shop), events=events[-1:]).predict()["forecast"][days[-1]] > 1.6 * 250


def test_the_command_rewrites_the_folder_and_keeps_each_forecast(run, monkeypatch, capsys):
    first = (run / "forecast.csv").read_bytes()
    for number in range(2):
        week(number).to_csv("week.csv", index=False)
        status, printed, _ = command(monkeypatch, capsys, "update", "run", "--series", "week.csv")
        assert (status, "no new search is due" in printed) == (0, True)
    kept = sorted((run / "forecasts").iterdir())
    assert [each.stem for each in kept] == [f"{each:%F}" for each in WEEKS[SEARCHED : SEARCHED + 3]]
    assert (kept[0].read_bytes(), kept[-1].read_bytes()) == (first, (run / "forecast.csv").read_bytes())
    assert pd.read_csv(run / "forecast.csv")["forecast"].tolist() == pytest.approx(
        tspo.load(run).predict()["forecast"].tolist()
    )
    assert pd.read_csv(run / "scores.csv")["mae"].tolist() == pytest.approx(tspo.load(run).scores["mae"].tolist())
    before = files(run)
    assert "Nothing is new" in command(monkeypatch, capsys, "update", "run", "--series", "week.csv")[1]
    assert files(run) == before
    with pytest.raises(tspo.InputError, match="has been updated"):
        search(
            weeks(TABLE, 0, SEARCHED), run.parent, out=run, resume=True, id_column="sku", value_column="y", pooled=True
        )


@pytest.mark.parametrize("can_swap", [True, False])
def test_a_stop_between_any_two_writes_loses_nothing(run, monkeypatch, can_swap):
    """The folder is looked at before each rename, where a kill would leave it so."""
    if not can_swap:
        monkeypatch.setattr("tspo.storage.together._exchanged", lambda first, second: False)
    before, states, rename = files(run), [], os.replace

    def watched(*paths):
        states.append(shutil.copytree(run, run.parent / str(len(states)), ignore=shutil.ignore_patterns("*.draft")))
        rename(*paths)

    inode = run.stat().st_ino
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", watched)
        update_folder(run, week(0), None, "auto", {})
    after = files(run)
    assert (run.stat().st_ino, len(states) > 5, after != before) == (inode, True, True)
    assert not list(run.parent.glob(".*"))
    if can_swap and os.uname().sysname == "Linux":
        assert all(files(each) in (before, after) for each in states)
    for each in states[-7::3]:
        update_folder(each, week(0), None, "auto", {})
        redone = files(each)
        assert {name: redone[name] for name in redone if name.suffix == ".csv"} == {
            name: after[name] for name in after if name.suffix == ".csv"
        }


def test_a_forgotten_week_gets_a_notice_and_can_be_added_later(searches):
    pipeline = searches("pooled").pipeline
    with pytest.warns(tspo.TspoWarning, match=f"begin with {WEEKS[SEARCHED + 2]:%F}, which leaves out 2 steps"):
        ahead = pipeline.update(week(2))
    with warnings.catch_warnings(action="error"):
        mended = ahead.update(weeks(TABLE, SEARCHED, SEARCHED + 2))
    assert (ahead.scores["values"].tolist(), mended.scores["values"].tolist()) == ([1] * 3, [3] * 3)
