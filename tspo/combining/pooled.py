"""Weights and intervals for many series: first from the evidence of all, then moved by each one's own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from telescope_core.arrays import Floats
from tspo.combining.calibration import (
    INFLATION,
    PRIOR_GROWTH,
    PRIOR_POWER,
    PRIOR_WINDOWS,
    QUANTILE_OVER_MEAN,
    conformal_stretch,
    own_stretch,
    shrunk_slope,
)
from tspo.combining.dependence import fit_dependence
from tspo.combining.distribution import GRID, Distribution
from tspo.combining.intervals import UNIT_POINTS, ErrorModel, SkewedScale, levels_of
from tspo.combining.weights import LOG_OFFSET
from tspo.series.gaps import fill_gaps

# A series' own windows count against this many for the width that all have.
WIDTH_PRIOR_WINDOWS = 2.0
# Without folds, its changes move its width to this power.
CHANGES_TRUST = 0.8
# A weight falls as the member's error on the series, to this power for each of its windows.
OWN_SHARPNESS = 0.5
# The errors of all series at one date amount to this many independent ones, for they share their luck.
ERRORS_A_WINDOW = 15.0
# The skew that the stretch starts from: between a symmetric distribution and a log-normal one.
CURVE = 0.5

NINTH_DECILE = GRID.tolist().index(0.9)

Sample = tuple[Floats, Floats, Distribution]


def tilted(weights: Floats, errors: Floats, windows: float) -> Floats:
    """The same total, moved toward the members that did well on this series."""
    relative = (errors + LOG_OFFSET * np.median(errors) + 1e-300) / (errors.min() + 1e-300)
    moved = weights * np.clip(relative / relative.min(), 1, 1e3) ** -(OWN_SHARPNESS * windows)
    return moved * weights.sum() / moved.sum()


def own_width(model: ErrorModel, past: Floats, actual: Floats, points: Floats, windows: float) -> ErrorModel:
    """`model` is that of all series, and `points` are this one's forecasts of `actual`."""
    if not (measured := _width(model, past, actual, points)) or not model.width:
        return model
    trust = windows / (windows + WIDTH_PRIOR_WINDOWS)
    return replace(model, width=float(model.width * (measured / model.width) ** trust))


def widths_like(pasts: Sequence[Floats], lag: int) -> list[float]:
    """For series without folds of their own: a factor for the width of each, from how it changes over this lag."""
    sizes = np.ones(len(pasts))
    for place, past in enumerate(fill_gaps(each)[-UNIT_POINTS:] for each in pasts):
        if len(past) > 2 * lag and (unit := np.abs(np.diff(past)).mean()):
            sizes[place] = max(np.abs(past[lag:] - past[:-lag]).mean() / unit, 0.05)
    return ((sizes / np.median(sizes)) ** CHANGES_TRUST).tolist()


def _width(model: ErrorModel, past: Floats, actual: Floats, points: Floats) -> float | None:
    sizes = replace(model, width=1.0).straight_offsets(past, Distribution(points))[..., NINTH_DECILE]
    errors = SkewedScale(past, points, model.curve).straighten((actual - points)[..., None])[..., 0]
    usable = np.isfinite(errors) & (sizes > 0)
    return QUANTILE_OVER_MEAN * float(np.abs(errors[usable] / sizes[usable]).mean()) if usable.any() else None


def fit_common_errors(samples: Sequence[Sample], windows: float, share: float) -> ErrorModel:
    """From each series' past, and its truth and forecasts with a row for each fold. Each has this many `windows`.

    `share` is the `own_share` of the forecasts' quantiles.
    """
    model = replace(_shaped(samples), curve=CURVE, own_share=share)
    widths = [width for past, actual, made in samples if (width := _width(model, past, actual, made.point))]
    if not widths:
        return replace(model, width=0.0 if not any(np.ptp(fill_gaps(past)) for past, _, _ in samples) else model.width)
    model = replace(model, width=float(np.exp(np.log(widths).mean())))
    errors, offsets = [], []
    for past, actual, made in samples:
        known, own = np.isfinite(actual), own_width(model, past, actual, made.point, windows)
        errors.append(SkewedScale(past, made.point, CURVE).straighten((actual - made.point)[..., None])[known, 0])
        offsets.append(own.straight_offsets(past, made)[known])
    # On many short series the pretrained model's quantiles held too little when they were narrowed.
    theirs = np.maximum(own_stretch(int(np.median([len(past) for past, _, _ in samples]))), 1)
    prior = share * theirs + (1 - share) * INFLATION
    count = windows * min(ERRORS_A_WINDOW, 2 * len(samples))
    stretch = prior * conformal_stretch(INFLATION * np.concatenate(errors), np.concatenate(offsets) * prior, count)
    model = replace(model, stretch=tuple(stretch.tolist()))
    scores = [
        INFLATION * own_width(model, past, actual, made.point, windows).scores(past, actual, made)
        for past, actual, made in samples
    ]
    return replace(model, dependence=fit_dependence(scores, count))


def _shaped(samples: Sequence[Sample]) -> ErrorModel:
    """How errors grow with the step and with the level, within each series."""
    columns = []
    for past, actual, made in samples:
        known = np.isfinite(actual)
        errors = np.abs(actual - made.point)[known]
        logs = np.log(
            [errors + 0.2 * errors.mean() + 1e-300, np.nonzero(known)[1] + 1.0, levels_of(past, made.point[known])]
        )
        columns.append(logs - logs.mean(axis=1, keepdims=True))
    errors, steps, levels = np.hstack(columns)
    trust = len(samples) / (len(samples) + PRIOR_WINDOWS)
    power = (
        shrunk_slope(levels, errors, PRIOR_POWER, trust) if all(np.nanmin(past) >= 0 for past, _, _ in samples) else 0.0
    )
    return ErrorModel(growth=shrunk_slope(steps, errors - power * levels, PRIOR_GROWTH, trust), power=power)
