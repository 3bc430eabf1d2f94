"""Rows are put on the steps of their grid: one value for each step, and a gap where there is none."""

import numpy as np

from tspo.errors import InputError
from tspo.reading.options import ReadOptions
from tspo.reading.placement.placing import Placement
from tspo.reading.table import counted
from tspo.series import limits
from tspo.series.grid import Grid
from tspo.series.timeseries import Floats
from tspo.series.zones import NO_TIME, Ints

# One or two rows that lie this many times the span of all the others away from them are a slip of the pen.
_MISTYPED_DISTANCE = 8


def position_label(grid: Grid, position: int) -> str:
    return grid.labels(position, position + 1)[0] if grid.is_labelled else f"position {position}"


def combine(values: Floats, slots: Ints, length: int, how: str) -> Floats:
    """Take the mean, the last or else the sum of the values in each slot up to `length`. An empty slot gets NaN."""
    kept = np.isfinite(values) & (slots >= 0) & (slots < length)
    values, slots, result = values[kept], slots[kept], np.full(length, np.nan)
    if how == "last":
        result[slots] = values
        return result
    counts = np.bincount(slots, minlength=length)
    divisors = counts if how == "mean" else 1
    return np.divide(np.bincount(slots, values, length), divisors, out=result, where=counts > 0)


def fill(
    values: Floats, placement: Placement, rows: Ints, options: ReadOptions, id_hint: str | None, notices: list[str]
) -> tuple[Floats, int, bool]:
    """Return the series' values, the position of the first, and whether the rows are a log of events.

    `id_hint` is a column that tells equal times apart.
    """
    aggregate = options.aggregate
    kept = np.isfinite(values) & (placement.positions != NO_TIME)
    values, positions, rows = values[kept], placement.positions[kept], rows[kept]
    if not len(values):
        return values, 0, False
    order = np.argsort(positions, kind="stable")
    values, positions, rows = values[order], positions[order], rows[order]
    _check_span(placement.grid, positions, rows)
    start = int(positions[0])
    grid, slots = placement.grid.shifted(start), positions - start
    repeats = np.flatnonzero(np.diff(slots) == 0)
    if aggregate == "count":
        notices.append(f"Counted the rows in each step of {grid.frequency or grid.step}; --frequency sets another.")
    elif len(repeats) and aggregate:
        notices.append(f"Combined {len(slots):,} rows into {len(slots) - len(repeats):,} values by their {aggregate}.")
    elif len(repeats):
        differing = repeats[values[repeats] != values[repeats + 1]]
        # Equal values at equal times are copies, unless all are equal, as in a log with one row for each event.
        copies = not len(differing) and (values.min() != values.max() or len(repeats) * 10 <= len(values))
        at = int(differing[0] if len(differing) else repeats[0])
        where = f"rows {rows[at]} and {rows[at + 1]}"
        if id_hint or not copies:
            remedy = f"--id-column {id_hint}" if id_hint else "--id-column"
            raise InputError(
                f"There are several values for {position_label(grid, int(slots[at]))} ({where}). "
                f"Combine them with --aggregate sum, mean, last or count, or keep several series apart with "
                f"{remedy}."
            )
        notices.append(f"Left out {counted(len(repeats), 'row')} repeating another's time and value, as in {where}.")
    result = combine(values, slots, int(slots[-1]) + 1, aggregate or "last")
    is_log = aggregate == "count" or (aggregate == "sum" and (options.is_log or _are_events(placement, slots)))
    if (empty := np.isnan(result)).any():
        if is_log:
            result[empty] = 0
            notices.append(f"The rows were taken for events, so {counted(empty.sum(), 'step')} without any got 0.")
        else:
            before = int(np.diff(slots).argmax())
            begins, ends = int(slots[before]) + 1, int(slots[before + 1])
            notices.append(
                f"There is no value at {counted(empty.sum(), 'step')} of {len(result):,}; the longest gap is "
                f"{counted(ends - begins, 'step')} from {position_label(grid, begins)}."
            )
    return result, start, is_log


def _are_events(placement: Placement, slots: Ints) -> bool:
    counts = np.unique(slots, return_counts=True)[1]
    uneven = np.bincount(counts).max() < 0.7 * len(counts)
    return bool(placement.events or (uneven and (len(slots) - len(counts)) * 5 > len(slots) and not placement.readings))


def _check_span(grid: Grid, positions: Ints, rows: Ints) -> None:
    length = int(positions[-1] - positions[0]) + 1
    if length <= 2 * len(positions) and length <= limits.MAX_GRID_LENGTH:
        return
    jumps = np.diff(positions)
    at = int(jumps.argmax())
    alone = min(at + 1, len(positions) - at - 1)
    odd = at if alone == at + 1 else at + 1
    where = f"{position_label(grid, int(positions[odd]))} in row {rows[odd]}"
    if length > limits.MAX_GRID_LENGTH:
        raise InputError(
            f"The times span {length:,} steps of {grid.frequency or 1}; the limit is {limits.MAX_GRID_LENGTH:,}. "
            f"Check the time {where}, or give a longer --frequency with --aggregate."
        )
    if alone <= 2 and len(positions) >= 10 and jumps[at] > _MISTYPED_DISTANCE * (length - jumps[at]):
        raise InputError(f"The time {where} is {jumps[at]:,} steps away from the rest. Correct it, or remove the row.")
