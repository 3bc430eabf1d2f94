"""This is STL's loess without robustness weights. All inner windows then have the same weights, so it is a filter."""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from telescope_core.arrays import Floats, Ints


def jump_of(window: int) -> int:
    """Return the distance between smoothed points. Interpolating over a tenth of a window is far faster."""
    return math.ceil(window / 10)


def smooth(values: Floats, window: int, degree: int) -> Floats:
    """Smooth along the last axis, which has two values at least. `window` is odd."""
    length, half = values.shape[-1], window // 2
    jump = min(jump_of(window), length - 1)
    at = np.arange(0, length, jump)
    inside = at[(at >= half) & (at < length - half)]
    at = at if at[-1] == length - 1 else np.r_[at, length - 1]
    if not len(inside):
        return _interpolated(estimate(values, at, window, degree), at)
    kernel = _weights((half,), 0, window, length, 0)[0]
    windows = sliding_window_view(values, window, axis=-1)[..., inside[0] - half : inside[-1] - half + 1 : jump, :]
    ends = [estimate(values, each, window, degree) for each in (at[at < inside[0]], at[at > inside[-1]])]
    return _interpolated(np.concatenate([ends[0], windows @ kernel, ends[1]], axis=-1), at)


def estimate(values: Floats, at: Ints, window: int, degree: int) -> Floats:
    """Smooth at positions so near an end, or beyond it, that their window is the first or the last of the series."""
    length = values.shape[-1]
    size, is_early = min(window, length), 2 * at < length
    sides = [(at[is_early], 0), (at[~is_early], length - size)]
    parts = [
        values[..., left : left + size] @ _weights((*own.tolist(),), left, window, length, degree).T
        for own, left in sides
    ]
    return np.concatenate(parts, axis=-1)


@lru_cache(maxsize=64)
def _weights(at: tuple[int, ...], left: int, window: int, length: int, degree: int) -> Floats:
    """Return a row of tricube weights for each position. If the degree is 1, they are tilted so as to fit a line."""
    offsets = np.arange(left, left + min(window, length), dtype=float) - np.array(at)[:, None]
    reach = np.maximum(-offsets[:, :1], offsets[:, -1:]) + max(window - length, 0) // 2
    distance = np.abs(offsets) / reach
    near = 1 - distance * distance * distance
    weights = np.select([distance <= 0.001, distance <= 0.999], [1.0, near * near * near])
    weights /= weights.sum(axis=1, keepdims=True)
    if not degree:
        return weights
    centre = (weights * offsets).sum(axis=1, keepdims=True)
    variance = (weights * (offsets - centre) ** 2).sum(axis=1, keepdims=True)
    # As in the paper's program, a window that is narrow beside the series gets no line.
    tilt = np.divide(-centre, variance, np.zeros_like(centre), where=np.sqrt(variance) > 0.001 * (length - 1))
    return weights * (1 + tilt * (offsets - centre))


def _interpolated(values: Floats, at: Ints) -> Floats:
    positions = np.arange(at[-1] + 1)
    if values.ndim == 1:
        return np.interp(positions, at, values)
    before = np.minimum(positions // at[1], len(at) - 2)
    share = (positions - at[before]) / np.diff(at)[before]
    return values[:, before] * (1 - share) + values[:, before + 1] * share
