"""What covariates and holidays add to a series. With that taken out, every model can profit from them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from telescope_core.arrays import Floats
from telescope_core.boxcox import BoxCox, fit_boxcox, fit_scale
from telescope_core.fourier import fourier_terms
from tspo.preparation.stages.baseline import Mask, is_intermittent, relative_scale
from tspo.preparation.stages.inputs import InputColumns, names_of
from tspo.recipe import Inputs

# The chance that an input without effect is taken in.
RISK = 0.002
MAX_LAG = 60
# A numeric covariate's effect may bend at these quantiles: demand rises with the heat and with the cold.
KNOTS = (0.2, 0.5, 0.8)
MIN_ROWS_TO_BEND = 100
# The effect of a yes-or-no input may vary over a season at least this long: a holiday has no rush hour.
MIN_SHAPED_CYCLE = 12
SHAPE_HARMONICS = 4
# The level is a moving mean over this many cycles, and this many values at least.
LEVEL_CYCLES = 4
LEVEL_POINTS = 25
# Effects move to another scale than the likeliest one if the error there is below this share.
CLEAR_GAIN = 0.97


@dataclass(frozen=True)
class Effect:
    """One input's. `cycle` is the period over which it varies, or 0."""

    name: str
    lag: int
    knots: tuple[float, ...] = ()
    cycle: int = 0
    weights: tuple[float, ...] = ()

    def basis(self, columns: InputColumns, start: int, end: int) -> Floats:
        table = columns.columns(self.name, self.lag, start, end)
        parts = [table, *(np.maximum(table - knot, 0) for knot in self.knots)]
        for order in range(1, SHAPE_HARMONICS + 1 if self.cycle else 0):
            parts.append(table[:, :1] * fourier_terms(np.arange(start, end), self.cycle, order))
        return np.hstack(parts)


def total_effect(effects: tuple[Effect, ...], columns: InputColumns, start: int, end: int) -> Floats:
    return sum((each.basis(columns, start, end) @ each.weights for each in effects), np.zeros(end - start))


@dataclass(frozen=True)
class ScaledEffects:
    """Effects on the scale that suits them. They count from `usual`, so that the series keeps its level."""

    effects: tuple[Effect, ...]
    scale: BoxCox
    usual: float

    def curve(self, columns: InputColumns, start: int, end: int) -> Floats:
        return total_effect(self.effects, columns, start, end) - self.usual


def fit_scaled_effects(
    values: Floats, known: Mask, start: int, periods: tuple[int, ...], inputs: Inputs, columns: InputColumns
) -> ScaledEffects | None:
    """`fit_effects` on the Box-Cox scale; then as shares of the level or as amounts, if either fits better."""
    reference = fit_scale(values) if is_intermittent(values) else fit_boxcox(values, min(periods, default=1))
    if not (effects := fit_effects(reference.apply(values), known, start, periods, inputs, columns)):
        return None
    seasons, end = repeated_seasons(periods, len(values)), start + len(values)
    options: list[tuple[float, ScaledEffects]] = []
    tables = [without_level_and_seasons(each.basis(columns, start, end), seasons)[known] for each in effects]
    for scale in dict.fromkeys([reference, relative_scale(values), fit_scale(values)]):
        refitted = _weighted(
            effects, tables, without_level_and_seasons(scale.apply(values)[:, None], seasons)[known, 0]
        )
        curve = total_effect(refitted, columns, start, end)
        usual = float(np.median(curve[known]))
        miss = misfit(
            values,
            curve - usual,
            scale,
            reference,
            lambda rest: without_level_and_seasons(rest[:, None], seasons)[:, 0],
        )
        options.append((miss[known].mean() * (1 if options else CLEAR_GAIN), ScaledEffects(refitted, scale, usual)))
    return min(options, key=lambda option: option[0])[1]


def misfit(
    values: Floats, curve: Floats, scale: BoxCox, reference: BoxCox, irregular: Callable[[Floats], Floats]
) -> Floats:
    """The absolute errors in the user's units of effects on this scale, over a level and seasons on the `reference`."""
    rest = reference.apply(scale.invert(scale.apply(values) - curve))
    return np.abs(values - scale.invert(scale.apply(reference.invert(rest - irregular(rest))) + curve))


def fit_effects(
    values: Floats, known: np.ndarray, start: int, periods: tuple[int, ...], inputs: Inputs, columns: InputColumns
) -> tuple[Effect, ...]:
    """Regress on the inputs, without level and seasons on either side, adding them while they are significant.

    `known` marks the values that were observed and not filled in.
    """
    end = start + len(values)
    seasons = repeated_seasons(periods, len(values))

    def irregular(table: Floats) -> Floats:
        return without_level_and_seasons(table, seasons)[known]

    target = irregular(values[:, None])[:, 0]
    options: dict[Effect, tuple[Floats, int]] = {}
    for name in names_of(inputs):
        lags = range(1, min(MAX_LAG, len(values) // 4) + 1) if name in inputs.lagged else range(1)
        if not lags or repeats_a_season(columns.columns(name, lags[0], start, end), known, seasons):
            continue
        lag = min(lags, key=lambda lag: _fit([irregular(columns.columns(name, lag, start, end))], target)[1].var())
        for effect in _forms(Effect(name, lag), columns.columns(name, lag, start, end), seasons):
            options[effect] = irregular(effect.basis(columns, start, end)), len(lags)
    chosen: dict[str, Effect] = {}
    while options:
        chance, best = min(
            ((_chance(effect, chosen, options, target), effect) for effect in options), key=lambda pair: pair[0]
        )
        if chance > RISK:
            break
        chosen[best.name] = best
    return _weighted(tuple(chosen.values()), [options[each][0] for each in chosen.values()], target)


def repeats_a_season(table: Floats, known: Mask, seasons: list[int]) -> bool:
    """Whether an input, such as the day of the week, is the same in every cycle.

    Then the season holds all of its effect, and a regression on the little that is left would blow its weight up.
    """
    rows, steps = table[known], np.flatnonzero(known)
    for period in seasons:
        _, firsts, phases = np.unique(steps % period, return_index=True, return_inverse=True)
        if np.allclose(rows, rows[firsts][phases], rtol=0, atol=1e-6 * np.ptp(rows) if rows.size else 0):
            return True
    return False


def repeated_seasons(periods: tuple[int, ...], length: int) -> list[int]:
    return [period for period in sorted(periods) if 4 * period <= length]


def _weighted(effects: tuple[Effect, ...], tables: list[Floats], target: Floats) -> tuple[Effect, ...]:
    splits = np.split(_fit(tables, target)[0], np.cumsum([table.shape[1] for table in tables], dtype=int))
    return tuple(replace(each, weights=tuple(own.tolist())) for each, own in zip(effects, splits))


def _forms(plain: Effect, table: Floats, seasons: list[int]) -> list[Effect]:
    """The straight effect, and a richer one where the input allows it."""
    distinct = len(np.unique(table))
    if distinct <= 2 and seasons and seasons[0] >= MIN_SHAPED_CYCLE and len(table) >= 30 * seasons[0]:
        return [plain, replace(plain, cycle=seasons[0])]
    if distinct > 2 * len(KNOTS) and len(table) >= MIN_ROWS_TO_BEND:
        return [plain, replace(plain, knots=tuple(np.unique(np.quantile(table, KNOTS)).tolist()))]
    return [plain]


def _chance(
    effect: Effect, chosen: dict[str, Effect], options: dict[Effect, tuple[Floats, int]], target: Floats
) -> float:
    """An F test of adding this effect, or of giving it to an input in place of its straight one."""
    from scipy.special import fdtrc

    before = [options[each][0] for each in chosen.values()]
    after = [options[each][0] for each in (chosen | {effect.name: effect}).values()]
    sizes = [sum(int(table.any(axis=0).sum()) for table in each) for each in (before, after)]
    added, free = sizes[1] - sizes[0], len(target) - sizes[1] - 2
    if added <= 0 or free < 5:
        return 1.0
    old, new = (_fit(each, target)[1] for each in (before, after))
    if old @ old <= 1e-24 * len(target):
        return 1.0
    # Where errors and input both move slowly, neighbouring rows say the same, and count for less.
    memory = np.clip(_memory(new) * _memory(old - new), 0, 0.98)
    ratio = (old @ old - new @ new) / added / (new @ new / free + 1e-300) * (1 - memory) / (1 + memory)
    # The second term ranks effects whose chances have all rounded to zero.
    return float(fdtrc(added, free, max(ratio, 0)) * options[effect][1] + 1e-30 / (1 + max(ratio, 0) * added))


def _memory(values: Floats) -> float:
    return float(values[1:] @ values[:-1] / (values @ values + 1e-300))


def _fit(tables: list[Floats], target: Floats) -> tuple[Floats, Floats]:
    """Least-squares weights, and the errors that they leave."""
    table = np.hstack([np.empty((len(target), 0)), *tables])
    norms = np.sqrt((table**2).sum(axis=0)) + 1e-300
    scaled = table / norms
    weights = np.linalg.solve(scaled.T @ scaled + 1e-6 * np.eye(len(norms)), scaled.T @ target) / norms
    return weights, target - table @ weights


def without_level_and_seasons(table: Floats, seasons: list[int]) -> Floats:
    """Each column without its moving level and its mean seasons."""
    from scipy.ndimage import uniform_filter1d

    size = np.abs(table).max(axis=0, initial=0)
    time = np.linspace(-1, 1, len(table))[:, None]
    rest = table - table.mean(axis=0) - time * (time.T @ table) / (time.T @ time)
    window = max(LEVEL_CYCLES * min(seasons, default=1), LEVEL_POINTS)
    for _ in range(2):
        for period in seasons:
            phase = np.arange(len(rest)) % period
            sums = np.zeros((period, rest.shape[1]))
            np.add.at(sums, phase, rest)
            rest = rest - (sums / np.bincount(phase)[:, None])[phase]
        rest = rest - uniform_filter1d(rest, window, axis=0, mode="reflect")
    # What is left of a column that only repeats the season or the trend is rounding.
    return np.where(np.abs(rest).max(axis=0, initial=0) > 1e-9 * size, rest, 0)
