"""What the page and the terminal say to a planner, against figures that are known from elsewhere."""

import re

import numpy as np
import pandas as pd
import pytest
from constructed import dated, noise, seasonal, space_file
from report.pages import numbers, record_of, said, words

import tspo
from tspo.cli.summary import summary_text

HEADINGS = ["How much?", "How sure is that?", "What needs my attention?", "Why this forecast?", "How the search worked"]


def test_the_typical_miss_and_that_of_last_year_are_those_of_the_folds(one):
    (forecaster,), values = one._run.pipeline.forecasters, seasonal(60).to_numpy()
    targets = forecaster.record.stops[:, None] + np.arange(6)
    errors, rule = forecaster.on_folds().point - values[targets], np.abs(values[targets - 12] - values[targets]).mean()
    miss = np.abs(errors).mean()
    assert said(one.folder / "report.html", "sureness").startswith(
        f"In tests on the past, the forecast for a month typically missed by {miss:#.2g}, "
        f"or {miss / values[targets].mean():.1%}. "
        f"That is {1 - miss / rule:.0%} less error than “the same as last year”, which missed by {rule:#.2g}. "
        f"The total of 6 months typically missed by {np.abs(errors.sum(axis=1)).sum() / values[targets].sum():.1%}."
    )
    change = one.forecast["forecast"].sum() / values[-6:].sum() - 1
    assert f"{change:.0%} more than in the last 6 months" in said(one.folder / "report.html", "amount")


def test_the_same_as_last_week_looks_past_a_gap(tmp_path):
    values = np.resize([10.0, 20, 30, 40, 50, 60, 70], 98) + np.arange(98) // 7
    values[[73, 81]] = np.nan
    result = tspo.search(dated(values, "D"), 7, time_budget=0.01, out=tmp_path / "run")
    stops = result._run.pipeline.forecasters[0].record.stops
    targets = [each for stop in stops for each in range(stop, min(stop + 7, 98)) if each not in (73, 81)]
    record = record_of(result)
    assert record["series"][0]["miss"]["rule"] == pytest.approx(np.mean([1 + (each in (80, 88)) for each in targets]))


def test_a_forecast_that_loses_to_the_simple_rule_needs_attention(one, report_of):
    record = record_of(one)
    assert said(report_of(record), "attention") == "Nothing in the tests calls for attention."
    record["series"][0]["miss"] |= {"gain": -0.5, "share": 0.7, "windows": 2.0}
    page = report_of(record)
    assert "“the same as last year” did better than this forecast" in said(page, "attention")
    assert "missed by over 50%" in said(page, "attention")
    assert "50% more error than" in said(page, "sureness")
    assert "only 2 separate periods, which is too little history to tell" in said(page, "sureness")


@pytest.mark.parametrize("name", ["one", "many", "tree"])
def test_the_terminal_has_the_order_and_the_words_of_the_page(request, name):
    result = request.getfixturevalue(name)
    page, blocks = result.folder / "report.html", summary_text(result._run).split("\n\n")[:-1]
    assert (
        [block.splitlines()[0] for block in blocks]
        == re.findall("<h2>(.*?)</h2>", page.read_text("utf-8"))[:5]
        == HEADINGS
    )
    for block, section in zip(blocks, ("amount", "sureness", "attention", "reasons", "workings")):
        assert " ".join(block.split("\n", 1)[1].split()).startswith(said(page, section))
    assert not re.search("MASE|Telescope", "".join(blocks[:4]))
    assert bool(re.search("[Ee]vol|generation", blocks[4])) == (result.summary["generations"] > 0)


def test_a_pooled_search_gives_each_series_its_own_miss(shops, tmp_path):
    frame = pd.concat([shops[shops["unique_id"] != "new"], shops.tail(41).head(8).assign(unique_id="young")])
    tspo.search(frame, 4, generations=0, space=space_file(tmp_path), pooled=True, out=tmp_path / "run")
    page = tmp_path / "run" / "report.html"
    assert re.findall(r"(\S+) It typically", words(page, '<ol class="listed">(.*?)</ol>')) == [
        "$a^$", "<b>x</b></script>", "calm",
    ]  # fmt: skip
    assert "1 series could not be tested." in said(page, "attention")
    assert "too little time to test this forecast" in page.read_text("utf-8")
    assert "forecast for different times" in said(page, "amount")


def test_series_with_the_same_dates_are_added_up(many):
    total = numbers(said(many.folder / "report.html", "amount"))[0]
    assert total == pytest.approx(many.forecast["forecast"].sum(), abs=0.51)


@pytest.mark.parametrize(
    ("frequency", "length", "is_closed", "closed"),
    [
        ("D", 140, lambda times: times.dayofweek >= 5, "on Saturdays and Sundays"),
        ("D", 140, lambda times: times.dayofweek.isin([2, 3]), "on Wednesdays and Thursdays"),
        ("MS", 96, lambda times: times.month.isin([1, 12]), "in January and December"),
        (
            "h",
            24 * 35,
            lambda times: (times.dayofweek == 6) | (times.hour < 8) | (times.hour >= 20),
            "on Sundays and before 08:00 and from 20:00 each day",
        ),
    ],
)
def test_recurring_closures_are_named(frequency, length, is_closed, closed):
    series = dated(100 + noise(length), frequency)
    series[is_closed(series.index)] = 0
    assert any(f"closed {closed};" in each for each in tspo.forecast(series, 3).attrs["notices"])


@pytest.mark.parametrize(
    ("frequency", "period", "phrases"),
    [
        ("h", 24, ["the next 2 hours (2001-01-06 00:00 to 2001-01-06 01:00)", "an hour", "as yesterday", "a daily"]),
        ("B", 5, ["the next 2 working days (2001-06-18 to 2001-06-19)", "as last week", "a weekly pattern"]),
        ("D", 10, ["the same as 10 days before", "a pattern of 10 days"]),
        (None, 6, ["the next 2 steps (position 120 to 121)", "the same as 6 steps before"]),
    ],
)
def test_steps_and_seasons_have_their_everyday_names(tmp_path, frequency, period, phrases):
    values = 100 + 20 * np.resize(np.arange(period), 120) + noise(120)
    tspo.search(dated(values, frequency) if frequency else values, 2, period=period, time_budget=0.01, out=tmp_path)
    assert [each for each in phrases if each not in words(tmp_path / "report.html")] == []


def test_constructed_inputs_are_shown_with_their_worth(one, report_of):
    features = [{"feature": "x", "phrase": "the lift on the last 8 steps that agree in '<b>'", "worth": 0.123}]
    page = report_of(record_of(one) | {"constructed_features": features})
    assert "agree in '<b>'12%" in words(page, '<div class="constructed">(.*?)</table>')


def test_the_miss_on_the_held_out_steps_is_in_the_page_and_the_terminal(tmp_path):
    result = tspo.search(seasonal(48), 4, generations=0, holdout=4, space=space_file(tmp_path), out=tmp_path / "run")
    ours, naive = result.summary["holdout"]["scores"]
    sentence = (
        f"On the 4 months kept out of the search, the forecasts missed by {ours['mae']:#.2g}, or {ours['wape']:.1%}. "
        f"That is {1 - ours['mae'] / naive['mae']:.0%} less error than repeating the last season."
    )
    assert sentence in said(result.folder / "report.html", "sureness")
    assert sentence in summary_text(result._run)
