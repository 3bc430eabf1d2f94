"""Where a series is cut for validation. The cuts depend on its length and its gaps, never on its values."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from telescope_core.arrays import Floats
from tspo.errors import InputError
from tspo.preparation.panel import Panel

KINDS = ("rolling", "blocks")
MIN_FOLDS = 6
MAX_FOLDS = 24
# A short horizon makes a small window, so more are needed, and they are cheap.
MAX_SHORT_FOLDS = 48
SHORT_HORIZON = 8
MIN_PAST = 8
FEWEST_VALUES = 3
# In a pooled search the series supply the variety, so each brings few folds and one fit. They come in threes, so that
# the folds that are kept from evolution are the same times in every series.
POOLED_FOLDS = 3
# Few series bring more threes: enough for this many in all, but at most this many each, and a quarter of their past.
POOLED_THREES = 16
MOST_THREES = 4


@dataclass(frozen=True)
class Validation:
    """`folds` 0 suits their number to the series. `refits` is how many fits they share; 0 is one each.

    The folds lie `step` steps apart; 0 suits that to the series too.
    """

    kind: str = "rolling"
    folds: int = 0
    refits: int = 3
    step: int = 0


@dataclass(frozen=True)
class Block:
    """Folds that share one fit, on the positions from `first` to before `stops[0]`. Each forecasts from its stop."""

    stops: tuple[int, ...]
    first: int = 0
    series: int = 0


def validation_horizon(length: int, horizon: int) -> int:
    """The horizon, or as much of it as leaves half the series to learn from."""
    return max(min(horizon, length - max(length // 2, MIN_PAST)), 1)


def suited_folds(length: int, horizon: int, growth: float = 1.0) -> int:
    """With `growth`, up to so many times as many as usual, but none that overlap."""
    room = max(length - horizon - max(length // 2, MIN_PAST), 0)
    most = max(MAX_SHORT_FOLDS if horizon < SHORT_HORIZON else MAX_FOLDS, int(growth * MAX_FOLDS))
    return min(max(room // horizon + 1, MIN_FOLDS), most, room + 1)


def rolling_stops(length: int, horizon: int, count: int, step: int = 0) -> list[int]:
    """The last origin is a horizon before the end. Without a `step` they are a horizon apart, or closer if need be."""
    last, span = length - horizon, (count - 1) * max(step, 1)
    if last - span < FEWEST_VALUES:
        raise InputError(
            f"{count} folds of {horizon} steps need {horizon + span + FEWEST_VALUES} points, "
            f"and the series has {length}. Ask for fewer folds or a shorter horizon."
        )
    stride = step or min(max((last - max(length // 2, MIN_PAST)) // max(count - 1, 1), 1), horizon)
    return [last - stride * back for back in reversed(range(count))]


def plan_blocks(values: Floats, horizon: int, validation: Validation, lag: int, series: int = 0) -> list[Block]:
    """The oldest block comes first. Folds with no truth to score, or no past to learn from, are left out."""

    def usable(first: int, stop: int) -> bool:
        known = np.isfinite(values[first : stop + horizon])
        return bool(known[-horizon:].any() and known[:-horizon].sum() >= FEWEST_VALUES)

    if validation.kind == "blocks":
        blocks = _disjoint(len(values), horizon, lag, validation.folds)
        return [Block((stop,), first, series) for first, stop in blocks if usable(first, stop)]
    count = validation.folds or suited_folds(len(values), horizon)
    stops = [stop for stop in rolling_stops(len(values), horizon, count, validation.step) if usable(0, stop)]
    groups = np.array_split(stops, min(validation.refits or len(stops), len(stops))) if stops else []
    return [Block(tuple(group.tolist()), 0, series) for group in groups]


def _disjoint(length: int, horizon: int, lag: int, count: int) -> list[tuple[int, int]]:
    """The thesis's folds: two lags and a horizon each, with what is left over as buffers between them."""
    size = min(2 * lag + horizon, length)
    held = length // size
    buffer = (length - held * size) // max(held - 1, 1)
    ends = [length - back * (size + buffer) for back in reversed(range(min(held, count or MAX_FOLDS)))]
    return [(end - size, end - horizon) for end in ends]


@dataclass(frozen=True)
class CommonFolds:
    """`blocks` go by the index of the series."""

    horizon: int
    blocks: dict[int, Block]

    def latest(self, count: int) -> "CommonFolds":
        return replace(self, blocks={index: replace(it, stops=it.stops[-count:]) for index, it in self.blocks.items()})


def common_folds(panel: Panel, indexes: Sequence[int], horizon: int) -> CommonFolds:
    """Folds at a few dates that all series on a timeline share, for those that have a past and a truth at each.

    The last date lies a horizon before the end that half of them reach.
    """
    typical = int(np.median([len(panel[each]) for each in indexes]))
    horizon = validation_horizon(typical, horizon)
    threes = min(-(-POOLED_THREES // len(indexes)), MOST_THREES, typical // (4 * POOLED_FOLDS * horizon))
    count = POOLED_FOLDS * max(threes, 1)
    lines: dict[int, list[int]] = defaultdict(list)
    for index in indexes:
        lines[panel.place(index)[0]].append(index)
    blocks = {}
    for members in lines.values():
        starts = np.array([panel.start(each) for each in members])
        ends = starts + [len(panel[each]) for each in members]
        end = int(np.sort(ends)[len(ends) // 2 - (len(ends) % 2 == 0)])
        length = int(np.median(end - starts[(ends >= end) & (starts < end)]))
        if length - horizon - count + 1 < FEWEST_VALUES:
            continue
        times = np.array(rolling_stops(length, horizon, count)) + end - length
        for index, start in zip(members, starts.tolist()):
            stops, known = (times - start).tolist(), np.isfinite(panel[index].own_values)
            has_past = stops[0] > 0 and known[: stops[0]].sum() >= min(
                MIN_PAST, max(times[0] + length - end, FEWEST_VALUES)
            )
            if (
                has_past
                and stops[-1] + horizon <= len(known)
                and all(known[each : each + horizon].any() for each in stops)
            ):
                blocks[index] = Block(tuple(stops), 0, index)
    return CommonFolds(horizon, dict(sorted(blocks.items())))
