import numpy as np
import pytest
from constructed import noise, wave
from hypothesis import given
from hypothesis import strategies as st

from telescope_core.periods import find_periods


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("spread", [0, 0.3])
@pytest.mark.parametrize(("periods", "length"), [((12,), 120), ((7,), 140), ((24, 168), 1344), ((24, 37), 2000)])
def test_periods_of_waves_are_found_without_dates(periods, length, spread, seed):
    values = 10 + 0.01 * np.arange(length) + sum(wave(length, each) for each in periods) + spread * noise(length, seed)
    assert tuple(sorted(find_periods(values))) == periods


def test_harmonics_of_a_sharp_season_are_no_periods_of_their_own():
    assert find_periods(np.arange(500.0) % 24) == (24,)


def test_quiet_weekends_make_a_week():
    hours = np.arange(168 * 6)
    values = (2 + wave(len(hours), 24)) * np.where(hours % 168 >= 120, 0.5, 1) + 0.1 * noise(len(hours))
    assert sorted(find_periods(values)) == [24, 168]


@pytest.mark.parametrize("length", [60, 300, 3000])
@pytest.mark.parametrize("shape", [np.asarray, np.cumsum])
def test_noise_and_random_walks_have_no_period(shape, length):
    assert [find_periods(shape(noise(length, seed))) for seed in range(20)] == [()] * 20


@given(st.sampled_from([1e-9, 1.0, 1e12]), st.integers(0, 50))
def test_the_unit_does_not_matter(unit, seed):
    assert find_periods(unit * (wave(144, 12) + 0.3 * noise(144, seed))) == (12,)


@pytest.mark.parametrize("period", [33, 41, 43, 62, 100])
@pytest.mark.parametrize("length", [750, 1450])
def test_a_cycle_close_to_a_natural_one_or_its_harmonic_keeps_its_own_length(length, period):
    hours = 3 * wave(length, 24) + 2 * wave(length, period) + 0.3 * noise(length)
    assert find_periods(hours, calendar=(24, 168)) == (24, period)
