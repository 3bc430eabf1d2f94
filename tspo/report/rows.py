"""The record has a row for every series, so a row must be small and quick to make."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from telescope_core.arrays import Floats
from tspo.forecasting.finishing import Forecast
from tspo.forecasting.forecaster import Forecaster
from tspo.report.curves import Plain, curve_of, exponent_for, finite, packed, places, thin
from tspo.report.misses import miss_of
from tspo.series import Grid

# A chart has room for this many intervals, and for as many quantiles.
MAX_BANDS = 3
# A forecast is shown with this many digits of its spread. More would pretend to a precision that it lacks.
SHOWN_DIGITS = 3
# A forecast keeps this many steps, alone and among many. The latter holds a year of days.
MAX_STEPS = {False: 1_500, True: 400}
# A chart opens on this many horizons of the past, or this many points, so that the forecast is more than a sliver.
RECENT_HORIZONS, RECENT_POINTS = 6, 150
# All rows together keep about this many past values, which is a megabyte of the page. Each keeps a few at least.
PAST_VALUES, MIN_PAST, MAX_PAST = 400_000, 24, 1_500


def recent(horizon: int) -> int:
    return max(RECENT_HORIZONS * horizon, RECENT_POINTS)


def few(names: list[str]) -> list[str]:
    """Of more than can be drawn, keep the first, the middle one and the last."""
    return names if len(names) <= MAX_BANDS else [names[0], names[len(names) // 2], names[-1]]


def levels_of(columns: Mapping[str, object]) -> list[str]:
    """List the levels to show, the narrowest first."""
    return few([name.removeprefix("lo_") for name in columns if name.startswith("lo_")])


def shown_columns(columns: Mapping[str, object]) -> list[str]:
    bounds = [f"{end}_{level}" for level in levels_of(columns) for end in ("lo", "hi")]
    return ["forecast", *bounds, *few([name for name in columns if name.startswith("q_")])]


def packed_columns(columns: Mapping[str, Floats]) -> dict[str, str]:
    """Round all columns alike, to suit the forecast and its narrowest interval."""
    names = shown_columns(columns)
    exponent = exponent_for(np.concatenate([columns[name] for name in names[:3]]), SHOWN_DIGITS)
    return {name: packed(columns[name], exponent) for name in names}


def row_of(tested: Forecaster, forecast: Forecast, columns: Mapping[str, Floats], count: int) -> Plain:
    """Describe one of `count` series. The folds of `tested` say how sure its forecast is."""
    series, plan, point = forecast.series, forecast.plan, columns["forecast"]
    values, length, horizon = series.own_values, len(series), len(point)
    steps = thin(point, MAX_STEPS[count > 1])
    kept = min(length, recent(horizon), max(PAST_VALUES // count, MIN_PAST), MAX_PAST)
    is_closed = (forecast.low == 0) & (forecast.high == 0)
    return {
        "id": series.id,
        "name": series.name,
        "grid": _plain_grid(series.grid),
        "length": length,
        "horizon": horizon,
        "total": finite(point.sum()),
        "previous": finite(values[-horizon:].sum()) if horizon <= length else None,
        "past": curve_of(values[-kept:], length - kept),
        "at": places(steps + length),
        "columns": packed_columns({name: each[steps] for name, each in columns.items()}),
        "closed": (steps[is_closed[steps]] + length).tolist(),
        "miss": miss_of(tested),
        "periods": list(plan.annotations.periods),
        "findings": plan.annotations.notices(series, plan.scheme, horizon),
        "notices": list(series.notices),
    }


@lru_cache(maxsize=1_024)
def _plain_grid(grid: Grid) -> Plain:
    return grid.to_plain(whole=True)


def past_forecasts(made: Mapping[str, Floats], row: Plain) -> Plain:
    """Join the forecasts that updates have reached into curves. Each step gets the latest one made before it."""
    first, length = max(row["past"]["at"], int(made["stops"].min())), row["length"]
    names = [name for name in ("point", "low", "high", "overridden") if made[name] is not None]
    forecasts, joined = np.array([made[name] for name in names]), np.full((len(names), max(length - first, 0)), np.nan)
    for index in np.argsort(made["stops"], kind="stable"):
        at = int(made["stops"][index]) + np.arange(forecasts.shape[-1])
        is_shown = (at >= first) & (at < length) & np.isfinite(forecasts[0, index])
        joined[:, at[is_shown] - first] = forecasts[:, index, is_shown]
    exponent = exponent_for(joined, SHOWN_DIGITS)
    return {"at": first, "level": made["level"]} | {name: packed(each, exponent) for name, each in zip(names, joined)}


def score_of(row: Plain) -> Plain:
    """Return how the series' real forecasts did. It is empty until an update has reached one."""
    return row.get("scores", {}).get("forecast", {})


def alarm_of(row: Plain) -> str | None:
    return score_of(row).get("alarm")


def by_attention(rows: Sequence[Plain]) -> list[int]:
    """Order the series: those with an alarm first, then by their miss in percent, and the untested last."""

    def rank(place: int) -> tuple[bool, bool, float]:
        row = rows[place]
        # Where format version 1 has no miss, it has the relative width of the interval.
        share = row["miss"]["share"] if row["miss"] else row.get("uncertainty")
        return not alarm_of(row), not row["miss"], -(share or 0)

    return sorted(range(len(rows)), key=rank)
