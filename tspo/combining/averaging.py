"""The trimmed, weighted mean of forecasts."""

import numpy as np

from telescope_core.arrays import Floats


def combine(forecasts: Floats, weights: Floats, trim: float) -> Floats:
    """The weighted mean along the first axis, without the lowest and the highest `trim` of the weight at each point."""
    if len(forecasts) == 1:
        return forecasts[0]
    order = np.argsort(forecasts, axis=0, kind="stable")
    ranked = (weights / weights.sum())[order]
    above = np.cumsum(ranked, axis=0)
    kept = np.clip(above, trim, 1 - trim) - np.clip(above - ranked, trim, 1 - trim)
    values = np.take_along_axis(forecasts, order, axis=0)
    # The mean is taken relative to the lowest, so that members that agree give exactly their value.
    return values[0] + ((values - values[0]) * kept).sum(axis=0) / kept.sum(axis=0)
