"""How the errors of one forecast's steps hang together."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from telescope_core.arrays import Floats, Ints

# The fit tries these shares of the variance as common to all steps, and these shares of the rest as fading. What fades
# does so within the horizon to one of these powers.
COMMON = (0.0, 0.005, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97)
FADING = (0.0, 0.15, 0.3, 0.5, 0.7, 0.85, 1.0)
MEMORIES = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)
# Sums of this many lengths are compared, from one step to the horizon.
LENGTHS = 6
# An error counts for this many deviations at most: one accident says little about the next window.
MAX_SCORE = 5.0
# The future drifts further than the folds did, so steps that erred together are taken to do so this much more.
DRIFT = 1.5
# The sums of all lengths in one window count for this many independent ones.
SUMS_A_WINDOW = 3.0


@dataclass(frozen=True)
class Dependence:
    """Shares of an error's variance: `common` to all steps, and `fading` by `memory` at each step. The rest is its own.

    The defaults are for a series too short to show any.
    """

    common: float = 0.4
    fading: float = 0.4
    memory: float = 0.7

    def __post_init__(self) -> None:
        if not (min(self.common, self.fading, self.memory, 1 + 1e-9 - self.common - self.fading, 1 - self.memory) >= 0):
            raise ValueError("these numbers are no correlations")

    def variance_of_sum(self, steps: int) -> float:
        """Give the variance of the sum of this many consecutive errors, each of which has a variance of 1."""
        common, fading, memory = np.array([self.common, self.fading, min(self.memory, 1 - 1e-6)])
        return steps * float(_variance_of_sums(common, fading, memory, np.array(steps)))

    def scores(self, shocks: Floats) -> Floats:
        """Turn independent normal `shocks`, one row and then two for each step, into a correlated row for each step."""
        fading, own = shocks[1::2].copy(), shocks[2::2]
        for step in range(1, len(fading)):
            fading[step] = self.memory * fading[step - 1] + (1 - self.memory**2) ** 0.5 * fading[step]
        rest = max(1 - self.common - self.fading, 0)
        return self.common**0.5 * shocks[0] + self.fading**0.5 * fading + rest**0.5 * own


def fit_dependence(scores: Sequence[Floats], windows: float) -> Dependence | None:
    """The dependence under which sums of steps vary as they did. It is None if the errors cannot tell.

    `scores` are errors in units of their forecast's deviation, with a row for each fold and NaN where they are unknown.
    """
    errors = np.clip(np.vstack(scores), -MAX_SCORE, MAX_SCORE)
    horizon, known = errors.shape[1], np.isfinite(errors)
    if known.sum(axis=1).max(initial=0) < 2 or not errors[known].any():
        return None
    lengths = np.unique(np.geomspace(1, horizon, LENGTHS).round().astype(int))[1:]
    common, share, reach = np.array(list(product(COMMON, FADING, MEMORIES))).T
    fading, memory = (1 - common) * share, np.exp(-1 / horizon**reach)
    expected = _variance_of_sums(common[:, None], fading[:, None], memory[:, None], lengths)
    ratios = np.array([_mean_square_of_sums(errors, each) for each in lengths]) / expected + 1e-12
    # Shorter sums were seen more often, but in the same windows.
    counts = SUMS_A_WINDOW * windows * np.sqrt(horizon / lengths) / len(lengths)
    fits = (np.log(ratios) - ratios) @ counts / 2
    weights = np.exp(fits - fits.max())
    # This averages over all candidates that the errors allow, so that few windows do not pass for certainty.
    wanted = np.log(weights @ expected / weights.sum())
    best = int(np.argmin((np.log(expected) - wanted) ** 2 @ np.sqrt(lengths)))
    return Dependence(float(common[best]), float(fading[best]), float(memory[best]))


def _variance_of_sums(common: Floats, fading: Floats, memory: Floats, lengths: Ints) -> Floats:
    """The variance of a sum of each length, divided by that length."""
    pairs = memory / (1 - memory) * (1 - (1 - memory**lengths) / (lengths * (1 - memory)))
    return 1 + common * (lengths - 1) + 2 * fading * pairs


def _mean_square_of_sums(errors: Floats, length: int) -> float:
    """The mean square of a sum of this length, divided by it. A sum with gaps stands for a whole one."""
    filled = np.pad(np.nan_to_num([errors, errors**2, np.isfinite(errors)]), ((0, 0), (0, 0), (1, 0)))
    running = np.cumsum(filled, axis=-1)
    sums, squares, counts = running[..., length:] - running[..., :-length]
    pairs = (sums**2 - squares).sum() / max((counts * (counts - 1)).sum(), 1)
    return float(max(squares.sum() / counts.sum() + (length - 1) * max(pairs, DRIFT * pairs), 0))
