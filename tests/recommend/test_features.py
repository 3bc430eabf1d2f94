import statistics

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, special, stats
from statsmodels.regression.linear_model import OLS, yule_walker
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.stats.stattools import durbin_watson
from statsmodels.tsa import stattools

from telescope_core.autoregression import acf, best_autoregression
from tspo.recommend import measures
from tspo.recommend.characteristics import characteristics
from tspo.recommend.features import fforms_features

NOISE = np.random.default_rng(0).normal(size=2_000)
WALK = 50 + np.cumsum(NOISE[:60])
SEASON = np.tile([3.0, -1, 0, -2], 15)


def test_there_are_25_features_without_a_season_and_30_with_one():
    assert (len(fforms_features(WALK, 1)), len(fforms_features(WALK + SEASON, 4))) == (25, 30)


def test_autocorrelations_by_hand():
    assert acf(np.array([1.0, 2, 3, 4]), 4) == pytest.approx([0.25, -0.3, -0.45, 0])


def test_correlation_features_agree_with_statsmodels():
    values = WALK + SEASON
    found = fforms_features(values, 4)
    for name, each in {"y": values, "diff1y": np.diff(values), "diff2y": np.diff(values, 2)}.items():
        assert found[f"{name}_acf1"] == pytest.approx(stattools.acf(each)[1])
        assert found[f"{name}_acf5"] == pytest.approx(np.sum(stattools.acf(each)[1:6] ** 2))
        assert found[f"{name}_pacf5"] == pytest.approx(np.sum(stattools.pacf(each, 5, "ywm")[1:] ** 2))
    seasonal = stattools.acf(values[4:] - values[:-4])
    assert [found["sediff_acf1"], found["sediff_seasacf1"]] == pytest.approx(seasonal[[1, 4]])
    assert found["sediff_acf5"] == pytest.approx(np.sum(seasonal[1:6] ** 2))
    assert found["seas_pacf"] == pytest.approx(stattools.pacf(values, 4, "ywm")[4])


@pytest.mark.filterwarnings("ignore")
def test_unit_root_features_follow_their_definitions():
    found = fforms_features(WALK, 1)
    assert found["T"] == 60
    assert found["ur_kpss"] == pytest.approx(stattools.kpss(WALK, "ct", nlags=3)[0])
    assert found["lmres_acf1"] == pytest.approx(stattools.acf(signal.detrend(WALK))[1])
    # Hamilton's form of Z-alpha, with a Bartlett window of 3.
    fit = OLS(WALK[1:], np.column_stack([np.ones(59), WALK[:-1]])).fit()
    gamma = stattools.acovf(fit.resid)
    excess = 2 * (0.75 * gamma[1] + 0.5 * gamma[2] + 0.25 * gamma[3])
    assert found["ur_pp"] == pytest.approx(59 * (fit.params[1] - 1) - 59**2 * fit.bse[1] ** 2 / fit.scale * excess / 2)


def test_stability_and_lumpiness_are_the_variances_of_the_tiles():
    found, tiles = fforms_features(WALK, 1), np.split(stats.zscore(WALK, ddof=1), 6)
    assert found["stability"] == pytest.approx(statistics.variance(map(statistics.mean, tiles)))
    assert found["lumpiness"] == pytest.approx(statistics.variance(map(statistics.variance, tiles)))


def test_a_line_with_a_season_is_all_trend_and_season():
    found, line = fforms_features(100 + np.arange(60) + SEASON, 4), np.arange(60.0)
    assert [found["trend"], found["seasonality"], found["spikiness"]] == pytest.approx([1, 1, 0], abs=0.01)
    # The line's coefficient on a polynomial of length 1 is its own length, once the series has variance 1.
    assert found["linearity"] == pytest.approx(np.sqrt(59) * line.std() / (line + SEASON).std(), abs=0.02)
    assert found["curvature"] == pytest.approx(0, abs=0.1)


def test_the_remainder_features_follow_their_definitions():
    # Each pair has the same spread, so Box-Cox leaves the values as they are.
    values = np.repeat(WALK[::2], 2) + np.tile([1, -1], 30) * np.repeat(np.sign(NOISE[:30]), 2)
    scaled, found = stats.zscore(values, ddof=1), fforms_features(values, 1)
    remainder = scaled - measures.super_smooth(scaled)
    assert found["trend"] == pytest.approx(1 - remainder.var() / scaled.var())
    assert found["e_acf1"] == pytest.approx(stattools.acf(remainder)[1])
    assert found["spikiness"] == pytest.approx(np.var([np.delete(remainder, i).var(ddof=1) for i in range(60)], ddof=1))


def test_the_super_smoother_keeps_a_line_and_recovers_a_curve():
    assert measures.super_smooth(3 * np.arange(20.0)) == pytest.approx(3 * np.arange(20.0))
    curve = np.sin(np.linspace(0, 6, 300))
    assert measures.super_smooth(curve + 0.2 * NOISE[:300]) == pytest.approx(curve, abs=0.2)


def test_smoothing_parameters_tell_a_walk_from_noise_around_a_line():
    season = np.tile(SEASON, 5)
    walk, line = (fforms_features(each + season, 4) for each in (np.cumsum(NOISE[:300]), NOISE[:300] + np.arange(300)))
    assert [walk["hwalpha"], walk["hwbeta"], walk["hwgamma"]] == pytest.approx([1, 0, 0], abs=0.15)
    assert [line["alpha"], line["beta"], line["hwalpha"]] == pytest.approx([0, 0, 0], abs=0.15)


def test_entropy_is_high_for_noise_and_low_for_a_wave():
    assert measures.spectral_entropy(NOISE) > 0.95
    # A Hann window spreads one frequency over three of the 51, in the shares 1:4:1.
    assert measures.spectral_entropy(np.sin(np.arange(200) * np.pi / 5)) == pytest.approx(
        stats.entropy([1, 4, 1]) / np.log(51)
    )


@pytest.mark.parametrize("d", [0.0, 0.3])
def test_hurst_recovers_the_fractional_difference(d):
    weights = np.abs(special.binom(-d, np.arange(2_000))) if d else [1.0]
    assert measures.hurst(signal.lfilter(weights, 1, NOISE)) == pytest.approx(0.5 + d, abs=0.05)


def test_nonlinearity_is_teraesvirtas_statistic():
    linear, cubic = (np.polyfit(WALK[:-1], WALK[1:], degree, full=True)[1][0] for degree in (1, 3))
    assert measures.nonlinearity(WALK) == pytest.approx(10 * np.log(linear / cubic))


def test_approximate_entropy_by_hand():
    # The pairs 01, 10, 01, 10, 00 and the triples 010, 101, 010, 100, each against its own kind.
    expected = (4 * np.log(2 / 5) + np.log(1 / 5)) / 5 - (2 * np.log(2 / 4) + 2 * np.log(1 / 4)) / 4
    assert measures.approximate_entropy(np.array([0.0, 1, 0, 1, 0, 0])) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore")
def test_the_best_autoregression_is_yule_walkers():
    values = signal.lfilter([1], [1, -0.6, 0.3], NOISE)
    found = best_autoregression(values)
    assert found[:2] == pytest.approx([0.6, -0.3], abs=0.06)
    assert found == pytest.approx(yule_walker(values, len(found), method="mle")[0])


def test_characteristics_follow_their_definitions():
    detrended, remainder = SEASON + NOISE[:60], NOISE[:60]
    found, cycles = characteristics(detrended, SEASON, 4), detrended.reshape(15, 4)
    for name, values in (("detrended", detrended), ("remainder", remainder)):
        assert found[f"{name}_skewness"] == pytest.approx(stats.skew(values))
        assert found[f"{name}_kurtosis"] == pytest.approx(stats.kurtosis(values))
        assert found[f"{name}_box_pierce"] == pytest.approx(acorr_ljungbox(values, [4], boxpierce=True)["bp_stat"][4])
    assert found["seasonal_strength"] == pytest.approx(1 - remainder.var() / detrended.var())
    cosines = [a @ b / np.sqrt((a @ a) * (b @ b)) for i, a in enumerate(cycles) for b in cycles[:i]]
    assert found["similarity"] == pytest.approx(np.mean(cosines))
    # A sine of period 4 leaves only the alternation of this season.
    assert found["durbin_watson"] == pytest.approx(durbin_watson(np.tile([1, -1], 30)))


def test_the_periodogram_characteristics_of_three_waves():
    waves = [size * np.sin(2 * np.pi * np.arange(120) / period) for size, period in ((3, 12), (2, 5), (1, 40))]
    found = characteristics(sum(waves), waves[0], 12)
    assert [found["second_period"], found["third_period"], found["length"]] == [5, 40, 120]
    assert found["peak_power"] == pytest.approx(120 * 9 / 4 / 7)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(13, 80), st.sampled_from([1, 4]), st.sampled_from([2.0**-30, 2.0**40]))
@pytest.mark.filterwarnings("ignore")
def test_features_are_finite_and_free_of_the_unit(seed, length, period, unit):
    values = np.cumsum(np.random.default_rng(seed).standard_t(2, length))
    found = fforms_features(values, period)
    assert np.isfinite(list(found.values())).all()
    assert fforms_features(values * unit, period) == pytest.approx(found)
