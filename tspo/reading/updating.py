"""An update reads new rows, or the whole source again, and lays them over the stored series."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from tspo.errors import InputError
from tspo.reading.assembly import Assembler
from tspo.reading.collection import guarded
from tspo.reading.gathering import Gathered, assembler_of, gather, last_rows, lasting
from tspo.reading.hints import read_like
from tspo.reading.ids import id_key
from tspo.reading.newcomers import find_id
from tspo.reading.numbers import without_sentinels
from tspo.reading.options import ReadOptions
from tspo.reading.overlaps import Leaves, cut_periods, lined_up
from tspo.reading.placement.filling import position_label
from tspo.reading.placement.placing import FEW_STAMPS
from tspo.reading.settling import settle
from tspo.reading.table import counted, listed, noting, quoted
from tspo.reading.words import VALUE_NAMES
from tspo.series.fragments import Fragment, window
from tspo.series.grid import Grid
from tspo.series.hierarchy import is_total
from tspo.series.origin import has_ended
from tspo.series.timeseries import Collection, Covariate, TimeSeries

# Values that differ by less than this share are the same, only written or added up in another way.
_ROUNDING = 1e-9
_offset = lru_cache(maxsize=4096)(Grid.offset_of)


@dataclass(frozen=True)
class Revision:
    """So many stored values have changed, from the position `first` to `last` of the updated series."""

    count: int
    first: int
    last: int


def read_update(source: Any, options: ReadOptions, stored: Collection) -> tuple[Collection, dict[str | None, Revision]]:
    """Return the collection with the source's values, at one origin, and the revisions of its leaves by their id.

    New values win. A step keeps its stored value if the source has no row for it, or an empty cell.
    """
    leaves = [each for each in (*stored.series, *stored.delisted) if not is_total(each, stored.levels)]
    old = {each.id: replace(Fragment.of(each), notices=()) for each in leaves}
    first, given = max(leaves, key=len), lasting(options)
    with guarded():
        table, options = read_like(source, options, stored, first)
        assembler = assembler_of(table, options, kinds := _kinds(leaves))
        _require_the_same_values(assembler, stored, given)
        gathered = gather(assembler, kinds, {id_: each.grid for id_, each in old.items() if each.grid.is_labelled})
        new = _by_stored_id(gathered, assembler, stored, old, options)
        new, notices = lined_up(new, old)
        new = cut_periods(new, old, assembler, first.grid, notices)
        notices += _check_continuation(new, first, options)
        merged = {id_: _merged(new.get(id_), old.get(id_), first, assembler) for id_ in {**old, **new}}
        for id_, reason in gathered.failed.items():
            if id_ in old:
                merged[id_] = noting(merged[id_], f"Its new rows are not used. {reason}")
        if not stored.many:
            merged, notices = {id_: noting(each, *notices) for id_, each in merged.items()}, []
        options = replace(options, like=_lenders(stored, given, merged))
        reading: dict[str, Any] = stored.reading | given | ({"like": options.like} if options.like else {})
        if found := last_rows(assembler, first.grid):
            earlier = reading.get("last_rows", found)
            reading["last_rows"] = [*max(found, earlier, key=lambda it: (it[1], -it[0]))[:2], earlier[2]]
        failed, notices = stored.failed | gathered.failed, [*gathered.notices, *notices]
        everything = Gathered([*merged.values()], failed, stored.many, tuple(notices), stored.levels, reading, True)
        updated = settle(everything, options, stored)
    revisions = {each.id: _revision(old[each.id], each) for each in updated.series if each.id in old}
    return updated, {id_: each for id_, each in revisions.items() if each}


def _kinds(leaves: list[TimeSeries]) -> dict[str, tuple[str, ...]]:
    kinds: dict[str, set[str]] = {}
    for series in leaves:
        for each in series.covariates:
            if each.name in kinds or np.isfinite(each.values).any():
                kinds.setdefault(each.name, set()).update(each.categories)
        for name, value in series.static.items():
            if value is not None:
                kinds.setdefault(name, set()).update([value] if isinstance(value, str) else [])
    return {name: tuple(categories) for name, categories in kinds.items()}


def _require_the_same_values(assembler: Assembler, stored: Collection, given: Mapping[str, Any]) -> None:
    """The only column of numbers may be something else, such as a price."""
    table, column, name = assembler.table, assembler.roles.values[0], stored.series[0].name
    is_plain = not column.name or column.is_called(VALUE_NAMES) or column is table.value or name in ("y", "count")
    if not is_plain and assembler.options.value_column is None and "value_column" not in given:
        raise InputError(
            f"The values came from column {quoted(name)}, but the new rows have {table.labels(table.columns)}. Name "
            "the column that holds them now with --value-column."
        )


def _by_stored_id(
    gathered: Gathered, assembler: Assembler, stored: Collection, old: Leaves, options: ReadOptions
) -> Leaves:
    fragments = gathered.fragments
    if not stored.many:
        if len(fragments) + len(gathered.failed) > 1:
            raise InputError("The new rows hold several series, but one is stored. Choose it with --id.")
        notices = (*gathered.notices, *fragments[0].notices)
        return {stored.series[0].id: replace(fragments[0], notices=notices)}
    if len({each.name for each in old.values()}) > 1 and len(assembler.roles.values) == 1:
        # Where the series are columns, one column alone still gives its name to its series.
        fragments = [replace(each, id="/".join(filter(None, (each.id, each.name)))) for each in fragments]
    if fragments[0].id is None:
        raise InputError("Several series are stored, but the new rows have no ids. Name their column with --id-column.")
    spelled = {id_key(str(id_)): id_ for id_ in old}
    new = {it.id if it.id in old else spelled.get(id_key(str(it.id)), it.id): it for it in fragments}
    if old.keys().isdisjoint({*new, *gathered.failed}) and 2 * len(new) >= len(old) and not options.like:
        theirs, ours = (listed([quoted(str(id_)) for id_ in each], 3) for each in (new, old))
        raise InputError(f"The new rows have the ids {theirs}, but the stored ones are {ours}. Write them as before.")
    return new


def _check_continuation(new: Leaves, first: TimeSeries, options: ReadOptions) -> list[str]:
    """Refuse rows at a longer step, and a date so late that it would leave all other series behind.

    The notice that it returns is for steps that the new rows pass over, as they do if a file was forgotten.
    """
    if not first.grid.is_labelled:
        return []
    steps = [(_offset(first.grid, it.grid) or 0) + np.flatnonzero(np.isfinite(it.values)) for it in new.values()]
    known = np.unique(np.concatenate(steps))
    if len(known) >= FEW_STAMPS and np.diff(known).min() > 1 and np.isnan(first.values).mean() < 0.1:
        raise InputError(
            f"The new rows keep to a longer step than the stored {first.grid.frequency or first.grid.step}. Give a row "
            "for each step, or search again on the new file."
        )
    ahead = np.r_[len(first) - 1, known[known >= len(first)]]
    holes = np.diff(ahead) - 1
    if options.as_of is None and len(holes) and has_ended(first, holes.max()):
        begins, ends = (position_label(first.grid, int(ahead[holes.argmax() + it])) for it in (0, 1))
        raise InputError(
            f"No series has a value in the {counted(holes.max(), 'step')} between {begins} and {ends}. Add those rows, "
            "correct the time if it is mistyped, or confirm the new origin with --as-of."
        )
    starts = [(_offset(first.grid, it.grid) or 0) for it in new.values() if it.count]
    if (skipped := min(starts, default=0) - len(first)) <= 0:
        return []
    begins, ends = (position_label(first.grid, len(first) + it) for it in (-1, skipped))
    return [
        f"The stored values end with {begins} and the new ones begin with {ends}, which leaves out "
        f"{counted(skipped, 'step')}. If there are rows for that time, a further update can add them."
    ]


def _merged(new: Fragment | None, old: Fragment | None, first: TimeSeries, assembler: Assembler) -> Fragment:
    if new is None:
        assert old is not None
        return old
    if old is None:
        # A new series gets the covariates and static values of all, also where the source lacks their columns.
        covariates = tuple(Covariate(each.name, new.values[:0], each.categories) for each in first.covariates)
        static = dict.fromkeys(first.static)
        old = replace(new, values=new.values[:0], covariates=covariates, static=static, unavailable=())
    elif assembler.table.from_file:
        # A few rows alone do not show that a code such as -999 lies far from the values.
        notices: list[str] = []
        values = without_sentinels(np.r_[old.values, new.values], quoted(new.name), notices)[len(old) :]
        new = noting(replace(new, values=values), *notices)
    offset = (_offset(old.grid, new.grid) or 0) if old.grid.is_labelled else new.grid.origin
    return new.over(old, offset, 0.0 if assembler.options.is_log else np.nan)


def _lenders(stored: Collection, given: Mapping[str, Any], merged: Leaves) -> dict[str, str]:
    """An earlier --like holds as long as its series is on loan."""
    ids, on_loan = [str(id_) for id_ in merged], [str(each.id) for each in stored.series if each.lent]
    earlier, is_path = stored.reading.get("like", {}), bool(stored.levels)
    kept = {new: old for new, old in earlier.items() if find_id(new, on_loan, is_path) and find_id(old, ids, is_path)}
    return kept | given.get("like", {})


def _revision(before: Fragment, after: TimeSeries) -> Revision | None:
    offset = _offset(after.grid, before.grid) or 0
    then, now = before.values, window(after.own_values, offset, offset + len(before))
    changed = np.flatnonzero(np.isfinite(then) & ~(np.abs(now - then) <= _ROUNDING * np.abs(then))) + offset
    # What --as-of cuts off is not revised.
    changed = changed[changed < len(after)].clip(0)
    return Revision(len(changed), int(changed[0]), int(changed[-1])) if len(changed) else None
