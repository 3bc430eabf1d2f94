import json
import pickle

import pandas as pd
import pytest
from shops import daily, monthly, noisy, office, said, search, worst

import tspo

EVENTS = pd.DataFrame(
    [
        ("<b>fair</b>", "2022-04-04", "2022-04-08"),
        ("<b>fair</b>", "2023-02-10", "2023-02-12"),
        ("<b>fair</b>", "2023-09-05", "2023-09-07"),
        ("strike", "2022-10-11", ""),
        ("strike", "2023-09-12", ""),
    ],
    columns=["name", "start", "end"],
)


def shop(factors=(1.6, 0.4), events=EVENTS):
    truth = daily("2022", "2023-10-31", growth=0.5)
    for name, start, end in events.to_numpy():
        truth[start : end or start] *= factors[name == "strike"]
    return truth


@pytest.mark.parametrize("seed", range(3))
def test_each_event_has_its_effect_when_it_comes_again(seed, tmp_path):
    EVENTS.to_csv(tmp_path / "events.csv", index=False)
    table = tspo.forecast(noisy(shop(), 0.03, seed)[:"2023-08-31"], 21, events=tmp_path / "events.csv")
    assert worst(table, shop()) < 0.1
    assert "shock" not in said(table)


def test_an_event_that_meant_closed_gives_zero():
    table = tspo.forecast(noisy(shop((1.6, 0)))[:"2023-08-31"], 21, events=EVENTS)
    assert list(table.index[(table == 0).all(axis=1)]) == [pd.Timestamp("2023-09-12")]


def test_an_event_without_a_past_gets_a_notice():
    events = pd.DataFrame({"name": ["opening"], "start": [pd.Timestamp("2023-09-03")]})
    assert "no effect of 'opening'" in said(tspo.forecast(noisy(shop())[:"2023-08-31"], events=events))


def test_events_with_times_fall_on_their_hours():
    truth, starts = (
        office("2024-01-01", "2024-03-01"),
        pd.to_datetime(["2024-01-10 19:00", "2024-02-03 12:00", "2024-02-28 20:00"]),
    )
    for start in starts:
        truth[start : start + pd.Timedelta(hours=2)] += 100
    events = pd.DataFrame({"name": "concert", "start": starts, "end": starts + pd.Timedelta(hours=3)})
    assert worst(tspo.forecast(noisy(truth)[:"2024-02-27"], 48, events=events), truth) < 0.2


def test_a_month_gets_the_share_of_an_event_that_it_holds():
    truth = monthly(72)
    truth[["2015-06-01", "2017-09-01"]] *= 1.5
    truth["2019-04-01"] *= 1.5**0.5
    spans = {"start": ["2015-06-01", "2017-09-01", "2019-04-01"], "end": ["2015-06-30", "2017-09-30", "2019-04-15"]}
    assert (
        worst(tspo.forecast(noisy(truth, 0.02)[:60], 12, events=pd.DataFrame({"name": "sale", **spans})), truth) < 0.08
    )


@pytest.mark.parametrize("run", [tspo.forecast, lambda *a, **k: search(*a, pooled=True, **k).forecast])
def test_an_id_gives_an_event_to_one_series(run):
    truths = {"north": shop(), "south": shop((1, 0.4))}
    frame = pd.concat(
        noisy(each)[:"2023-08-31"].rename_axis("ds").reset_index(name="y").assign(unique_id=name)
        for name, each in truths.items()
    )
    table = run(frame, 21, events=EVENTS.assign(id=["north"] * 3 + [""] * 2))
    for name, truth in truths.items():
        assert worst(table[table["unique_id"] == name], truth) < 0.1


def test_a_stored_pipeline_keeps_its_events_and_takes_new_ones(tmp_path):
    series = noisy(shop())[:"2023-08-31"]
    pipeline = pickle.loads(pickle.dumps(search(series, 7, events=EVENTS).pipeline))
    assert worst(pipeline.refit(series).predict(), shop()) < 0.1
    more = pd.concat([EVENTS, pd.DataFrame({"name": ["strike"], "start": ["2023-09-02"], "end": [""]})])
    assert worst(tspo.forecast(series, pipeline=pipeline, events=more), shop(events=more)) < 0.1


def test_the_report_marks_shocks_closures_and_events(tmp_path):
    series = noisy(shop())[:"2023-08-31"].copy()
    series["2022-07-04":"2022-07-23"] *= 0.2
    series[series.index.dayofweek == 6] = 0
    search(series, 14, events=EVENTS, ignore="2023-05-02..2023-05-04", out=tmp_path / "run")
    marked = json.loads((tmp_path / "run" / "report.json").read_text())["details"][0]["stretches"]
    assert {each["kind"]: each["count"] for each in marked} == {"shock": 1, "ignored": 1, "closed": 89, "event": 5}
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert "2022-07-04 to 2022-07-23" in page
    assert "&lt;b&gt;fair&lt;/b&gt;, 2023-09-05 to 2023-09-07" in page


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("what,when\nfair,2023-01-01\n", "needs the columns name and start"),
        ("name,start\nfair,2023-01-01\nfair,soon\nfair,2023-03-01\n", "'soon'.*row 3.*is not a date"),
        ("name,start,end\nfair,2023-01-05,2023-01-02\n", "row 2 ends before it starts"),
        ("name,start\nfair,2023-01-01\n,2023-01-05\n", "row 3 has no name"),
        ("name,start,id\nfair,2023-01-01,a\nfair,2023-01-05,b\n", "several ids"),
    ],
)
def test_a_faulty_file_is_refused_with_its_row(text, message, tmp_path):
    (tmp_path / "events.csv").write_text(text)
    with pytest.raises(tspo.InputError, match=message):
        tspo.forecast(shop(), events=tmp_path / "events.csv")


def test_a_row_that_was_skipped_gets_a_notice(tmp_path):
    (tmp_path / "events.csv").write_text("name,start\nfair,2023-01-01\nfair,soon\n")
    assert "In --events: Skipped 1 row" in said(tspo.forecast(shop(), events=tmp_path / "events.csv"))


def test_events_need_dates():
    with pytest.raises(tspo.InputError, match="--events needs a series with dates"):
        tspo.forecast([1.0, 2, 3, 4], events=EVENTS)
