"""Whether a series has left the course that its forecasts expected, and whether that calls for a new search."""

import numpy as np

from telescope_core.arrays import Floats
from tspo.combining.dependence import Dependence
from tspo.forecasting.forecaster import Forecaster
from tspo.forecasting.track import ABOVE, BELOW, POINT, Track
from tspo.preparation.stages.calendar.steps import ignored
from tspo.series.zeros import is_slow_seller

TOO_LOW = "the forecasts were too low"
TOO_HIGH = "the forecasts were too high"
TOO_LARGE = "the errors were larger than expected"
# A normal distribution's 90% quantile lies this many deviations from its middle, and its errors have this mean size.
NORMAL_REACH = 1.2816
NORMAL_SIZE = 0.798
# One value counts for this many deviations at most, so that an accident alone raises no alarm.
MAX_SCORE = 3.4
# A refit soon follows a shift and hides it. So up to this many updates are held against the forecast before them.
SHIFT_UPDATES = 4
# A small, lasting bias shows in this many updates, each held against its own forecast.
BIAS_UPDATES = (8, 13, 26)
# The size of the errors is tested on this many updates, against this multiple of the expected size.
SIZE_UPDATES, TOLERATED_SIZE = 6, 1.25
# Each test fires at this many standard errors. It was set on simulated series, so that all tests together fire on
# about `FALSE_ALARMS` of the unchanged ones in 52 updates.
THRESHOLD = 3.9
FALSE_ALARMS = 0.05
# An alarm stays on for this many updates, so that one who looks only now and then still sees it.
HOLD = 8
# A new search of many series is due when this share of them has an alarm, and chance would give so many this seldom.
DUE_SHARE, DUE_CHANCE = 0.1, 0.001


def truth_of(track: Track, values: Floats) -> Floats:
    """Give a row of what followed each of the track's stops. It is NaN where that is not known yet."""
    steps = track.made.shape[1]
    targets = track.stops[:, None] + np.arange(steps)
    return np.where(targets >= 0, np.r_[values, np.nan][targets.clip(0, len(values))], np.nan)


def deviations(track: Track, forecaster: Forecaster) -> Floats:
    """Say by how many of its forecast's standard deviations each value lay above that forecast."""
    series, plan = forecaster.series, forecaster.plan
    actual = truth_of(track, np.where(ignored(series, plan.inputs, 0, len(series)), np.nan, series.values))
    actual = np.where(np.isnan(track.made[..., BELOW]), np.nan, actual)
    errors, past = actual - track.made[..., POINT], plan.usual_values(series)
    if is_slow_seller(past):
        # Every sale is far above the forecast, so a value is judged by its rank among the past ones.
        from scipy.special import ndtri

        ranked = np.sort(past)
        new, old = (
            ndtri((np.searchsorted(ranked, each) + np.searchsorted(ranked, each, "right") + 1) / (2 * len(past) + 2))
            for each in (actual, past)
        )
        return np.where(np.isnan(errors), np.nan, new - old.mean())
    reaches = np.where(errors > 0, track.made[..., ABOVE], track.made[..., BELOW])
    with np.errstate(all="ignore"):
        scores = np.where(np.abs(errors) <= 1e-9 * np.abs(actual), 0.0, NORMAL_REACH * errors / reaches)
    return np.clip(scores, -MAX_SCORE, MAX_SCORE)


def alarm_of(track: Track, scores: Floats, forecaster: Forecaster) -> str | None:
    """Say what is amiss, if the newest `scores`, which are `deviations`, show anything."""
    dependence = forecaster.plan.errors.dependence or Dependence()
    spans = np.diff(track.stops, append=len(forecaster.series))
    own = [row[:span] for row, span in zip(scores, spans)]
    # Each update gives one value that is about standard normal, and independent of the others.
    updates = np.array([_standardised(each, dependence) for each in own])
    if np.isnan(updates[-1]):
        return None
    tests = [updates[-1]]
    for count in range(2, min(SHIFT_UPDATES, len(own)) + 1):
        steps = spans[-count:].sum()
        if steps <= scores.shape[1]:
            tests.append(_standardised(scores[-count, :steps], dependence))
        else:
            tests.append(_standardised(updates[-count:]))
    tests += [_standardised(updates[-count:]) for count in BIAS_UPDATES]
    if abs(worst := tests[int(np.nanargmax(np.abs(tests)))]) > THRESHOLD:
        return TOO_LOW if worst > 0 else TOO_HIGH
    sizes = np.abs(np.concatenate(own[-SIZE_UPDATES:])) / (NORMAL_SIZE * TOLERATED_SIZE)
    spread = (np.pi / 2 - 1) ** 0.5
    return TOO_LARGE if _standardised((sizes - 1) / spread, dependence) > THRESHOLD else None


def _standardised(scores: Floats, dependence: Dependence | None = None) -> float:
    """Divide the sum of consecutive scores by its standard deviation. It is NaN if none is known."""
    if not (count := int(np.isfinite(scores).sum())):
        return np.nan
    return float(np.nansum(scores) / np.sqrt(dependence.variance_of_sum(count) if dependence else count))


def is_on(track: Track) -> bool:
    return track.alarm is not None and (track.stops >= track.alarm_length).sum() < HOLD


def is_search_due(alarms: int, series: int) -> bool:
    from scipy.special import bdtrc

    if not alarms or alarms < DUE_SHARE * series:
        return False
    # This is the chance that one unchanged series has an alarm on at a given time.
    chance = FALSE_ALARMS * HOLD / 52
    return alarms == series or bool(bdtrc(alarms - 1, series, chance) <= DUE_CHANCE)
