"""How a series answers to an input or a limit: later, by a power, or ever more slowly."""

import numpy as np
import pandas as pd
import pytest
from constructed import airline, dated, noise
from shops import miss, noisy, search

import tspo

RUNS = [tspo.forecast, lambda *arguments, **options: search(*arguments, **options).forecast]
SPEND = np.random.default_rng(0).choice([0, 0, 0, 10, 20, 40.0], 170)


def with_input(run, truth, values, horizon=14, **options):
    frame = noisy(truth, 0.02).to_frame("y").assign(x=values)
    return run(frame[:-horizon], horizon, covariates="x", future=frame[["x"]][-horizon:], **options)


def answering(weights, freq="W"):
    return dated(500 + np.convolve(SPEND, weights)[: len(SPEND)], freq)


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize(
    "weights", [[8, -4], [0, 0, 0, 6], [0, 3, 5, 2], [8, 0, 0, 0, 0, 0, 0, -3], 4 * 0.7 ** np.arange(30)]
)
def test_an_input_may_act_later(run, weights):
    truth = answering(weights)
    assert miss(with_input(run, truth, SPEND), truth) < 0.02


def test_a_later_effect_is_explained_by_its_input():
    truth = answering([0, 0, 6])
    parts = with_input(tspo.forecast, truth, SPEND, explain=True)
    assert parts["x"].to_numpy() == pytest.approx(truth[-14:].to_numpy() - 500, abs=15)


@pytest.mark.parametrize("demand", [lambda price: 500 * (price / 10) ** -2, lambda price: 1500 - 90 * price])
def test_a_price_never_seen_continues_the_curve_that_the_past_shows(demand):
    price = np.r_[np.random.default_rng(0).uniform(8, 12, 200), 5, 6, 14]
    truth = dated(demand(price), "W")
    assert miss(with_input(tspo.forecast, truth, price, 3), truth) < 0.05


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize(
    ("course", "limits"),
    [
        (lambda time: 100 / (1 + np.exp(-time)), {"cap": 100}),
        (lambda time: 20 + 80 / (1 + np.exp(time)), {"floor": 20, "cap": 100}),
        (lambda time: 20 + 30 * np.exp(-0.6 * time), {"floor": 20}),
        (lambda time: 50 - 30 * np.exp(-0.6 * time), {"cap": 50, "floor": "none"}),
    ],
)
def test_a_series_slows_on_as_it_nears_a_limit(run, course, limits):
    time = np.linspace(-1.5, 4.5, 72)
    table = run(dated(course(time + 0.04 * noise(72)))[:48], 24, **limits)
    assert np.abs(table["forecast"] - course(time[48:])).mean() < 0.7


def test_a_cap_does_not_slow_a_series_that_shows_no_sign_of_it():
    free, capped = (tspo.forecast(airline(), 12, **cap)["forecast"] for cap in ({}, {"cap": 700}))
    assert capped.tolist() == pytest.approx(free.clip(upper=700).tolist())


def test_a_straight_rise_runs_into_its_cap():
    truth = dated(np.minimum(40 + np.arange(72), 100))
    assert miss(tspo.forecast((truth + 0.5 * noise(72))[:48], 24, cap=100), truth) < 0.01


@pytest.mark.parametrize("chance", [0.05, 0.2, 0.5, 0.7])
def test_a_slow_sellers_total_is_its_rate(chance):
    rng = np.random.default_rng(1)
    past = dated((rng.random(400) < chance) * (1 + rng.poisson(3, 400)), "D")
    past = pd.concat([past[:-8], 0 * past[-8:]]) if chance < 0.3 else past
    assert tspo.forecast(past, 28, total=True)["forecast"].iloc[0] == pytest.approx(28 * past.mean(), rel=0.1)
