"""Giving a pipeline the overrides of a user's table."""

import math
import warnings
from collections import defaultdict
from dataclasses import replace
from typing import Any

from tspo.errors import InputError, TspoWarning
from tspo.forecasting.collection import CollectionForecaster
from tspo.forecasting.overrides import Override
from tspo.reading.planning import Overrides
from tspo.series.hierarchy import is_total


def with_overrides(pipeline: CollectionForecaster, source: Any, horizon: int | None = None) -> CollectionForecaster:
    """Put these overrides in place of the pipeline's own. With `source` None it keeps those."""
    if source is None:
        return pipeline
    series, levels = pipeline.panel(), pipeline.structure.levels
    table = Overrides(source, series, pipeline.reading_hints.get("id_column"))
    leaves = [place for place, each in enumerate(series) if not is_total(each, levels)]
    found: dict[int, dict[int, Override]] = defaultdict(dict)
    taken, used = dict[tuple[int | None, int, int], int](), set()
    # A row for one series comes last, so that it overrules one for all.
    for at, row in sorted(enumerate(table.rows), key=lambda each: each[1].series is not None):
        for place in leaves if row.series is None else [row.series]:
            position, plan = table.position(at, series[place].grid), pipeline.forecasters[place].plan
            if (earlier := taken.setdefault((row.series, place, position), row.row)) != row.row:
                raise InputError(f"In --overrides, row {row.row} is for the same step as row {earlier}. Keep one.")
            if position >= len(series[place]):
                value, factor = (0.0 if math.isnan(each) else each for each in (row.value, row.factor))
                found[place][position] = Override(position, value, factor, row.reason)
            if 0 <= position - len(series[place]) < max(plan.horizon, horizon or 0):
                used.add(at)
    notices = list(table.notices)
    if outside := [row for at, row in enumerate(table.rows) if at not in used]:
        some = series[outside[0].series or 0]
        start = some.grid.labels(len(some), len(some) + 1)[0]
        what = f"row {outside[0].row} is for {outside[0].time}, outside the forecast that starts at {start}"
        if not used:
            raise InputError(f"In --overrides, {what}, and no row is inside. Correct the dates or the horizon.")
        notices.append(f"In --overrides, {what}. Such rows change nothing now; there are {len(outside)}.")
    for notice in notices:
        warnings.warn(notice, TspoWarning, stacklevel=3)
    forecasters = [replace(each, overrides=tuple(found[at].values())) for at, each in enumerate(pipeline.forecasters)]
    return replace(pipeline, forecasters=forecasters)
