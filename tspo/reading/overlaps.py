"""Where new rows meet the stored ones, their times may not tell which of them are new, or whether a sum is whole."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tspo.errors import InputError
from tspo.reading.assembly import Assembler
from tspo.reading.gathering import row_times
from tspo.reading.placement.filling import position_label
from tspo.reading.placement.known_grids import periods_of
from tspo.reading.placement.partial_sums import REASON, TOLERATED
from tspo.series.fragments import Fragment
from tspo.series.grid import Grid
from tspo.series.unfinished import REMEDY
from tspo.series.zones import DAY

Leaves = Mapping[str | None, Fragment]


def lined_up(new: Leaves, old: Leaves) -> tuple[Leaves, list[str]]:
    """Place rows without a time by their values: as the whole series again, as its last steps again, or as the next.

    Where the stored series has no time either, the origin of the new rows' grid is their first position in it.
    """
    if all(each.grid.is_labelled for each in new.values()):
        return new, []
    pairs = [(each.values, old[id_].values) for id_, each in new.items() if id_ in old]
    same = sum(int((ours[: len(theirs)] == theirs).sum()) for ours, theirs in pairs if len(ours) >= len(theirs))
    is_whole = 2 * same > sum(np.isfinite(theirs).sum() for _, theirs in pairs)
    is_seen = all(np.array_equal(ours, theirs[len(theirs) - len(ours) :], equal_nan=True) for ours, theirs in pairs)
    placed = {}
    for id_, each in new.items():
        if id_ not in old and next(iter(old.values())).grid.is_labelled:
            raise InputError(f"The series {id_!r} is new, and its rows have no time. Add a column with their time.")
        start = 0 if is_whole or id_ not in old else len(old[id_]) - (len(each) if is_seen else 0)
        grid = old[id_].grid if id_ in old else Grid()
        placed[id_] = replace(each, grid=grid.shifted(start) if grid.is_labelled else Grid(origin=start))
    notice = (
        "The new rows have no time, so they were taken for the next steps, unless they repeat the last stored values. "
        "To add such a repeat, give the whole series."
    )
    return placed, [] if is_whole else [notice]


def cut_periods(new: Leaves, old: Leaves, assembler: Assembler, grid: Grid, notices: list[str]) -> Leaves:
    """Keep the stored value of a period of which the source has only a part. Refuse if that part has new rows."""
    options = assembler.options
    if options.aggregate in (None, "last") or not options.last_rows or not len(times := row_times(assembler, grid)):
        return new
    seen_from, seen_until, least_delay = options.last_rows
    step = int(np.diff(times).min()) if len(times) > 1 else 1 if times[0] % DAY else DAY
    probes = np.array([times[0] - step, times[0], times[-1], times[-1] + step, seen_until])
    before, first, last, after, latest = periods_of(grid, probes, bool(assembler.dates and assembler.dates.ends))
    cut = {int(last)} if times[-1] < seen_until and after == last else set()
    if first == latest and times[0] > seen_from:
        if len(later := times[times > seen_until]) and periods_of(grid, later[:1], options.stamps == "end") == latest:
            raise InputError(
                f"The new rows begin within the period {position_label(grid, int(latest))}, whose earlier rows were in "
                "the last file. Give all rows from the start of that period on, or the whole file."
            )
        cut.add(int(first))
    elif first < latest and before == first:
        cut.add(int(first))
    if cut:
        notices.append("Where the new rows may cover only a part of a stored period, its stored value stays.")
    stamp, following = grid.stamps(np.array([last, last + 1]))
    is_unfinished = last >= latest and times[-1] - stamp < least_delay - TOLERATED * (following - stamp)
    if is_unfinished and options.aggregate != "mean" and not options.keep_last:
        notices.append(f"The last period, {position_label(grid, int(last))}, {REASON}, so it is not used. {REMEDY}")
        cut.add(int(last))
    if not cut:
        return new
    kept = {}
    for id_, each in new.items():
        positions = np.arange(len(each)) + (grid.offset_of(each.grid) or 0)
        values = np.where(np.isin(positions, list(cut)), np.nan, each.values)
        kept[id_] = replace(each, values=values) if id_ in old else each
    return kept
