import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tspo.evaluation.screening import Residuals, promising

ROWS = 6_000
TIMES = np.arange(ROWS) // 10


def screened(errors, columns, power=1):
    ones = np.ones(ROWS)
    residuals = Residuals.of(100 + errors, 100 * ones, 100 * ones, ones, TIMES, power)
    return promising(residuals, {f'input("{name}")': each for name, each in columns.items()})


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 1_000), st.sampled_from([1, 2]))
def test_the_causes_of_the_errors_are_picked_from_among_idle_features(seed, power):
    random = np.random.default_rng(seed)
    strike, heat = 1.0 * (random.random(ROWS) < 0.05), random.normal(size=ROWS)
    idle = {f"idle {number}": random.normal(size=ROWS) for number in range(20)}
    errors = -12 * strike + 0.7 * np.abs(heat) + random.normal(size=ROWS)
    picked = screened(errors, idle | {"heat": heat, "strike": strike}, power)
    assert [name for name, gain in picked.items() if gain > 0.01] == ['input("strike")', 'input("heat")']


def test_the_gain_is_the_share_of_the_error_that_the_correction_removes():
    # Errors of plus and minus one, corrected by 0.7 of 2,500 / 2,600 of their size, leave the rest.
    side = np.resize([-1.0, 1.0], ROWS)
    assert screened(side, {"side": side}) == {'input("side")': pytest.approx(0.7 * 2_500 / 2_600, abs=1e-4)}


def test_a_feature_that_only_tells_the_time_explains_nothing():
    errors = np.repeat([-3.0, -2, -1, 1, 2, 3], ROWS // 6) + np.random.default_rng(0).normal(size=ROWS)
    assert screened(errors, {"age": 1.0 * TIMES, "unknown": np.full(ROWS, np.nan)}) == {}


def test_a_forecast_without_errors_needs_no_feature():
    assert screened(np.zeros(ROWS), {"age": 1.0 * TIMES}) == {}
