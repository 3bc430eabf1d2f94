"""This module decides which covariates have an effect and how large it is, in one series or across a collection.

The effects are taken out before any model sees the series, so that every model profits from them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from telescope_core.arrays import Floats
from telescope_core.boxcox import BoxCox, fit_boxcox, fit_scale
from telescope_core.fourier import fourier_terms
from tspo.preparation.stages.baseline import Mask, deviation, phase_means, relative_scale
from tspo.preparation.stages.calendar.steps import ignored
from tspo.preparation.stages.closures import find_launch
from tspo.preparation.stages.delays import FADED, Delays, faded
from tspo.preparation.stages.inputs import HOLIDAY, InputColumns
from tspo.recipe import Inputs
from tspo.series import TimeSeries
from tspo.series.gaps import fill_gaps
from tspo.series.zeros import is_intermittent

# This is the chance of accepting an input without effect. It is small, so that useless covariates cost next to nothing.
RISK = 0.002
# Each further lag costs a regression, and makes the test stricter.
MAX_LAG = 60
# An input may act at several delays. This many in all bound the time of the search for them.
MAX_DELAYS = 12
# Some delay of an input always moves with the weather or the year. A real one also explains this share of the changes.
DELAY_GAIN = 0.05
# A numeric covariate's effect may bend at these quantiles: demand rises with the heat and with the cold.
KNOTS = (0.2, 0.5, 0.8)
# With fewer rows, too few lie beyond the outer knots to give a slope there.
MIN_ROWS_TO_BEND = 100
# The effect of a yes-or-no input may vary, by a few harmonics, over a season this long: a holiday has no rush hour.
MIN_SHAPED_CYCLE, SHAPE_HARMONICS = 12, 4
# The level is a moving mean over at least this many cycles and values, so that it does not absorb a short effect.
LEVEL_CYCLES, LEVEL_POINTS = 4, 25
# Effects move from the likeliest scale to another only if that cuts the error to this share, and so not by chance.
CLEAR_GAIN = 0.97
# Demand usually is a power of the price. That form wins unless another is better by this many squared deviations.
POWER_PRIOR = 4.0
# Shared effects need a few series of some length to estimate their variance, and a few hundred are enough.
MIN_SERIES, MAX_SERIES, MIN_LENGTH = 4, 300, 12

# A term is a covariate and one of its categories, which is "" for a number.
Term = tuple[str, str]
Slopes = dict[Term, float]
# An input has one effect at most for each timing: its name, a lag and a half-life.
Timing = tuple[str, int, int]


@dataclass(frozen=True)
class Effect:
    """This is the effect of one input. `cycle` is the period over which it varies, or 0.

    It sets in after `lag` steps, and with a `half_life` it fades over the steps that follow. With `curve`, it goes by
    that transform of the input.
    """

    name: str
    lag: int
    knots: tuple[float, ...] = ()
    cycle: int = 0
    weights: tuple[float, ...] = ()
    half_life: int = 0
    curve: BoxCox | None = None

    @property
    def timing(self) -> Timing:
        return self.name, self.lag, self.half_life

    def basis(self, columns: InputColumns, start: int, end: int) -> Floats:
        table = faded(lambda first: columns.columns(self.name, self.lag, first, end), start, self.half_life)
        table = self.curve.apply(table) if self.curve else table
        parts = [table, *(np.maximum(table - knot, 0) for knot in self.knots)]
        for order in range(1, SHAPE_HARMONICS + 1 if self.cycle else 0):
            parts.append(table[:, :1] * fourier_terms(np.arange(start, end), self.cycle, order))
        return np.hstack(parts)


# Each option has its columns without level and season, and the number of lags that it was chosen from.
Options = dict[Effect, tuple[Floats, int]]


def total_effect(effects: tuple[Effect, ...], columns: InputColumns, start: int, end: int) -> Floats:
    return sum((each.basis(columns, start, end) @ each.weights for each in effects), np.zeros(end - start))


@dataclass(frozen=True)
class ScaledEffects:
    """These effects add up on `scale`. They count from their `usual` sum, so that the series keeps its level.

    The steps before position `since` answer to inputs from before the series, which nobody knows.
    """

    effects: tuple[Effect, ...]
    scale: BoxCox
    usual: float
    since: int = 0

    def curve(self, columns: InputColumns, start: int, end: int) -> Floats:
        return total_effect(self.effects, columns, start, end) - self.usual


def fit_scaled_effects(
    values: Floats, known: Mask, start: int, periods: tuple[int, ...], columns: InputColumns
) -> ScaledEffects | None:
    """Fit the effects on the Box-Cox scale, and refit them as shares of the level or amounts if that fits better."""
    reference = fit_scale(values) if is_intermittent(values) else fit_boxcox(values, min(periods, default=1))
    if not (effects := fit_effects(reference.apply(values), known, start, periods, columns)):
        return None
    reach = max(0 if each.name in columns.lagged else each.lag + FADED * each.half_life for each in effects)
    if (skipped := min(reach, len(values) // 8) - start) > 0:
        later = fit_scaled_effects(values[skipped:], known[skipped:], start + skipped, periods, columns)
        return later and replace(later, since=max(later.since, start + skipped))
    seasons, end = _repeated_seasons(periods, len(values)), start + len(values)

    def irregular(rest: Floats) -> Floats:
        return _irregular(rest[:, None], seasons)[:, 0]

    def table_of(effect: Effect) -> Floats:
        return _irregular(effect.basis(columns, start, end), seasons)[known]

    def tried(forms: dict[Effect, Floats], scale: BoxCox, handicap: float) -> tuple[float, ScaledEffects]:
        refitted = _weighted(tuple(forms), list(forms.values()), irregular(scale.apply(values))[known])
        curve = total_effect(refitted, columns, start, end)
        usual = float(np.median(curve[known]))
        error = misfit(values, curve - usual, scale, reference, irregular)[known].mean()
        return error * handicap, ScaledEffects(refitted, scale, usual)

    forms, relative = {each: table_of(each) for each in effects}, relative_scale(values)
    scales = dict.fromkeys([reference, relative, fit_scale(values)])
    options = [tried(forms, scale, CLEAR_GAIN if scale == reference else 1) for scale in scales]
    for price in effects if relative.power == 0 else ():
        table = price.basis(columns, start, end)
        # A price is a positive number whose rise lowers the series.
        if table[:, 0].min() > 0 and np.cov(table[:, 0], table @ price.weights)[0, 1] < 0 and not price.cycle:
            power = replace(price, knots=(), curve=fit_boxcox(table[:, 0], 1, 0.0))
            others = {each: own for each, own in forms.items() if each != price} | {power: table_of(power)}
            handicap = CLEAR_GAIN * np.exp(-(POWER_PRIOR + 2 * len(price.knots)) / (2 * known.sum()))
            options.append(tried(others, relative, handicap))
            forms = others if options[-1][0] == min(error for error, _ in options) else forms
    return min(options, key=lambda option: option[0])[1]


def misfit(
    values: Floats, curve: Floats, scale: BoxCox, reference: BoxCox, irregular: Callable[[Floats], Floats]
) -> Floats:
    """Return the absolute errors, in the user's units, of effects on `scale` with level and seasons on `reference`."""
    rest = reference.apply(scale.invert(scale.apply(values) - curve))
    return np.abs(values - scale.invert(scale.apply(reference.invert(rest - irregular(rest))) + curve))


def fit_effects(
    values: Floats, known: Mask, start: int, periods: tuple[int, ...], columns: InputColumns
) -> tuple[Effect, ...]:
    """Add inputs to a regression while they are significant, with level and seasons removed from both of its sides.

    `known` marks the values that were observed and not filled in.
    """
    if not columns.names:
        return ()
    seasons, end = _repeated_seasons(periods, len(values)), start + len(values)

    def irregular(table: Floats) -> Floats:
        return _irregular(table, seasons)[known]

    target = irregular(values[:, None])[:, 0]
    options: Options = {}
    delays: dict[str, Delays] = {}
    for name in columns.names:
        lags = range(1, min(MAX_LAG, len(values) // 4) + 1) if name in columns.lagged else range(1)
        if not lags or _repeats_a_season(columns.columns(name, lags[0], start, end), known, seasons):
            continue
        lag = min(lags, key=lambda lag: _fit([irregular(columns.columns(name, lag, start, end))], target)[1].var())
        for effect in _forms(Effect(name, lag), columns.columns(name, lag, start, end), seasons):
            options[effect] = irregular(effect.basis(columns, start, end)), len(lags)
        if name != HOLIDAY:
            delays[name] = Delays(_irregular(columns.columns(name, 0, start, end), seasons), known, lags[0])

    def likeliest_delays(chosen: dict[Timing, Effect], may_fade: bool) -> list[Effect]:
        tables, offered = [options[each][0] for each in chosen.values()], []
        used = np.linalg.qr(np.hstack([np.empty((len(target), 0)), *tables]))[0]
        for name, each in delays.items() if len(chosen) < len(delays) + MAX_DELAYS else ():
            lag, half_life = each.likeliest(target, used, may_fade)
            if (effect := Effect(name, lag, half_life=half_life)).timing not in chosen:
                if effect not in options:
                    options[effect] = irregular(effect.basis(columns, start, end)), len(each.timings)
                if _explains_changes(options[effect][0], tables, target):
                    offered.append(effect)
        return offered

    def stepwise(may_fade: bool) -> list[Effect]:
        chosen: dict[Timing, Effect] = {}
        while best := (
            _significant(plain, chosen, options, target)
            or _significant(likeliest_delays(chosen, may_fade), chosen, options, target)
        ):
            chosen[best.timing] = best
        return list(chosen.values())

    def bic(effects: list[Effect]) -> float:
        weights, errors = _fit([options[each][0] for each in effects], target)
        return float(len(target) * np.log(errors @ errors + 1e-300) + len(weights) * np.log(len(target)))

    plain = list(options)
    effects = stepwise(may_fade=True)
    if any(each.half_life for each in effects):
        # An effect that fades often wins the first step where a few plain lags would fit better in the end.
        effects = min(effects, stepwise(may_fade=False), key=bic)
    return _weighted(tuple(effects), [options[each][0] for each in effects], target)


def shared_slopes(pasts: Sequence[tuple[TimeSeries, int]], inputs: Inputs, history: int) -> Slopes:
    """Regress the logarithms of all these series, each before its stop, on the covariates that are known ahead.

    That finds an effect which each series may have shown only twice. Only significant covariates are returned.
    """
    from scipy.special import chdtrc

    pasts = [(series, stop) for series, stop in pasts if stop >= MIN_LENGTH]
    samples = [found for each in pasts[:: len(pasts) // MAX_SERIES + 1] if (found := _sample(*each, inputs, history))]
    terms = sorted({term for _, table in samples for term in table})
    if len(samples) < MIN_SERIES or not terms:
        return {}
    tables = [np.column_stack([table.get(term, 0 * target) for term in terms]) for target, table in samples]
    inverse = np.linalg.pinv(sum(each.T @ each for each in tables), hermitian=True)
    slopes = inverse @ sum(each.T @ target for each, (target, _) in zip(tables, samples))
    # The errors within a series are correlated, so the standard errors are clustered by series.
    scores = np.array([each.T @ (target - each @ slopes) for each, (target, _) in zip(tables, samples)])
    variances = np.diag(inverse @ scores.T @ scores @ inverse) * len(samples) / (len(samples) - MIN_SERIES + 1)
    names, chances = [name for name, _ in terms], chdtrc(1, slopes**2 / (variances + 1e-300))
    significant = {name for name, chance in zip(names, chances) if chance * names.count(name) < RISK}
    return {term: float(slope) for term, slope in zip(terms, slopes) if term[0] in significant}


def shared_effects(slopes: Slopes, series: TimeSeries, inputs: Inputs, stop: int) -> ScaledEffects | None:
    """Turn the shared slopes into effects on one series, as shares of its level."""
    columns, effects, scale = InputColumns(series, inputs, stop, stop), [], relative_scale(series.values[:stop])
    for name in dict.fromkeys(name for name, _ in slopes) if scale.power == 0 else ():
        baseline, *others = (slopes.get((name, each), 0.0) for each in columns.categories(name) or [""])
        weights = [each - baseline for each in others] if columns.categories(name) else [baseline]
        if len(weights) == columns.columns(name, 0, 0, stop).shape[1]:
            effects.append(Effect(name, 0, weights=tuple(weights)))
    usual = float(np.median(total_effect(tuple(effects), columns, 0, stop)))
    return ScaledEffects(tuple(effects), scale, usual) if effects else None


def _sample(series: TimeSeries, stop: int, inputs: Inputs, history: int) -> tuple[Floats, dict[Term, Floats]] | None:
    """Return the irregular parts of a series' logarithm and of each of its terms, in units of its noise."""
    start = max(stop - history, find_launch(series.values[:stop]))
    values = series.values[start:stop]
    known = np.isfinite(values) & ~ignored(series, inputs, start, stop)
    if known.sum() < MIN_LENGTH or (scale := relative_scale(values)).power != 0:
        return None
    columns, terms = InputColumns(series, inputs, stop, stop), dict[Term, Floats]()
    seasons = _repeated_seasons(tuple(round(each) for each in series.grid.natural_periods[:2]), len(values))
    for name in inputs.ahead:
        table, categories = columns.columns(name, 0, start, stop), columns.categories(name)
        if not _repeats_a_season(table, known, seasons):
            table = np.column_stack([1 - table.sum(axis=1), table]) if categories else table
            terms |= {(name, category): column for category, column in zip(categories or [""], table.T)}
    target, *others = _irregular(np.column_stack([scale.apply(fill_gaps(values)), *terms.values()]), seasons)[known].T
    noise = deviation(target)
    return (target / noise, {term: each / noise for term, each in zip(terms, others)}) if noise else None


def _repeats_a_season(table: Floats, known: Mask, seasons: list[int]) -> bool:
    """Tell whether an input, such as the day of the week, is the same in every cycle.

    Then the season holds all of its effect, and a regression on the little that is left would blow its weight up.
    """
    rows, steps = table[known], np.flatnonzero(known)
    for period in seasons:
        _, firsts, phases = np.unique(steps % period, return_index=True, return_inverse=True)
        if np.allclose(rows, rows[firsts][phases], rtol=0, atol=1e-6 * np.ptp(rows) if rows.size else 0):
            return True
    return False


def _repeated_seasons(periods: tuple[int, ...], length: int) -> list[int]:
    return [period for period in sorted(periods) if 4 * period <= length]


def _weighted(effects: tuple[Effect, ...], tables: list[Floats], target: Floats) -> tuple[Effect, ...]:
    splits = np.split(_fit(tables, target)[0], np.cumsum([table.shape[1] for table in tables], dtype=int))
    return tuple(replace(each, weights=tuple(own.tolist())) for each, own in zip(effects, splits))


def _forms(plain: Effect, table: Floats, seasons: list[int]) -> list[Effect]:
    """Offer the linear effect, and a seasonal or bent one where the input allows it."""
    distinct = len(np.unique(table))
    if distinct <= 2 and seasons and seasons[0] >= MIN_SHAPED_CYCLE and len(table) >= 30 * seasons[0]:
        return [plain, replace(plain, cycle=seasons[0])]
    if distinct > 2 * len(KNOTS) and len(table) >= MIN_ROWS_TO_BEND:
        return [plain, replace(plain, knots=tuple(np.unique(np.quantile(table, KNOTS)).tolist()))]
    return [plain]


def _explains_changes(table: Floats, others: list[Floats], target: Floats) -> bool:
    changes = [np.diff(each, axis=0) for each in (table, *others)]
    old, new = (_fit(each, np.diff(target))[1] for each in (changes[1:], changes))
    return bool(new @ new < (1 - DELAY_GAIN) * (old @ old))


def _significant(
    offered: Sequence[Effect], chosen: dict[Timing, Effect], options: Options, target: Floats
) -> Effect | None:
    """Return the effect that adds most to the chosen ones, if it is significant."""
    chances = {effect: _p_value(effect, chosen, options, target) for effect in offered}
    return min((each for each in chances if chances[each] <= RISK), key=chances.__getitem__, default=None)


def _p_value(effect: Effect, chosen: dict[Timing, Effect], options: Options, target: Floats) -> float:
    """Run an F test of adding this effect, or of giving it to an input in place of its linear one."""
    from scipy.special import fdtrc

    before = [options[each][0] for each in chosen.values()]
    after = [options[each][0] for each in (chosen | {effect.timing: effect}).values()]
    sizes = [sum(int(table.any(axis=0).sum()) for table in each) for each in (before, after)]
    added, free = sizes[1] - sizes[0], len(target) - sizes[1] - 2
    if added <= 0 or free < 5:
        return 1.0
    old, new = (_fit(each, target)[1] for each in (before, after))
    if old @ old <= 1e-24 * len(target):
        return 1.0
    # Where errors and input both move slowly, neighbouring rows say the same, and count for less.
    memory = np.clip(_autocorrelation(new) * _autocorrelation(old - new), 0, 0.98)
    ratio = (old @ old - new @ new) / added / (new @ new / free + 1e-300) * (1 - memory) / (1 + memory)
    # The second term ranks effects whose p-values have all rounded to zero.
    return float(fdtrc(added, free, max(ratio, 0)) * options[effect][1] + 1e-30 / (1 + max(ratio, 0) * added))


def _autocorrelation(values: Floats) -> float:
    return float(values[1:] @ values[:-1] / (values @ values + 1e-300))


def _fit(tables: list[Floats], target: Floats) -> tuple[Floats, Floats]:
    """Return the least-squares weights, and the errors that they leave."""
    table = np.hstack([np.empty((len(target), 0)), *tables])
    norms = np.sqrt((table**2).sum(axis=0)) + 1e-300
    scaled = table / norms
    weights = np.linalg.solve(scaled.T @ scaled + 1e-6 * np.eye(len(norms)), scaled.T @ target) / norms
    return weights, target - table @ weights


def _irregular(table: Floats, seasons: list[int]) -> Floats:
    """Remove each column's level and seasons. Stored recipes rest on mirrored ends, which `baseline` does not use."""
    from scipy.ndimage import uniform_filter1d

    size = np.abs(table).max(axis=0, initial=0)
    time = np.linspace(-1, 1, len(table))[:, None]
    rest = table - table.mean(axis=0) - time * (time.T @ table) / (time.T @ time)
    window = max(LEVEL_CYCLES * min(seasons, default=1), LEVEL_POINTS)
    for _ in range(2):
        for period in seasons:
            rest = rest - phase_means(rest, np.arange(len(rest)) % period)
        rest = rest - uniform_filter1d(rest, window, axis=0, mode="reflect")
    # What is left of a column that only repeats the season or the trend is rounding.
    return np.where(np.abs(rest).max(axis=0, initial=0) > 1e-9 * size, rest, 0)
