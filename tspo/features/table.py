"""These functions compute one series' feature columns, for a training set or for the steps of a forecast."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from telescope_core.arrays import Floats, Ints
from telescope_core.fourier import fourier_terms
from tspo.features.calendar import calendar_field, calendar_fields
from tspo.features.constructed.grammar import Kind, is_constructed, kind_of
from tspo.features.constructed.single import signal_column
from tspo.features.ids import EFFECTS, Shape, covariate_feature, expand, look_back
from tspo.features.windows import window_column
from tspo.preparation.component import Component
from tspo.preparation.stages.effects import total_effect


@dataclass(frozen=True)
class Rows:
    """Each row forecasts `steps` ahead of the value at `origins`, and reads nothing after its origin."""

    values: Floats
    origins: Ints
    steps: Ints

    def mean(self, window: int) -> Floats:
        # For a few rows, adding up their own windows is quicker than a running sum of all values.
        if len(self.origins) * window <= 4 * len(self.values):
            return self.values[self.origins[:, None] - np.arange(window)].mean(axis=1)
        sums = np.r_[0.0, np.cumsum(self.values)]
        return (sums[self.origins + 1] - sums[self.origins + 1 - window]) / window


class PastColumns:
    """This computes the features that share the unit of the values: lags, means and seasonal values."""

    def __init__(self, features: Sequence[str]) -> None:
        parsed = [feature.split(":") for feature in features if look_back(feature)]
        self._lags = np.array([int(each[1]) for each in parsed if each[0] == "lag"], dtype=np.int64)
        self._means = [int(each[1]) for each in parsed if each[0] == "mean"]
        self._seasonals = [
            (each[0] == "seasonal_median", int(each[1]), int(each[2]) if len(each) > 2 else 1)
            for each in parsed
            if each[0].startswith("seasonal")
        ]

    def __call__(self, rows: Rows) -> Floats:
        columns = [rows.values[rows.origins[:, None] + 1 - self._lags]]
        columns += [rows.mean(window) for window in self._means]
        for is_median, period, cycles in self._seasonals:
            latest = rows.origins - -rows.steps % period
            same_phase = rows.values[latest[:, None] - period * np.arange(cycles)]
            if is_median:
                same_phase = np.sort(same_phase, axis=1)[:, (cycles - 1) // 2 : cycles // 2 + 1]
            columns.append(same_phase.mean(axis=1))
        return np.column_stack(columns)


class AheadColumns:
    """This computes the features that are known ahead, for origins and steps that are counted from position `start`."""

    def __init__(self, features: Sequence[str], past: Component, start: int, horizon: int) -> None:
        relative = [each for each in features if each.startswith("relative:")]
        self._table = time_columns([each for each in features if each not in relative], past, start, horizon)
        self._relative = [_with_trailing_mean(each, past, start, past.stop + horizon) for each in relative]

    def at(self, origins: Ints, steps: Ints) -> Floats:
        relative = [values[origins + steps] - means[origins] for values, means in self._relative]
        return np.hstack([self._table[origins + steps], *relative])


def _input_of(feature: str, past: Component, start: int, stop: int) -> Floats:
    if (name := feature.split(":", 2)[2]) == EFFECTS:
        ahead = tuple(each for each in past.effects if each.name not in past.inputs.lagged)
        return total_effect(ahead, past.inputs, start, stop)[:, None]
    return past.inputs.columns(name, 0, start, stop)


def _with_trailing_mean(feature: str, past: Component, start: int, stop: int) -> tuple[Floats, Floats]:
    window = int(feature.split(":")[1])
    values = _input_of(feature, past, start - window, stop)
    sums = np.cumsum(values, axis=0)
    return values[window:], (sums[window:] - sums[:-window]) / window


def is_known_ahead(feature: str) -> bool:
    return kind_of(feature) == Kind.SIGNAL if is_constructed(feature) else not look_back(feature)


def time_columns(features: Sequence[str], past: Component, start: int, horizon: int) -> Floats:
    """Compute the features that are known ahead, with a row for each position from `start` to the horizon's end."""
    stop = past.stop + horizon

    def column(feature: str) -> Floats:
        kind, *arguments = feature.split(":")
        if is_constructed(feature):
            return signal_column(feature, past, start, horizon)
        if kind == "season":
            return past.season(horizon)[start - past.start :]
        if kind == "covariate":
            return past.inputs.columns(":".join(arguments[1:]), int(arguments[0]), start, stop)
        if kind == "change":
            lag = int(arguments[0])
            values = _input_of(feature, past, start - lag, stop)
            return values[lag:] - values[:-lag]
        if kind == "calendar":
            return calendar_field(past.grid, arguments[0], start, stop, past.inputs.weekend)
        return fourier_terms(np.arange(start, stop), float(arguments[0]), int(arguments[1]))

    def shared(feature: str) -> Floats:
        return past.shared((feature, start, stop), lambda: column(feature), 16 * (stop - start))

    # The season goes first: a linear booster fits column by column, and leaves the others only what it cannot explain.
    known = sorted((each for each in features if is_known_ahead(each)), key=lambda each: each != "season")
    return np.column_stack([np.empty((stop - start, 0)), *map(shared, known)])


def features_of(features: Sequence[str], past: Component) -> tuple[str, ...]:
    """Expand the groups for this past. The group "covariates" holds only those that showed an effect."""
    covariates = tuple(dict.fromkeys(covariate_feature(each.name, each.lag) for each in past.effects))
    length = len(past.values)
    return expand(features, Shape(length, past.periods, calendar_fields(past.grid, length), covariates=covariates))


def shared_window_column(feature: str, past: Component, origins: Ints) -> Floats:
    """Compute a tsfresh feature on a component's own values, with a cache so that no origin is computed twice."""
    length = past.stop - past.season_start
    column = past.shared(feature, lambda: np.full(length, np.inf), 8 * length)[past.start - past.season_start :]
    missing = np.unique(origins[np.isinf(column[origins])])
    column[missing] = window_column(feature, past.values, missing)
    return column[origins]
