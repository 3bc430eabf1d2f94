"""The effects of known covariates that all series show together, though each may have seen them only twice."""

import numpy as np

from telescope_core.arrays import Floats
from tspo.preparation.panel import Panel
from tspo.preparation.stages.baseline import deviation, relative_scale
from tspo.preparation.stages.calendar.steps import ignored
from tspo.preparation.stages.closures import find_launch
from tspo.preparation.stages.diagnosis import HISTORY
from tspo.preparation.stages.effects import (
    RISK,
    Effect,
    ScaledEffects,
    repeated_seasons,
    repeats_a_season,
    total_effect,
    without_level_and_seasons,
)
from tspo.preparation.stages.inputs import InputColumns
from tspo.recipe import Inputs
from tspo.series import TimeSeries
from tspo.series.gaps import fill_gaps

# This many series tell an effect well enough.
MAX_SERIES = 300
MIN_SERIES = 4
MIN_LENGTH = 12

# A covariate, and one of its categories or "".
Term = tuple[str, str]


def shared_effects(panel: Panel, index: int, inputs: Inputs, stop: int) -> ScaledEffects | None:
    """For the series `index`, as shares of its level, from all series before the time of its position `stop`."""
    series, line = panel[index], panel.place(index)[0]
    time = None if stop == len(series) else panel.start(index) + stop
    slopes = panel.shared((shared_effects, line, time, inputs), lambda: _slopes(panel, line, time, inputs))
    columns, effects, scale = InputColumns(series, inputs, stop, stop), [], relative_scale(series.values[:stop])
    for name in dict.fromkeys(name for name, _ in slopes) if scale.power == 0 else ():
        baseline, *others = (slopes.get((name, each), 0.0) for each in columns.categories(name) or [""])
        weights = [each - baseline for each in others] if columns.categories(name) else [baseline]
        if len(weights) == columns.columns(name, 0, 0, stop).shape[1]:
            effects.append(Effect(name, 0, weights=tuple(weights)))
    usual = float(np.median(total_effect(tuple(effects), columns, 0, stop)))
    return ScaledEffects(tuple(effects), scale, usual) if effects else None


def _slopes(panel: Panel, line: int, time: int | None, inputs: Inputs) -> dict[Term, float]:
    """Weighted least squares on the logarithms, without each series' level and season; for significant covariates."""
    from scipy.special import chdtrc

    timeline = panel.timelines[line]
    members = [
        (panel[index], seen)
        for index, seen in zip(timeline.members, timeline.seen(time).tolist())
        if seen >= MIN_LENGTH
    ]
    samples = [found for each in members[:: len(members) // MAX_SERIES + 1] if (found := _sample(*each, inputs))]
    terms = sorted({term for _, table in samples for term in table})
    if len(samples) < MIN_SERIES or not terms:
        return {}
    tables = [np.column_stack([table.get(term, 0 * target) for term in terms]) for target, table in samples]
    inverse = np.linalg.pinv(sum(each.T @ each for each in tables), hermitian=True)
    slopes = inverse @ sum(each.T @ target for each, (target, _) in zip(tables, samples))
    # The errors of one series hang together, so each series is one witness.
    votes = np.array([each.T @ (target - each @ slopes) for each, (target, _) in zip(tables, samples)])
    variances = np.diag(inverse @ votes.T @ votes @ inverse) * len(samples) / (len(samples) - MIN_SERIES + 1)
    chances = chdtrc(1, slopes**2 / (variances + 1e-300))
    names = {
        name for (name, _), chance in zip(terms, chances) if chance * sum(each == name for each, _ in terms) < RISK
    }
    return {term: float(slope) for term, slope in zip(terms, slopes) if term[0] in names}


def _sample(series: TimeSeries, stop: int, inputs: Inputs) -> tuple[Floats, dict[Term, Floats]] | None:
    """The irregular parts of its logarithm and of each term, in units of its noise."""
    start = max(stop - HISTORY, find_launch(series.values[:stop]))
    values = series.values[start:stop]
    known = np.isfinite(values) & ~ignored(series, inputs, start, stop)
    if known.sum() < MIN_LENGTH or (scale := relative_scale(values)).power != 0:
        return None
    columns, terms = InputColumns(series, inputs, stop, stop), dict[Term, Floats]()
    seasons = repeated_seasons(tuple(round(each) for each in series.grid.natural_periods[:2]), len(values))
    for name in inputs.ahead:
        table, categories = columns.columns(name, 0, start, stop), columns.categories(name)
        if repeats_a_season(table, known, seasons):
            continue
        table = np.column_stack([1 - table.sum(axis=1), table]) if categories else table
        terms |= {(name, category): column for category, column in zip(categories or [""], table.T)}
    table = np.column_stack([scale.apply(fill_gaps(values)), *terms.values()])
    target, *irregular = without_level_and_seasons(table, seasons)[known].T
    if not (noise := deviation(target)):
        return None
    return target / noise, {term: each / noise for term, each in zip(terms, irregular)}
