"""The final ensemble, from stored fold forecasts: a default combination of the seeds, moved by the evidence."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from telescope_core.arrays import Floats, Ints
from tspo.combining.averaging import combine
from tspo.combining.evidence import Folds, Split, luck

MAX_CHALLENGERS = 3
# The shares of the weight that they may get together.
SHARES = (0.3, 0.6, 1.0)
# Added to each fold's error before its logarithm is taken, as a share of the usual error: a fold may be met exactly.
LOG_OFFSET = 0.05
# Evolved recipes get weight once luck would give their gain on the held-out folds this seldom: half of it at the first
# of these chances, and all at the second. The first is below 5% because neighbouring folds are not quite independent.
LUCK = (0.04, 0.005)
# A gain that luck would give more often than this, even where it is flattered, is not worth breeding on for.
HOPELESS = 0.15


@dataclass(frozen=True)
class Weighting:
    """How the seeds' priors and errors become weights.

    A weight falls as the seed's error, relative to the best one's, to the power of `sharpness` for each independent
    window, up to `max_windows`. Series change, so a fold counts for 1/e as much as one `memory` horizons later. The
    ensemble has up to `max_seeds`, none with less than `min_weight`, and drops the `trim` of its weight at each end.
    """

    sharpness: float
    max_windows: float
    memory: float
    is_geometric: bool
    max_seeds: int
    min_weight: float
    trim: float


CLASSICAL = Weighting(0.7, 8.0, 7.0, is_geometric=False, max_seeds=10, min_weight=0.03, trim=0.25)
# Many series tell the seeds apart more surely than one, and the few that are hard to forecast must not decide.
POOLED = Weighting(1.3, 10.0, 14.0, is_geometric=True, max_seeds=10, min_weight=0.03, trim=0.1)
# A pretrained model is often far ahead or far behind on single folds, so the folds vote by their ratios. Its seeds
# err alike, and a wide trim would leave nothing but them.
WITH_PRETRAINED = Weighting(0.55, 10.0, 14.0, is_geometric=True, max_seeds=16, min_weight=0.02, trim=0.15)


def default_weights(forecasts: Floats, priors: Floats, folds: Folds, rule: Weighting) -> Floats:
    """The priors, tilted toward the seeds that did well, the more the more windows there are."""
    recency = np.exp(-folds.ages / rule.memory)
    by_fold = np.array([folds.errors(each) for each in forecasts])
    if rule.is_geometric and by_fold.min() >= 0:
        logs = np.log(by_fold + LOG_OFFSET * np.median(by_fold) + 1e-300)
        errors = np.exp(np.average(logs, axis=1, weights=recency))
    else:
        errors = np.average(by_fold, axis=1, weights=recency)
    regret = (errors - errors.min()) / (abs(errors.min()) + 1e-300)
    weights = priors * (1 + np.minimum(regret, 1e6)) ** -(rule.sharpness * min(folds.windows(), rule.max_windows))
    weights[np.argsort(-weights, kind="stable")[rule.max_seeds :]] = 0
    return _pruned(weights, rule.min_weight)


class _Challenge:
    """The best mix of the seeds' combination and some challengers on the `seen` folds. Weights are for both."""

    def __init__(
        self, seeds: Floats, weights: Floats, challengers: Floats, folds: Folds, seen: Ints, trim: float
    ) -> None:
        self._everyone, self._folds, self._trim = np.concatenate([seeds, challengers]), folds, trim
        self.start = np.r_[weights, np.zeros(len(challengers))]
        self.best, picked = self.start, list[int]()
        lowest = self._errors(self.start, seen).mean()
        for _ in range(MAX_CHALLENGERS if len(challengers) else 0):
            error, index, share = min(
                (self._errors(self._mixed([*picked, index], share), seen).mean(), index, share)
                for index in range(len(seeds), len(self.start))
                for share in SHARES
            )
            if error >= lowest:
                break
            picked.append(index)
            self.best, lowest = self._mixed(picked, share), error

    def luck_on(self, rows: Ints, windows: float) -> float:
        return luck(self._errors(self.start, rows), self._errors(self.best, rows), windows)

    def _mixed(self, picked: Sequence[int], share: float) -> Floats:
        return (1 - share) * self.start + share * np.bincount(picked, minlength=len(self.start)) / len(picked)

    def _errors(self, mix: Floats, rows: Ints) -> Floats:
        return self._folds.errors(combine(self._everyone[mix > 0], mix[mix > 0], self._trim), rows)


def final_weights(
    seeds: Floats, weights: Floats, challengers: Floats, folds: Folds, split: Split, rule: Weighting
) -> Floats:
    """Weights for the seeds and then the challengers, which were bred and picked on `split.seen` alone."""
    if not len(split.held_out):
        return np.r_[weights, np.zeros(len(challengers))]
    challenge = _Challenge(seeds, weights, challengers, folds, split.seen, rule.trim)
    chance = challenge.luck_on(split.held_out, folds.windows(split.held_out))
    if not (evidence := float(np.interp(-np.log(chance + 1e-300), -np.log(LUCK), (0.5, 1.0), left=0.0))):
        return challenge.start
    return _pruned(challenge.start + evidence * (challenge.best - challenge.start), rule.min_weight)


def could_convince(
    seeds: Floats, weights: Floats, challengers: Floats, folds: Folds, split: Split, rule: Weighting
) -> bool:
    """Whether the gain on `split.seen` would come near, were it repeated on the others. It looks at none of those."""
    challenge = _Challenge(seeds, weights, challengers, folds, split.seen, rule.trim)
    return challenge.luck_on(split.seen, folds.windows(split.held_out)) <= HOPELESS


def _pruned(weights: Floats, least: float) -> Floats:
    """A member with less weight is not worth its refit."""
    kept = np.where(weights >= min(least * weights.sum(), weights.max()), weights, 0)
    return kept / kept.sum()
