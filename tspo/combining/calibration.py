"""Fitting an error model to the errors of past forecasts: their size, their skew, and then each quantile's stretch."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from telescope_core.arrays import Floats
from tspo.combining.dependence import fit_dependence
from tspo.combining.distribution import GRID, MIDDLE, TAIL, Distribution
from tspo.combining.intervals import ErrorModel, SkewedScale, levels_of, unit_of
from tspo.series.gaps import fill_gaps

# Errors grow as step ** growth and as level ** power. Each estimate is drawn toward its prior as if that had been
# seen in PRIOR_WINDOWS windows.
PRIOR_GROWTH = 0.35
PRIOR_POWER = 0.7
PRIOR_WINDOWS = 2.0
# The future's errors exceed the past's by this factor, and by more where few windows were seen.
INFLATION = 1.05
INFLATION_OF_ONE_WINDOW = 0.25
# The 80% quantile of absolute errors over their mean, for a t distribution.
QUANTILE_OVER_MEAN = 1.55
CURVES = np.linspace(0, 1, 5)
MOST_ZEROS_TO_SKEW = 0.6
# What follows is given for the intervals of these levels, and interpolated between them.
LEVELS = (40, 80, 95)
# The standard deviation of a quantile's true stretch, before any evidence.
STRETCH_DOUBTS = (0.1, 0.12, 0.3)
# A pretrained model's own quantiles did better than the errors of even dozens of folds. They count for this many
# times its weight in the ensemble, up to a limit.
OWN_SAY = 2.5
MAX_OWN_SHARE = 0.9
# The mean of the default pretrained models' intervals is somewhat too wide, most of all on short series. These are the
# stretches that mend it, for each level at each of two lengths.
OWN_LENGTHS = (150, 1_000)
OWN_STRETCHES = ((0.95, 0.97), (0.94, 0.98), (0.85, 1.0))


def unmeasured(length: int) -> ErrorModel:
    """For a forecast whose models all give quantiles, where there is no time to measure any error."""
    # On a skewed series its lowest quantiles lie too high, and there are no folds to tell whether this is one.
    stretch = np.where(GRID < 0.1, own_stretch(OWN_LENGTHS[-1]), own_stretch(length))
    return ErrorModel(curve=0.0, own_share=1.0, stretch=tuple(stretch.tolist()))


def own_share(weight: float) -> float:
    """`weight` is that of an ensemble's members that give quantiles."""
    return min(OWN_SAY * weight, MAX_OWN_SHARE)


def fit_errors(
    past: Floats, actual: Floats, forecasts: Distribution, windows: float, optimism: float = 1.0, share: float = 0.0
) -> ErrorModel:
    """From a row for each origin, NaN where the truth is unknown. `windows` is how many independent ones that makes.

    `optimism` is the factor by which choosing the forecasts on these very errors has lowered them. `share` is
    the `own_share` of their quantiles.
    """
    errors, point = actual - forecasts.point, forecasts.point
    if not (known := np.isfinite(errors)).any():
        return ErrorModel()
    if not errors[known].any():
        # A line was met exactly; a series that has only just begun to move was not.
        return ErrorModel(width=0.0 if np.ptp(np.diff(fill_gaps(past)[-8:])) == 0 else ErrorModel.width)
    model = _sized(past, point, errors, windows)
    sizes = model.straight_offsets(past, Distribution(point))[..., -1]
    count = _independent_errors(errors / sizes, windows) if (sizes[known] > 0).all() else 0.0
    # A heap of zeros has no density, and would pass for the strongest skew.
    can_skew = count and np.mean(actual[known] == 0) <= MOST_ZEROS_TO_SKEW
    curve = _curve(past, point[known], errors[known], sizes[known], count) if can_skew else 1.0
    errors = SkewedScale(past, point, curve).straighten(errors[..., None])[..., 0]
    inflation = optimism * (INFLATION + INFLATION_OF_ONE_WINDOW / max(windows, 1) ** 2)
    model = replace(_sized(past, point, errors, windows), curve=curve, own_share=share)
    prior = share * own_stretch(len(past)) + (1 - share) * inflation
    offsets = model.straight_offsets(past, forecasts)[known] * prior
    stretch = prior * conformal_stretch(inflation * errors[known], offsets, count)
    model = replace(model, stretch=tuple(stretch.tolist()))
    return replace(model, dependence=fit_dependence([inflation * model.scores(past, actual, forecasts)], windows))


def own_stretch(length: int) -> Floats:
    return _on_grid([np.interp(np.log(length), np.log(OWN_LENGTHS), each) for each in OWN_STRETCHES])


def _on_grid(by_level: Sequence[float]) -> Floats:
    return np.interp(200 * np.abs(GRID - 0.5), LEVELS, by_level)


def _sized(past: Floats, point: Floats, signed: Floats, windows: float) -> ErrorModel:
    known = np.isfinite(signed)
    errors, steps, levels = np.abs(signed[known]), np.nonzero(known)[1] + 1.0, levels_of(past, point[known])
    trust = windows / (windows + PRIOR_WINDOWS)
    logs = np.log(errors + 0.2 * errors.mean() + 1e-300)
    power = shrunk_slope(np.log(levels), logs, PRIOR_POWER, trust) if np.nanmin(past) >= 0 else 0.0
    growth = shrunk_slope(np.log(steps), logs - power * np.log(levels), PRIOR_GROWTH, trust)
    scaled = errors / (steps**growth * levels**power)
    typical = (np.quantile(scaled, 0.8) + QUANTILE_OVER_MEAN * scaled.mean()) / 2
    return ErrorModel(float(typical / (unit_of(past, power) or 1.0)), growth, power)


def shrunk_slope(x: Floats, y: Floats, prior: float, trust: float) -> float:
    centred = x - x.mean()
    # Where x hardly varies, the data cannot tell the slope. The 1.25 undoes the flattening by the logarithm's offset.
    spread = float(centred @ centred) / len(x)
    measured = 1.25 * float(centred @ y) / len(x) / spread if spread > 1e-12 else prior
    trust *= spread / (spread + 0.05)
    return float(np.clip(prior + trust * (measured - prior), 0, 1))


def _independent_errors(errors: Floats, windows: float) -> float:
    """How many these amount to: one a window where its steps err together, and one a step where they do not."""
    sides = np.nan_to_num(np.sign(errors))
    if not (total := np.abs(sides).sum()):
        return 0.0
    together = float(np.clip((sides.sum(axis=1) ** 2).sum() / total, 1, errors.shape[1]))
    return float(windows * total / len(errors) / together)


def _curve(past: Floats, point: Floats, errors: Floats, sizes: Floats, count: float) -> float:
    """The mean of the Box-Cox lambdas, each weighted by how likely it makes the errors."""
    likelihoods = []
    for curve in CURVES:
        scale = SkewedScale(past, point, curve)
        straight = scale.straighten(errors[:, None])[:, 0] / sizes
        deviation = np.abs(straight - np.median(straight)).mean()
        likelihoods.append(count * (np.log(scale.slope(errors[:, None])).mean() - np.log(deviation + 1e-12)))
    weights = np.exp(np.array(likelihoods) - max(likelihoods))
    return float(np.clip(weights @ CURVES / weights.sum(), 0, 1))


def conformal_stretch(errors: Floats, offsets: Floats, count: float) -> Floats:
    """The conformal factor by which each quantile would have held its share of the errors, drawn toward 1.

    It is trusted as far as a sample of `count` independent errors can tell that quantile.
    """
    from scipy.special import stdtrit

    stretch = np.ones(len(GRID))
    for index, (probability, doubt) in enumerate(zip(GRID, _on_grid(STRETCH_DOUBTS))):
        if index == MIDDLE or not (usable := offsets[:, index] != 0).any():
            continue
        inside, place = max(probability, 1 - probability), stdtrit(TAIL, probability)
        needed = np.quantile(errors[usable] / offsets[usable, index], inside, method="weibull")
        density = (1 + place**2 / TAIL) ** (-(TAIL + 1) / 2) / np.sqrt(2 * np.pi)
        trust = count / (count + inside * (1 - inside) / (density * place * doubt) ** 2)
        stretch[index] += trust * (np.clip(needed, 0, 4) - 1)
    return stretch
