import numpy as np
import pytest
from statsmodels.tsa.holtwinters import Holt

from telescope_core.smoothing import fit_ets, fit_theta


def holt_series(seed, length=150, alpha=0.4, beta=0.15, damping=0.9):
    level, slope, values = 10.0, 1.0, []
    for error in np.random.default_rng(seed).normal(size=length):
        values.append(level + damping * slope + error)
        level, slope = level + damping * slope + alpha * error, damping * slope + beta * error
    return np.array(values)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(3))
def test_a_damped_trend_is_statsmodels_and_fits_about_as_well(seed):
    values = holt_series(seed)
    ours = fit_ets(values)[-1][1]
    errors, forecast = ours.run(values, 5)
    states = {"initialization_method": "known", "initial_level": ours.level, "initial_trend": ours.slope}
    rates = {"smoothing_level": ours.alpha, "smoothing_trend": ours.beta / ours.alpha, "damping_trend": ours.damping}
    assert forecast == pytest.approx(
        Holt(values, damped_trend=True, **states).fit(**rates, optimized=False).forecast(5)
    )
    assert errors @ errors <= 1.01 * Holt(values, damped_trend=True, initialization_method="estimated").fit().sse


def test_ets_continues_a_line_and_theta_half_of_it():
    line = 3.0 + 2 * np.arange(30)
    assert sum(weight * each.run(line, 3)[1] for weight, each in fit_ets(line)) == pytest.approx([63, 65, 67])
    assert np.diff(fit_theta(line).run(line, 3)[1]) == pytest.approx([1, 1])
