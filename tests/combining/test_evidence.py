from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tspo.combining.evidence import chance_to_beat, p_value, split_folds, standard_errors
from tspo.combining.weights import final_weights

STEPS = 6


@dataclass
class Folds:
    """Independent ones, scored by MAE. `overlap` of them make one window."""

    actual: np.ndarray
    overlap: int = 1

    @property
    def rows(self):
        return np.arange(len(self.actual))

    def errors(self, forecast, rows=None):
        return np.abs(forecast - self.actual).mean(axis=1)[self.rows if rows is None else rows]

    def windows(self, rows=None):
        return len(self.rows if rows is None else rows) / self.overlap


def weight_of_challengers(count, seed, noise=None):
    """The seeds know the truth but for its noise. Without `noise`, a challenger is as good, fold by fold, at random."""
    random = np.random.default_rng(seed)
    folds = Folds(random.normal(size=(count, STEPS)))
    if noise is None:
        # Each lies on the seeds' side of the truth, so that mixing gains nothing by itself.
        seeds = folds.actual + random.lognormal(0, 0.3, (1, count, 1))
        challengers = folds.actual + random.lognormal(0, 0.3, (1, count, 1))
        challengers[:, split_folds(folds).seen] = (0.2 * seeds + 0.8 * folds.actual)[:, split_folds(folds).seen]
    else:
        seeds, challengers = (folds.actual + random.normal(0, each, (1, count, STEPS)) for each in (1.0, noise))
    return final_weights(seeds, np.ones(1), challengers, folds, split_folds(folds))[1:].sum()


@pytest.mark.parametrize("count", [6, 9, 12, 24, 48])
def test_a_challenger_that_only_flattered_itself_seldom_gets_weight(count):
    assert np.mean([weight_of_challengers(count, seed) > 0 for seed in range(1_000)]) <= 0.05


def test_a_challenger_that_is_far_better_gets_nearly_all():
    assert np.mean([weight_of_challengers(24, seed, noise=0.2) for seed in range(30)]) > 0.9


def test_without_held_out_folds_no_challenger_gets_weight():
    assert weight_of_challengers(5, 0, noise=0.01) == 0


@given(st.integers(1, 60), st.integers(1, 4))
def test_every_third_fold_is_held_out_where_there_are_six_windows(count, overlap):
    split = split_folds(Folds(np.zeros((count, 1)), overlap))
    assert sorted([*split.seen, *split.held_out]) == list(range(count))
    assert split.held_out.tolist() == (sorted(range(count - 2, -1, -3)) if count >= 6 * overlap else [])


@given(st.integers(2, 30), st.integers(0, 99))
def test_the_statistic_and_its_chance_are_those_of_a_t_test(count, seed):
    before, after = np.random.default_rng(seed).lognormal(size=(2, count))
    gains = (before - after) / (before + after)
    expected = stats.ttest_1samp(gains, 0, alternative="greater")
    # A thousandth is added to the deviation, so that equal gains are not infinitely sure.
    assert standard_errors(before, after) == pytest.approx(expected.statistic / (1 + 1e-3 / gains.std(ddof=1)))
    assert p_value(before, after, count) == pytest.approx(expected.pvalue, abs=0.01)


def test_the_chance_to_beat_is_how_often_the_next_window_is_won():
    theirs, ours = np.exp(np.random.default_rng(0).normal([[0.1], [0.0]], 0.2, (2, 4_000)))
    assert chance_to_beat(theirs, ours, 4_000) == pytest.approx(stats.norm.cdf(0.1 / (0.2 * 2**0.5)), abs=0.02)
    assert chance_to_beat(theirs[:8], ours[:8], 8) + chance_to_beat(ours[:8], theirs[:8], 8) == pytest.approx(1)
