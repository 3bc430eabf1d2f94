import random
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tspo
from tspo.api.options import read_data
from tspo.evolution.features.trees import Trees
from tspo.evolution.features.vocabulary import Vocabulary
from tspo.features.constructed.columns import column
from tspo.features.constructed.grammar import parse, phrase, text_of
from tspo.features.constructed.table import ahead_of, teacher_of
from tspo.preparation.panel import Panel
from tspo.recipe import Inputs

DAYS = pd.date_range("2023-01-02", periods=420)
ORIGIN, HORIZON = 400, 7
INPUTS = Inputs(("promo", "price"), ("visits",), "US")


def shops():
    draw = np.random.default_rng(0)
    columns = {"y": 20, "promo": 0.4, "price": 50, "visits": 9}
    tables = [pd.DataFrame({name: draw.poisson(mean, len(DAYS)) for name, mean in columns.items()}) for _ in "abc"]
    table = pd.concat(each.assign(ds=DAYS, unique_id=name) for name, each in zip("abc", tables))
    return table.assign(promo=table["promo"].clip(0, 1), y=table["y"].where(table["ds"].dt.day != 5, 0))


TABLE = shops()
SERIES = read_data(TABLE, {"covariates": "promo,price,visits"}).collection.series
A = TABLE[TABLE["unique_id"] == "a"].set_index("ds")
PAST, AHEAD = A[:ORIGIN], A[ORIGIN : ORIGIN + HORIZON]


def computed(feature, series=SERIES):
    source = teacher_of(Panel(series), 0, INPUTS, ORIGIN, HORIZON)
    return column(source, ahead_of(source, np.arange(3), np.full(3, ORIGIN)), parse(feature), {})


def with_another_future(series):
    def changed(values, start):
        return np.r_[values[:start], np.random.default_rng(1).poisson(3, len(values) - start)]

    starts = {"promo": ORIGIN + HORIZON, "price": ORIGIN + HORIZON, "visits": ORIGIN}
    covariates = tuple(replace(each, values=changed(each.values, starts[each.name])) for each in series.covariates)
    return replace(series, values=changed(series.values, ORIGIN), covariates=covariates)


OTHER = [with_another_future(each) for each in SERIES]


@settings(max_examples=300)
@given(st.integers(0, 10**6))
def test_no_bred_feature_reads_what_is_unknown_at_the_origin(seed):
    trees = Trees(Vocabulary.of(SERIES[0].grid, ORIGIN, (7,), INPUTS, (), True), random.Random(seed))
    feature = trees.crossed(trees.mutated(trees.drawn()), trees.drawn())
    assert text_of(parse(feature)) == feature
    assert "(" not in phrase(feature)
    np.testing.assert_allclose(computed(feature), computed(feature, OTHER), rtol=1e-12)


def test_breeding_cannot_find_a_feature_of_the_seed_again_under_another_text():
    weekly = read_data(pd.Series(1.0, pd.date_range("2020", periods=150, freq="W")), {}).collection.series[0].grid
    vocabulary = Vocabulary.of(weekly, 150, (), INPUTS, (), True)
    seeded, trees = {phrase(each): each for each in vocabulary.further_features()}, Trees(vocabulary, random.Random(0))
    again = {each for each in (trees.drawn() for _ in range(5_000)) if phrase(each) in seeded}
    assert any(each.startswith("mean(same(input(") for each in again)
    assert again <= set(seeded.values())


def like(day, count, *columns):
    same = (PAST.index.dayofweek == day.dayofweek) & (PAST[list(columns)] == A.loc[day, list(columns)]).all(axis=1)
    return PAST["y"][same][-count:]


def lead(steps):
    return A["promo"][: ORIGIN + HORIZON].shift(-steps)[ORIGIN:]


@pytest.mark.parametrize(
    ("feature", "expected"),
    [
        ("mean(nonzero(), 40)", PAST["y"][PAST["y"] > 0][-40:].mean()),
        (
            'mean(both(same(calendar("weekday")), same(input("promo"))), 8)',
            [like(day, 8, "promo").mean() for day in AHEAD.index],
        ),
        ('percentile(same(calendar("weekday")), 14, 75)', [like(day, 14).quantile(0.75) for day in AHEAD.index]),
        ("course(364, 0)", A["y"].shift(364)[AHEAD.index] / PAST["y"][:-364][-21:].replace(0, np.nan).mean()),
        ('shift(input("promo"), 2)', lead(2)),
        ('window(input("price"), 5)', A["price"].rolling(5).mean()[AHEAD.index]),
        ('decay(input("promo"), 1)', 2 * A["promo"].ewm(alpha=0.5).mean()[AHEAD.index]),
        ('surprise(input("price"), 7)', AHEAD["price"] - PAST["price"][-7:].mean()),
        ('input("visits")', PAST["visits"].iloc[-1]),
        ('calendar("days_left")', AHEAD.index.days_in_month - AHEAD.index.day),
        (
            'calendar("working_day")',
            [np.busday_count("2024-02-01", day.date()) + (day.dayofweek < 5) for day in AHEAD.index],
        ),
        ("ratio(mean(all(), 2), median(all(), 5))", PAST["y"][-2:].mean() / PAST["y"][-5:].median()),
    ],
)
def test_a_feature_is_what_pandas_computes(feature, expected):
    np.testing.assert_allclose(computed(feature)[:HORIZON], np.broadcast_to(expected, HORIZON))


def test_a_feature_reads_as_a_phrase():
    feature = 'mean(both(same(calendar("weekday")), same(shift(input("promo"), -1))), 8)'
    assert phrase(feature) == "the mean of the last 8 values that agree in the weekday and 'promo' 1 step earlier"


@pytest.mark.parametrize(
    ("feature", "reason"),
    [
        ('open("file")', "none of its parts"),
        ("mean(all(), 0)", "whole number from 1"),
        ("mean(step(), 3)", "does not fit"),
        ("mean(all())", "takes 2 arguments"),
        ('calendar("moon")', "not one of minute"),
        ("mean(all(, 3)", "brackets"),
        ("all()", "gives no number"),
    ],
)
def test_a_feature_that_cannot_be_read_is_refused_with_the_reason(feature, reason):
    with pytest.raises(tspo.InputError, match=reason):
        parse(feature)
