"""Where a series is cut for validation. The cuts depend on its length and its gaps, never on its values."""

from dataclasses import dataclass

import numpy as np

from telescope_core.arrays import Floats
from tspo.errors import InputError

KINDS = ("rolling", "blocks")
MIN_FOLDS = 6
MAX_FOLDS = 24
# A short horizon makes a small window, so more are needed, and they are cheap.
MAX_SHORT_FOLDS = 48
SHORT_HORIZON = 8
MIN_PAST = 8
FEWEST_VALUES = 3


@dataclass(frozen=True)
class Validation:
    """`folds` 0 suits their number to the series. `refits` is how many fits they share; 0 is one each."""

    kind: str = "rolling"
    folds: int = 0
    refits: int = 3


@dataclass(frozen=True)
class Block:
    """Folds that share one fit, on the positions from `first` to before `stops[0]`. Each forecasts from its stop."""

    stops: tuple[int, ...]
    first: int = 0
    series: int = 0


def validation_horizon(length: int, horizon: int) -> int:
    """The horizon, or as much of it as leaves half the series to learn from."""
    return max(min(horizon, length - max(length // 2, MIN_PAST)), 1)


def suited_folds(length: int, horizon: int) -> int:
    room = max(length - horizon - max(length // 2, MIN_PAST), 0)
    most = MAX_SHORT_FOLDS if horizon < SHORT_HORIZON else MAX_FOLDS
    return min(max(room // horizon + 1, MIN_FOLDS), most, room + 1)


def rolling_stops(length: int, horizon: int, count: int) -> list[int]:
    """Origins a horizon apart, the last a horizon before the end; closer where the later half holds too few."""
    last = length - horizon
    if last - count + 1 < FEWEST_VALUES:
        raise InputError(
            f"{count} folds of {horizon} steps need {horizon + count - 1 + FEWEST_VALUES} points, "
            f"and the series has {length}. Ask for fewer folds or a shorter horizon."
        )
    stride = min(max((last - max(length // 2, MIN_PAST)) // max(count - 1, 1), 1), horizon)
    return [last - stride * back for back in reversed(range(count))]


def plan_blocks(values: Floats, horizon: int, validation: Validation, lag: int, series: int = 0) -> list[Block]:
    """The oldest first. Folds with no truth to score, or no past to learn from, are left out."""

    def usable(first: int, stop: int) -> bool:
        known = np.isfinite(values[first : stop + horizon])
        return bool(known[-horizon:].any() and known[:-horizon].sum() >= FEWEST_VALUES)

    if validation.kind == "blocks":
        blocks = _disjoint(len(values), horizon, lag, validation.folds)
        return [Block((stop,), first, series) for first, stop in blocks if usable(first, stop)]
    count = validation.folds or suited_folds(len(values), horizon)
    stops = [stop for stop in rolling_stops(len(values), horizon, count) if usable(0, stop)]
    groups = np.array_split(stops, min(validation.refits or len(stops), len(stops))) if stops else []
    return [Block(tuple(group.tolist()), 0, series) for group in groups]


def _disjoint(length: int, horizon: int, lag: int, count: int) -> list[tuple[int, int]]:
    """The thesis's folds: two lags and a horizon each, with what is left over as buffers between them."""
    size = min(2 * lag + horizon, length)
    held = length // size
    buffer = (length - held * size) // max(held - 1, 1)
    ends = [length - back * (size + buffer) for back in reversed(range(min(held, count or MAX_FOLDS)))]
    return [(end - size, end - horizon) for end in ends]
