"""Constructed features for a model of one series, computed from the component that it forecasts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from telescope_core.arrays import Floats, Ints
from tspo.features.constructed.columns import column
from tspo.features.constructed.grammar import Kind, kind_of, parse
from tspo.features.constructed.signals import signal
from tspo.features.constructed.source import Source, Targets
from tspo.preparation.component import Component
from tspo.series.gaps import fill_gaps


def _source(past: Component, horizon: int) -> Source:
    """Its time 0 is the component's start, and it holds only what is known at the cut-off."""

    def make() -> Source:
        inputs, series = past.inputs.inputs, past.inputs.series
        ends = {each.name: past.stop + (horizon if each.name in inputs.ahead else 0) for each in series.covariates}
        covariates = tuple(replace(it, values=it.values[past.start : ends[it.name]]) for it in series.covariates)
        own = replace(series, values=past.values, covariates=covariates, filled=0)
        span, learned = (past.start, past.stop + horizon), past.inputs.learned - past.start
        settings = past.grid, replace(inputs, ignored=()), span, horizon, learned
        return Source([own], [past.start], [0], *settings, cancelled_from=len(past.values))

    return past.shared((Source, past.start, past.stop, horizon), make, 400 * len(past.values))


def signal_column(feature: str, past: Component, start: int, horizon: int) -> Floats:
    """Give a signal from position `start` to the horizon's end. Where it is unknown, its last value stands in."""
    values = signal(_source(past, horizon), parse(feature)).values[0, : len(past.values) + horizon]
    values = fill_gaps(values) if np.isfinite(values).any() else np.zeros(len(values))
    return values[np.arange(start - past.start, len(values)).clip(0)]


def origin_columns(
    features: Sequence[str], past: Component, horizon: int, level: int, origins: Ints, steps: Ints
) -> Floats:
    """Give the features that depend on the origin, which is the place of the last value seen. NaN is unknown.

    Those in the series' units are measured from the mean of the last `level` values, as the learner's target is.
    """
    source = _source(past, horizon)
    targets = Targets(np.zeros_like(origins), origins + 1, origins + steps, origins + 1 + horizon)
    centre = column(source, targets, ("mean", ("all",), level), {}) if level else 0.0
    made = [column(source, targets, parse(it), {}) - (centre if kind_of(it) == Kind.LEVEL else 0.0) for it in features]
    return np.column_stack([np.empty((len(origins), 0)), *made])
