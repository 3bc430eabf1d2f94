"""The final ensemble, from stored fold forecasts: a default combination of the seeds, moved by the evidence."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from telescope_core.arrays import Floats, Ints
from tspo.evaluation.scoring import Scorer
from tspo.pipeline.ensemble import combine

MAX_SEEDS = 10
MAX_CHALLENGERS = 3
# A member with less weight than this is not worth its refit.
MIN_WEIGHT = 0.03
TRIM = 0.25
# A seed's weight falls as its error, relative to the best one's, to this power for each independent window...
SHARPNESS = 0.7
# ...up to this many.
MAX_WINDOWS = 8.0
# Series change, so a fold counts for 1/e as much as one this many horizons later.
MEMORY_WINDOWS = 7.0
# Every third fold is kept from evolution, where there are this many independent windows.
HELD_OUT_EVERY = 3
MIN_WINDOWS_TO_EVOLVE = 6.0
# Evolved recipes get no weight until their gain on the held-out folds is this many standard errors, and all at that.
NO_EVIDENCE = 1.0
FULL_EVIDENCE = 3.0


@dataclass(frozen=True)
class Split:
    """The folds that evolution sees, and those that only the final choice does."""

    seen: Ints
    held_out: Ints


def split_folds(scorer: Scorer) -> Split:
    if scorer.windows() < MIN_WINDOWS_TO_EVOLVE:
        return Split(scorer.rows, scorer.rows[:0])
    is_held = scorer.rows[::-1] % HELD_OUT_EVERY == 1
    return Split(scorer.rows[~is_held], scorer.rows[is_held])


def default_weights(forecasts: Floats, priors: Floats, scorer: Scorer) -> Floats:
    """The priors, tilted toward the seeds that did well, the more the more windows there are."""
    recency = np.exp(-scorer.ages / MEMORY_WINDOWS)
    errors = np.array([np.average(scorer.errors(each), weights=recency) for each in forecasts])
    regret = (errors - errors.min()) / (abs(errors.min()) + 1e-300)
    weights = priors * (1 + np.minimum(regret, 1e6)) ** -(SHARPNESS * min(scorer.windows(), MAX_WINDOWS))
    weights[np.argsort(-weights, kind="stable")[MAX_SEEDS:]] = 0
    return _pruned(weights)


def final_weights(seeds: Floats, weights: Floats, challengers: Floats, scorer: Scorer, split: Split) -> Floats:
    """Weights for the seeds and then the challengers, which were bred on `split.seen` and flatter themselves there."""
    everyone = np.concatenate([seeds, challengers])
    start = np.r_[weights, np.zeros(len(challengers))]
    if not len(challengers) or not len(split.held_out):
        return start

    def mixed(picked: Sequence[int], share: float) -> Floats:
        return (1 - share) * start + share * np.bincount(picked, minlength=len(start)) / len(picked)

    def errors(mix: Floats, rows: Ints) -> Floats:
        return scorer.errors(combine(everyone[mix > 0], mix[mix > 0], TRIM), rows)

    picked: list[int] = []
    best, share = errors(start, split.seen).mean(), 0.0
    for _ in range(MAX_CHALLENGERS):
        options = [(index, each) for index in range(len(seeds), len(start)) for each in (0.3, 0.6, 1.0)]
        error, index, each = min((errors(mixed([*picked, i], s), split.seen).mean(), i, s) for i, s in options)
        if error >= best:
            break
        picked, best, share = [*picked, index], error, each
    if not picked:
        return start
    gain = standard_errors(errors(start, split.held_out), errors(mixed(picked, share), split.held_out))
    gain *= np.sqrt(scorer.windows(split.held_out) / len(split.held_out))
    return _pruned(mixed(picked, share * float(np.clip((gain - NO_EVIDENCE) / (FULL_EVIDENCE - NO_EVIDENCE), 0, 1))))


def standard_errors(before: Floats, after: Floats) -> float:
    """By how many standard errors `after` is lower, fold by fold, each fold's gain taken relative to its errors."""
    gains = (before - after) / (np.abs(before) + np.abs(after) + 1e-300)
    if len(gains) < 2 or not np.isfinite(gains).all():
        return 0.0
    return float(gains.mean() * np.sqrt(len(gains)) / (gains.std(ddof=1) + 1e-3))


def _pruned(weights: Floats) -> Floats:
    kept = np.where(weights >= min(MIN_WEIGHT * weights.sum(), weights.max()), weights, 0)
    return kept / kept.sum()
