"""Exponential smoothing without a season, and the Theta method.

The libraries that offer them take seconds to import, which is far longer than the rest of a forecast. Here all the
parameters of a grid are tried in one pass over the values, and the first states are found by least squares.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from telescope_core.arrays import Floats

# These are tried first: the level's rate, the slope's rate as a share of it, and the damping of the slope.
ALPHAS = (0.0001, 0.01, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.9999)
BETA_SHARES = (0.001, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7, 1.0)
DAMPINGS = (0.8, 0.88, 0.94, 0.98)
# Theta's level follows the values at least this fast, as in the method's usual implementations.
THETA_ALPHA = 0.1


@dataclass(frozen=True)
class Smoother:
    """Holt's method with additive errors, from the first `level` and `slope`. Each step also adds a fixed `drift`."""

    alpha: float
    beta: float
    damping: float
    level: float
    slope: float
    drift: float = 0.0

    def run(self, values: Floats, horizon: int) -> tuple[Floats, Floats]:
        """Give the one-step errors on the values, and the forecast after them."""
        level, slope, errors = self.level, self.slope, []
        for value in values.tolist():
            slope *= self.damping
            errors.append(error := value - level - slope - self.drift)
            level, slope = value - (1 - self.alpha) * error, slope + self.beta * error
        steps = np.arange(1, horizon + 1)
        return np.array(errors), level + slope * np.cumsum(self.damping**steps) + self.drift * steps


def fit_ets(values: Floats) -> list[tuple[float, Smoother]]:
    """Fit no trend, a trend and a damped trend, and give each with its Akaike weight."""
    forms = {
        3: [(alpha, 0.0, 0.0) for alpha in ALPHAS],
        5: [(alpha, alpha * share, 1.0) for alpha, share in product(ALPHAS, BETA_SHARES)],
        6: [(alpha, alpha * share, damping) for alpha, share, damping in product(ALPHAS, BETA_SHARES, DAMPINGS)],
    }
    length = len(values)
    # The keys count the parameters. A form needs five values more than that.
    forms = {count: grid for count, grid in forms.items() if length > count + 4}
    counts = np.repeat([*forms], [len(each) for each in forms.values()])
    squares, states = _fitted(values, grid := np.concatenate([*forms.values()]))
    criteria = length * np.log(squares + 1e-20 * squares.max() + 1e-300) + 2 * counts * length / (length - counts - 1)
    best = [int(np.where(counts == count, criteria, np.inf).argmin()) for count in forms]
    weights = np.exp((criteria.min() - criteria[best]) / 2)
    return [(weight, Smoother(*grid[at], *states[at])) for at, weight in zip(best, weights / weights.sum())]


def fit_theta(values: Floats) -> Smoother:
    """This is simple smoothing that drifts by half of the slope of a line through the values."""
    times = np.arange(1, len(values) + 1)
    drift = float(np.polyfit(times, values, 1)[0]) / 2
    grid = np.array([(alpha, 0.0, 0.0) for alpha in ALPHAS if alpha >= THETA_ALPHA])
    squares, states = _fitted(values - drift * times, grid)
    best = int(squares.argmin())
    return replace(Smoother(*grid[best], *states[best]), drift=drift)


def _fitted(values: Floats, grid: Floats) -> tuple[Floats, Floats]:
    """For each row of alpha, beta and damping, give the least sum of squared errors and the first states for it.

    The errors are linear in those states. So three series run side by side: the values from states of zero, and
    zeros from a level of one and from a slope of one.
    """
    (alpha, beta, damping), centre = grid.T, values[0]
    level, slope = np.zeros((2, 3, len(grid)))
    level[1], slope[2] = 1.0, 1.0
    errors = np.empty((len(values), 3, len(grid)))
    for error, value in zip(errors, (values - centre).tolist()):
        slope *= damping
        level += slope
        np.negative(level, out=error)
        error[0] += value
        level += alpha * error
        slope += beta * error
    products = np.einsum("tig,tjg->gij", errors, errors)
    # The small addition keeps a form without a slope solvable.
    states = -np.linalg.solve(products[:, 1:, 1:] + 1e-12 * np.eye(2), products[:, 1:, :1])[..., 0]
    squares = products[:, 0, 0] + (products[:, 0, 1:] * states).sum(axis=1)
    return squares.clip(0), states + np.array([centre, 0.0])
