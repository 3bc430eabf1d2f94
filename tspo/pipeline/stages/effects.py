"""What covariates and holidays add to a series. With that taken out, every model can profit from them."""

from dataclasses import dataclass, replace

import numpy as np

from telescope_core.arrays import Floats
from telescope_core.fourier import fourier_terms
from tspo.pipeline.recipe import Inputs
from tspo.pipeline.stages.inputs import InputColumns, names_of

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


def fit_effects(
    values: Floats, known: np.ndarray, start: int, periods: tuple[int, ...], inputs: Inputs, columns: InputColumns
) -> tuple[Effect, ...]:
    """Regress on the inputs, without level and seasons on either side, adding them while they are significant.

    `known` marks the values that were observed and not filled in.
    """
    end = start + len(values)
    seasons = [period for period in sorted(periods) if 4 * period <= len(values)]

    def irregular(table: Floats) -> Floats:
        return _irregular(table, seasons)[known]

    target = irregular(values[:, None])[:, 0]
    options: dict[Effect, tuple[Floats, int]] = {}
    for name in names_of(inputs):
        lags = range(1, min(MAX_LAG, len(values) // 4) + 1) if name in inputs.lagged else range(1)
        if not lags:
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
    weights = _fit([options[each][0] for each in chosen.values()], target)[0]
    splits = np.split(weights, np.cumsum([options[each][0].shape[1] for each in chosen.values()]))
    return tuple(replace(each, weights=tuple(own.tolist())) for each, own in zip(chosen.values(), splits))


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


def _irregular(table: Floats, seasons: list[int]) -> Floats:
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
