"""The final ensemble, from stored fold forecasts: a default combination of the seeds, moved by the evidence."""

from collections.abc import Sequence

import numpy as np

from telescope_core.arrays import Floats, Ints
from tspo.combining.averaging import combine
from tspo.combining.evidence import Folds, Split, p_value

# A seed's weight falls as its error, relative to the best one's, to this power for each independent window. Series
# change, so no more than MAX_WINDOWS count, and a fold counts for 1/e as much as one MEMORY horizons later.
SHARPNESS = 0.55
MAX_WINDOWS = 10.0
MEMORY = 14.0
# A member beyond this number, or below this weight, is not worth its refit.
MAX_SEEDS = 16
MIN_WEIGHT = 0.02
# An ensemble drops this share of its weight at each end. The pretrained seeds err alike, and a wider trim would leave
# nothing but them.
TRIM = 0.15
# In a pooled search, a weight also falls as the member's error on one series, to this power for each of its windows.
OWN_SHARPNESS = 0.5
# A fold may be met exactly, so this share of the usual error is added to each before its logarithm is taken.
LOG_OFFSET = 0.05
# Up to this many evolved recipes join the seeds, with one of these shares of the weight together.
MAX_CHALLENGERS = 3
SHARES = (0.3, 0.6, 1.0)
# They get half of that share at the first of these p-values of their gain on the held-out folds, and all at the
# second. The first is below 5% because neighbouring folds are not quite independent.
P_VALUES = (0.04, 0.005)
# A gain with a higher p-value, even on the folds that flatter it, is not worth breeding on for.
HOPELESS = 0.15


def default_weights(forecasts: Floats, priors: Floats, folds: Folds) -> Floats:
    """Move the prior weights toward the seeds that did well, the further the more windows there are."""
    recency, by_fold = np.exp(-folds.ages / MEMORY), np.array([folds.errors(each) for each in forecasts])
    if by_fold.min() >= 0:
        # The folds vote by their ratios, so that the few that are hard to forecast do not decide.
        logs = np.log(by_fold + LOG_OFFSET * np.median(by_fold) + 1e-300)
        errors = np.exp(np.average(logs, axis=1, weights=recency))
    else:
        errors = np.average(by_fold, axis=1, weights=recency)
    regret = (errors - errors.min()) / (abs(errors.min()) + 1e-300)
    weights = priors * (1 + np.minimum(regret, 1e6)) ** -(SHARPNESS * min(folds.windows(), MAX_WINDOWS))
    weights[np.argsort(-weights, kind="stable")[MAX_SEEDS:]] = 0
    return _pruned(weights)


def tilted(weights: Floats, errors: Floats, windows: float) -> Floats:
    """Move a pooled search's weights toward the members that did well on one series, and keep their sum."""
    relative = (errors + LOG_OFFSET * np.median(errors) + 1e-300) / (errors.min() + 1e-300)
    moved = weights * np.clip(relative / relative.min(), 1, 1e3) ** -(OWN_SHARPNESS * windows)
    return moved * weights.sum() / moved.sum()


class _Challenge:
    """The best mix of the seeds' combination and some challengers on the `seen` folds. Weights are for both."""

    def __init__(self, seeds: Floats, weights: Floats, challengers: Floats, folds: Folds, seen: Ints) -> None:
        self._everyone, self._folds = np.concatenate([seeds, challengers]), folds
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

    def p_value_on(self, rows: Ints, windows: float) -> float:
        return p_value(self._errors(self.start, rows), self._errors(self.best, rows), windows)

    def _mixed(self, picked: Sequence[int], share: float) -> Floats:
        return (1 - share) * self.start + share * np.bincount(picked, minlength=len(self.start)) / len(picked)

    def _errors(self, mix: Floats, rows: Ints) -> Floats:
        return self._folds.errors(combine(self._everyone[mix > 0], mix[mix > 0], TRIM), rows)


def final_weights(seeds: Floats, weights: Floats, challengers: Floats, folds: Folds, split: Split) -> Floats:
    """Weights for the seeds and then the challengers, which were bred and picked on `split.seen` alone."""
    if not len(split.held_out):
        return np.r_[weights, np.zeros(len(challengers))]
    challenge = _Challenge(seeds, weights, challengers, folds, split.seen)
    chance = challenge.p_value_on(split.held_out, folds.windows(split.held_out))
    if not (evidence := float(np.interp(-np.log(chance + 1e-300), -np.log(P_VALUES), (0.5, 1.0), left=0.0))):
        return challenge.start
    return _pruned(challenge.start + evidence * (challenge.best - challenge.start))


def could_convince(seeds: Floats, weights: Floats, challengers: Floats, folds: Folds, split: Split) -> bool:
    """Tell whether the gain on `split.seen` would come near to earning weight, if the held-out folds repeated it."""
    challenge = _Challenge(seeds, weights, challengers, folds, split.seen)
    return challenge.p_value_on(split.seen, folds.windows(split.held_out)) <= HOPELESS


def _pruned(weights: Floats) -> Floats:
    kept = np.where(weights >= min(MIN_WEIGHT * weights.sum(), weights.max()), weights, 0)
    return kept / kept.sum()
