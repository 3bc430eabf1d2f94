"""By how much a series' forecast missed on its folds, and by how much "the same as last week" did."""

import numpy as np

from telescope_core.arrays import Floats, Ints
from tspo.forecasting.forecaster import Forecaster
from tspo.preparation.workbench import cycle_of
from tspo.report.curves import Plain, finite, thinned

# Where a value is missing or the series was closed, the simple rule looks up to this many cycles further back.
MAX_CYCLES_BACK = 8
# More folds than this would run into each other in a chart.
MAX_FOLDS = 60


def miss_of(forecaster: Forecaster) -> Plain | None:
    """Return None if the forecaster was never tested.

    `size` is the mean absolute error, and `share` that over the mean absolute value. `total_share` is the same for the
    sum of each fold. `rule` is the error of repeating the last `cycle` steps, and `gain` the share of it that is saved.
    """
    if (record := forecaster.record) is None or (errors := _errors(forecaster)) is None:
        return None
    known, series = np.isfinite(errors), forecaster.series
    cycle = cycle_of(series, forecaster.plan.annotations.periods, int(record.stops.min()))
    repeated = _repeated(forecaster, record.stops, errors.shape[1], cycle)
    with np.errstate(all="ignore"):
        size, level = np.abs(errors[known]).mean(), np.abs(record.actual[known]).mean()
        of_totals = np.abs(np.where(known, errors, 0).sum(axis=1)).sum() / known.sum()
        rule = np.abs(repeated - record.actual)[known].mean()
        # Errors of rounding are none, so a constant series does not seem to lose against the rule.
        size, rule, of_totals = (each * 0 if each < 1e-9 * level else each for each in (size, rule, of_totals))
        return {
            "size": finite(size),
            "share": finite(size / level) if size else 0.0,
            "total_share": finite(of_totals / level),
            "rule": finite(rule),
            "gain": finite(1 - size / rule) if size != rule else 0.0,
            "cycle": cycle,
            "steps": errors.shape[1],
            "windows": round(record.windows, 1),
            "was_chosen": record.steered > 0,
        }


def _errors(forecaster: Forecaster) -> Floats | None:
    if forecaster.record is None or not any(forecaster.record.members):
        return None
    errors = forecaster.on_folds().point - forecaster.record.actual
    return errors if np.isfinite(errors).any() else None


def _repeated(forecaster: Forecaster, stops: Ints, steps: int, cycle: int) -> Floats:
    """Repeat the last cycle before each stop. Nobody would repeat a gap or a holiday's zero, so neither does this."""
    values = forecaster.series.values
    usable = np.where(values == 0, np.nan, values) if forecaster.plan.annotations.closures else values
    sources = stops[:, None] - cycle + np.arange(steps) % cycle
    earlier = sources[..., None] - cycle * np.arange(MAX_CYCLES_BACK + 1)
    candidates = np.where(earlier >= 0, usable[earlier.clip(0)], np.nan)
    found = np.take_along_axis(candidates, np.isfinite(candidates).argmax(axis=-1)[..., None], -1)[..., 0]
    known = np.flatnonzero(np.isfinite(values))
    return np.where(np.isnan(found), values[known[np.searchsorted(known, stops) - 1], None], found)


def backtest_of(forecaster: Forecaster, points: int) -> Plain | None:
    """Return the curves of the latest folds, of what happened, and of the mean absolute error by step."""
    if (record := forecaster.record) is None or not any(record.members):
        return None
    forecasts = forecaster.on_folds().point
    errors = np.abs(forecasts - record.actual)
    known, values = np.isfinite(errors), forecaster.series.own_values
    with np.errstate(all="ignore"):
        by_step = np.where(known, errors, 0).sum(axis=0) / known.sum(axis=0)
    shown = list(zip(record.stops.tolist(), forecasts))[-MAX_FOLDS:]
    first, each_fold = max(shown[0][0] - len(by_step), 0), max(points // len(shown), 8)
    return {
        "actual": thinned(values[first:], first, points),
        "folds": [thinned(forecast[: len(values) - stop], stop, each_fold) for stop, forecast in shown],
        "by_step": thinned(by_step, 1, points // 6),
    }
