"""An update as the user asks for it: reading the new values, and saying what has changed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tspo.api.options import dataset_of, reading_options
from tspo.errors import InputError
from tspo.forecasting.collection import CollectionForecaster, about
from tspo.operating.overriding import with_overrides
from tspo.operating.updating import update
from tspo.reading.table import counted
from tspo.reading.updating import Revision, read_update
from tspo.series import Collection, TimeSeries
from tspo.series.unfinished import restored

# These belong to the search, and an update cannot change them.
FIXED = ("period", "holidays", "floor", "cap")


def update_pipeline(
    stored: CollectionForecaster, source: Any, overrides: Any, options: dict[str, Any]
) -> tuple[CollectionForecaster, list[str]]:
    """Give the updated pipeline, and the notices about the new values. If nothing is new, it is `stored` itself."""
    stored.panel()
    if source is None and overrides is None and not options.keys() & {"future", "events", "ignore"}:
        raise InputError("There is nothing to update with. Give --series with the new values.")
    if fixed := [name for name in FIXED if options.get(name) is not None]:
        raise InputError(f"A stored pipeline keeps the --{fixed[0]} of its search. Drop the option, or search again.")
    before, revisions = _collection_of(stored), dict[str | None, Revision]()
    if source is None:
        collection = replace(before, series=tuple(stored.panel(options.get("future"))))
    else:
        complete = replace(before, series=tuple(map(restored, before.series)))
        collection, revisions = read_update(source, reading_options(options), complete)
    data = replace(dataset_of(collection, collection.reading | options), is_update=True)
    data = data if source is None else data.without_unfinished()
    known = {each.id: each for each in (*before.series, *before.delisted)}
    plans = {each.series.id: each.plan for each in (*stored.forecasters, *stored.resting)}
    is_same = len(before.series) == len(data.collection.series) and all(
        each.id in known and _are_equal(known[each.id], each) and data.amended(plans[each.id], each) == plans[each.id]
        for each in data.collection.series
    )
    updated = with_overrides(stored if is_same else update(stored, data), overrides)
    if is_same and [set(it.overrides) for it in updated.forecasters] == [
        set(it.overrides) for it in stored.forecasters
    ]:
        return stored, []
    notices = [*data.collection.notices, *_about_revisions(revisions, collection)]
    return updated, notices + ([] if overrides is None else _about_dropped_overrides(stored, updated))


def _collection_of(stored: CollectionForecaster) -> Collection:
    resting = tuple(each.series for each in stored.resting)
    return Collection(
        tuple(stored.series), {}, stored.many, (), stored.structure.levels, dict(stored.reading_hints), resting
    )


def _are_equal(old: TimeSeries, new: TimeSeries) -> bool:
    ours, theirs = ([each.values, *(it.values for it in each.covariates)] for each in (old, new))
    is_aligned = old.grid.offset_of(new.grid) == 0 and old.set_aside == new.set_aside
    return is_aligned and all(np.array_equal(first, second, equal_nan=True) for first, second in zip(ours, theirs))


def _about_revisions(revisions: Mapping[str | None, Revision], collection: Collection) -> list[str]:
    if not revisions:
        return []
    name, first = next(iter(revisions.items()))
    grid = next(each.grid for each in collection.series if each.id == name)
    count, opening = sum(each.count for each in revisions.values()), about([*revisions]) if collection.many else ""
    return [
        f"{opening}The new data revises {counted(count, 'past value')}, such as that of "
        f"{grid.labels(first.last, first.last + 1)[0]}. The new values count, in the scores of recent forecasts too."
    ]


def _about_dropped_overrides(stored: CollectionForecaster, updated: CollectionForecaster) -> list[str]:
    """A table of overrides replaces the stored one, which surprises a user who meant to add a row."""
    earlier, dropped = {each.series.id: each for each in stored.forecasters}, []
    for each in updated.forecasters:
        if before := earlier.get(each.series.id):
            offset, kept = before.series.grid.offset_of(each.series.grid) or 0, {it.position for it in each.overrides}
            positions = {it.position - offset for it in before.overrides} - kept
            dropped += [each.series.grid.labels(it, it + 1)[0] for it in sorted(positions) if it >= len(each.series)]
    if not dropped:
        return []
    return [
        f"--overrides replaces the stored overrides, and lacks {len(dropped)} of them, such as one for {dropped[0]}. "
        "To keep those, add their rows and update again."
    ]
