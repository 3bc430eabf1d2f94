"""Fitting an error model to the errors of past forecasts: their size, skew and tails, then each stretch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from telescope_core.arrays import Floats
from tspo.combining.dependence import fit_dependence
from tspo.combining.distribution import GRID, MIDDLE, TAIL, Distribution
from tspo.combining.evidence import independent
from tspo.combining.intervals import UNIT_POINTS, ErrorModel, SkewedScale, levels_of, unit_of
from tspo.series.zeros import is_slow_seller

# Errors grow as step ** growth and as level ** power. Each estimate is drawn toward its prior as if that had been
# seen in PRIOR_WINDOWS windows.
PRIOR_GROWTH = 0.35
PRIOR_POWER = 0.7
PRIOR_WINDOWS = 2.0
# In a pooled search, the intervals' shared width weighs as much as this many independent errors of one series.
PRIOR_ERRORS = 3.0
# The future's errors exceed the past's by this factor, and by more where few windows were seen.
INFLATION = 1.05
INFLATION_OF_ONE_WINDOW = 0.25
# For a t distribution, the 80% quantile of the absolute errors is this many times their mean.
QUANTILE_OVER_MEAN = 1.55
# These Box-Cox lambdas are tried for the skew.
CURVES = np.linspace(0, 1, 5)
# These degrees of freedom are tried for the tails, with these prior chances. Most errors have heavy tails.
TAILS = np.array([TAIL, 7.0, 30.0])
TAIL_PRIORS = (0.8, 0.15, 0.05)
# The stretches below are given for the intervals of these levels, and interpolated between them.
LEVELS = (40, 80, 95)
# A stretch multiplies a quantile's distance from the forecast. These are its prior standard deviations.
STRETCH_DOUBTS = (0.1, 0.12, 0.3)
# A pretrained model's own quantiles did better than the errors of even dozens of folds. They count for this many
# times its weight in the ensemble, up to a limit.
OWN_SAY = 2.5
MAX_OWN_SHARE = 0.9
# The mean of the default pretrained models' intervals is somewhat too wide, most of all on short series. These are the
# stretches that mend it, for each level at each of two lengths.
OWN_LENGTHS = (150, 1_000)
OWN_STRETCHES = ((0.95, 0.97), (0.94, 0.98), (0.85, 1.0))
# A slow seller's quantiles come from its past sales unless the usual ones have at most this share of their loss.
CLEAR_GAIN = 0.95
# For a series without folds, the width follows the size of its changes over a season, to this power.
CHANGES_TRUST = 0.8


@dataclass(frozen=True)
class Sample:
    """One series' forecasts and the truth, with a row for each fold and NaN where the truth is unknown.

    `past` has no gaps, and `windows` is how many independent windows the folds amount to.
    """

    past: Floats
    actual: Floats
    forecast: Distribution
    windows: float

    @property
    def known(self) -> NDArray[np.bool_]:
        return np.isfinite(self.actual - self.forecast.point)

    def errors(self, curve: float = 1.0) -> Floats:
        """The errors on the Box-Cox scale with this lambda."""
        point = self.forecast.point
        return SkewedScale(self.past, point, curve).straighten((self.actual - point)[..., None])[..., 0]


def unmeasured(length: int) -> ErrorModel:
    """The error model of a forecast whose models all give quantiles, where there is no time to measure any error."""
    # On a skewed series its lowest quantiles lie too high, and there are no folds to tell whether this is one.
    stretch = np.where(GRID < 0.1, _own_stretch(OWN_LENGTHS[-1]), _own_stretch(length))
    return ErrorModel(curve=0.0, own_share=1.0, stretch=tuple(stretch.tolist()), uses_sales=False)


def fit_errors(samples: Sequence[Sample], optimism: float = 1.0, own_weight: float = 0.0) -> ErrorModel:
    """Fit the error model that these series share. Where there are several, `own_width` adapts it to each.

    `optimism` is the factor by which choosing the forecasts on these very errors has lowered them. `own_weight` is
    the weight of the members that give quantiles of their own.
    """
    known = [each for each in samples if each.known.any()]
    if not (samples := [each for each in known if each.errors()[each.known].any()]):
        # A straight line was met exactly and will be again. A series that has only just begun to move may not.
        are_lines = bool(known) and not any(np.ptp(np.diff(each.past[-8:])) for each in known)
        return ErrorModel(width=0.0) if are_lines else ErrorModel()
    windows = independent(sum(each.windows for each in samples), len(samples))
    count = independent(sum(map(_independent_errors, samples)), len(samples))
    curve = _curve(samples, _sized(samples, 1.0, windows), count)
    model = _sized(samples, curve, windows)
    model = replace(model, tail=_tail(samples, model, count), own_share=min(OWN_SAY * own_weight, MAX_OWN_SHARE))
    inflation = optimism * (INFLATION + INFLATION_OF_ONE_WINDOW / max(windows, 1) ** 2)
    theirs = _own_stretch(int(np.median([len(each.past) for each in samples])))
    # On many short series, the pretrained models' quantiles held too little when they were narrowed.
    theirs = np.maximum(theirs, 1) if len(samples) > 1 else theirs
    prior = model.own_share * theirs + (1 - model.own_share) * inflation
    errors = np.concatenate([each.errors(curve)[each.known] for each in samples])
    offsets = np.concatenate([own_width(model, it).straight_offsets(it.past, it.forecast)[it.known] for it in samples])
    stretch = prior * _conformal_stretch(inflation * errors, offsets * prior, count)
    model = replace(model, stretch=tuple(stretch.tolist()))
    model = replace(model, uses_sales=_are_sales_better(model, samples))
    scores = [inflation * own_width(model, each).scores(each.past, each.actual, each.forecast) for each in samples]
    return replace(model, dependence=fit_dependence(scores, windows))


def own_width(model: ErrorModel, sample: Sample) -> ErrorModel:
    """The error model of all series, with its width moved toward the errors of this one."""
    if not model.width or not (measured := _width(model, sample)):
        return model
    trust = (count := _independent_errors(sample)) / (count + PRIOR_ERRORS)
    return replace(model, width=float(model.width * (measured / model.width) ** trust))


def widths_like(pasts: Sequence[Floats], lag: int) -> list[float]:
    """A factor for the width of each series that has no folds of its own, from how it changes over this lag."""
    sizes = np.ones(len(pasts))
    for place, past in enumerate(each[-UNIT_POINTS:] for each in pasts):
        if len(past) > 2 * lag and (unit := np.abs(np.diff(past)).mean()):
            sizes[place] = max(np.abs(past[lag:] - past[:-lag]).mean() / unit, 0.05)
    return ((sizes / np.median(sizes)) ** CHANGES_TRUST).tolist()


def _own_stretch(length: int) -> Floats:
    return _on_grid([np.interp(np.log(length), np.log(OWN_LENGTHS), each) for each in OWN_STRETCHES])


def _on_grid(by_level: Sequence[float]) -> Floats:
    return np.interp(200 * np.abs(GRID - 0.5), LEVELS, by_level)


def _sized(samples: Sequence[Sample], curve: float, windows: float) -> ErrorModel:
    """Fit how errors grow with the step and with the level, within each series, and then how large they are."""
    columns = []
    for each in samples:
        errors, point = np.abs(each.errors(curve)[each.known]), each.forecast.point[each.known]
        logs = np.log([errors + 0.2 * errors.mean() + 1e-300, each.known.nonzero()[1] + 1, levels_of(each.past, point)])
        columns.append(logs - logs.mean(axis=1, keepdims=True))
    errors, steps, levels = np.hstack(columns)
    trust, have_levels = windows / (windows + PRIOR_WINDOWS), all(each.past.min() >= 0 for each in samples)
    power = _shrunk_slope(levels, errors, PRIOR_POWER, trust) if have_levels else 0.0
    growth = _shrunk_slope(steps, errors - power * levels, PRIOR_GROWTH, trust)
    model = ErrorModel(growth=growth, power=power, curve=curve)
    widths = [width for each in samples if (width := _width(model, each))]
    return replace(model, width=float(np.exp(np.log(widths).mean()))) if widths else model


def _width(model: ErrorModel, sample: Sample) -> float:
    """The width that this series' errors show. It is 0 if they show none."""
    if not sample.known.any() or not (unit := unit_of(sample.past, model.power)):
        return 0.0
    scaled = (np.abs(sample.errors(model.curve)) / model.shape(sample.past, sample.forecast.point))[sample.known]
    return float(np.quantile(scaled, 0.8) + QUANTILE_OVER_MEAN * scaled.mean()) / 2 / unit


def _shrunk_slope(x: Floats, y: Floats, prior: float, trust: float) -> float:
    # Where x hardly varies, the data cannot tell the slope. The 1.25 undoes the flattening by the logarithm's offset.
    spread = float(x @ x) / len(x)
    measured = 1.25 * float(x @ y) / len(x) / spread if spread > 1e-12 else prior
    trust *= spread / (spread + 0.05)
    return float(np.clip(prior + trust * (measured - prior), 0, 1))


def _independent_errors(sample: Sample) -> float:
    """A window counts for one error where its steps err together, and for one at each step where they do not."""
    sides = np.nan_to_num(np.sign(sample.errors()))
    total = np.abs(sides).sum()
    together = float(np.clip((sides.sum(axis=1) ** 2).sum() / total, 1, sides.shape[1]))
    return float(sample.windows * total / len(sides) / together)


def _curve(samples: Sequence[Sample], model: ErrorModel, count: float) -> float:
    """The mean of the Box-Cox lambdas, each weighted by how likely it makes the errors."""
    straight, slopes = [], []
    for each in samples:
        # A heap of zeros has no density, and would pass for the strongest skew.
        counted, point = each.known & (each.actual != 0), each.forecast.point
        if not counted.any() or not (size := _width(model, each) * unit_of(each.past, model.power)):
            continue
        errors, sizes = each.errors()[counted][:, None], size * model.shape(each.past, point)[counted]
        scales = [SkewedScale(each.past, point[counted], curve) for curve in CURVES]
        straight.append([scale.straighten(errors)[:, 0] / sizes for scale in scales])
        slopes.append([scale.slope(errors)[:, 0] for scale in scales])
    if not straight:
        return 1.0
    errors = np.hstack(straight)
    deviations = np.abs(errors - np.median(errors, axis=1, keepdims=True)).mean(axis=1)
    likelihoods = count * (np.log(np.hstack(slopes)).mean(axis=1) - np.log(deviations + 1e-12))
    weights = np.exp(likelihoods - likelihoods.max())
    return float(np.clip(weights @ CURVES / weights.sum(), 0, 1))


def _tail(samples: Sequence[Sample], model: ErrorModel, count: float) -> float:
    """The degrees of freedom of the errors' t distribution. Their inverses are weighted by how likely each is."""
    from scipy.special import betaln

    scaled = [(it.errors(model.curve) / model.shape(it.past, it.forecast.point))[it.known] for it in samples]
    errors = np.concatenate([each / np.abs(each).mean() for each in scaled])
    # Each candidate gets the best of these scales.
    tails, scales = TAILS[:, None], np.linspace(0.6, 1.4, 9)
    fits = np.log1p((errors / scales[:, None]) ** 2 / tails[..., None]).mean(axis=-1) * (tails + 1) / 2
    likelihoods = -count * (fits + np.log(scales * np.sqrt(tails)) + betaln(tails / 2, 0.5)).min(axis=1)
    return float(1 / np.average(1 / TAILS, weights=TAIL_PRIORS * np.exp(likelihoods - likelihoods.max())))


def _conformal_stretch(errors: Floats, offsets: Floats, count: float) -> Floats:
    """Give the conformal factor by which each quantile would have held its share of the errors, drawn toward 1.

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


def _are_sales_better(model: ErrorModel, samples: Sequence[Sample]) -> bool:
    """Compare the pinball loss of the slow sellers' two kinds of quantiles."""
    losses = {True: 0.0, False: 0.0}
    for each in (sample for sample in samples if is_slow_seller(sample.past)):
        for uses_sales in losses:
            spread = replace(own_width(model, each), uses_sales=uses_sales).spread(each.past, each.forecast)
            misses = (each.actual[..., None] - spread.quantiles(GRID).clip(0))[each.known]
            losses[uses_sales] += float((misses * (GRID - (misses < 0))).mean() / each.past.mean())
    return CLEAR_GAIN * losses[True] <= losses[False]
