"""The trend and the seasons in a forecast that holds no effect of any input."""

from dataclasses import dataclass, replace

import numpy as np

from telescope_core.arrays import Floats
from tspo.forecasting.plan import Plan
from tspo.pipeline.fitting import quietly
from tspo.pipeline.telescope import TELESCOPE
from tspo.preparation.stages.calendar.clock import local_positions, on_wall_clock
from tspo.preparation.workbench import Preparation, Workbench
from tspo.series import TimeSeries
from tspo.series.gaps import fill_gaps

# A forecast is a plain trend if its absolute changes add up to at most this share more than its range.
MAX_DETOUR = 0.5


@dataclass(frozen=True)
class Course:
    """`seasons` go by period. With the `trend` they leave of the forecast what neither repeats nor lasts."""

    trend: Floats
    seasons: dict[int, Floats]


def diagnosed(plan: Plan, bench: Workbench) -> Preparation:
    """The members may each see the series in another way. This is the one view by which all are explained."""
    with quietly():
        scheme = replace(TELESCOPE.scheme, periods=plan.scheme.periods, inputs=plan.inputs)
        return bench.prepare(scheme, len(bench.series))


def course_of(forecast: Floats, series: TimeSeries, ordinary: TimeSeries, preparation: Preparation) -> Course:
    """`forecast` is that of the `ordinary` series, which has the covariates of `series` at their baselines."""
    places = np.arange(len(forecast))
    if preparation.is_local:
        # People's days keep to the wall clock, which skips an hour or has one twice.
        places = (local_positions(series.grid, len(series), len(series) + len(forecast)) - preparation.stop).clip(0)
        series, ordinary, moved = on_wall_clock(series), on_wall_clock(ordinary), np.full(places.max() + 1, np.nan)
        moved[places] = forecast
        forecast = fill_gaps(moved)
    periods = sorted(preparation.diagnosis.all_periods) if preparation.diagnosis else []
    if not periods and _has_turns(forecast):
        if not 1 < preparation.cycle <= len(forecast) / 2:
            return Course(_line(forecast)[places], {})
        # The seasonal models are offered the calendar's cycle even where the past does not bear it out.
        periods = [preparation.cycle]
    with quietly():
        course = _split(_usual_past(series, ordinary, preparation), forecast, periods)
    return Course(course.trend[places], {period: each[places] for period, each in course.seasons.items()})


def _has_turns(forecast: Floats) -> bool:
    return bool(np.abs(np.diff(forecast)).sum() > (1 + MAX_DETOUR) * np.ptp(forecast))


def _line(values: Floats) -> Floats:
    time = np.arange(len(values)) - (len(values) - 1) / 2
    return values.mean() + time * (time @ values) / (time @ time)


def _usual_past(series: TimeSeries, ordinary: TimeSeries, preparation: Preparation) -> Floats:
    """Give the past without shocks, holidays and events, and with the covariates at their baselines."""
    assert preparation.diagnosis
    diagnosis, start, stop = replace(preparation.diagnosis, short_seasons=()), preparation.start, preparation.stop
    if diagnosis.counter:
        return fill_gaps(series.values[:stop])[start:]
    past = diagnosis.cleaned(series, start, stop)[0]
    if restore := replace(diagnosis, occasions=(), shifts=None, pattern=None).restoring(ordinary, stop, 1, True):
        past = restore(past)
    closed = replace(diagnosis.closures, levels=(), occasions=()).mask(series, diagnosis.inputs, start, stop)
    return np.where(closed, 0.0, past)


def _split(past: Floats, forecast: Floats, periods: list[int]) -> Course:
    """A classical decomposition, the shortest period first. The past serves only where the forecast is too short."""
    steps, seasons = len(forecast), {}
    values = level = np.r_[past, forecast]
    for period in periods:
        # The ends are extended by the longest cycle that holds whole periods, such as a week for a day.
        cycle = max(each for each in periods if each == period or (each % period == 0 and each < len(values)))
        smooth = _moving_mean(values, period, cycle)
        level = _moving_mean(values[-steps:], period, cycle) if steps >= 2 * cycle else smooth[-steps:]
        seasons[period] = _repeating(values[-steps:] - level, period, may_grow=period == periods[-1])
        values = np.r_[smooth[:-steps], values[-steps:] - seasons[period]]
    return Course(level[-steps:], seasons)


def _moving_mean(values: Floats, period: int, cycle: int) -> Floats:
    """Average a centred period. At each end the `cycle` is repeated, with the rise from its neighbour."""
    if len(values) < period:
        return np.full(len(values), values.mean())
    rises = values[cycle:] - values[:-cycle] if len(values) > cycle else np.zeros(1)
    longer = np.r_[values[:cycle] - rises[:cycle].mean(), values, values[-cycle:] + rises[-cycle:].mean()]
    sums, at = np.r_[0.0, np.cumsum(longer - values[-1])], cycle + np.arange(len(values))
    # An even period has no middle, so two windows are averaged.
    windows = [sums[at - before + period] - sums[at - before] for before in (period // 2, (period - 1) // 2)]
    return values[-1] + np.mean(windows, axis=0) / period


def _repeating(values: Floats, period: int, may_grow: bool) -> Floats:
    """The mean cycle, at a size that may change steadily. What a shorter season leaves is a longer one's to take."""
    phase = np.arange(len(values)) % period
    cycle = (np.bincount(phase, values) / np.bincount(phase))[phase]
    if len(values) < 2 * period or not may_grow:
        return cycle
    table = np.column_stack([cycle, cycle * np.linspace(-1, 1, len(values))])
    return table @ np.linalg.lstsq(table, values, rcond=None)[0]
