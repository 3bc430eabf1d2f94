"""A backtest: at each cut-off, the collection is cut, fitted and forecast as it would have been at that time."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from tspo.errors import InputError, TspoWarning
from tspo.evaluation.folds import FEWEST_VALUES, Validation, plan_blocks
from tspo.forecasting.collection import CollectionForecaster
from tspo.forecasting.columns import Columns
from tspo.forecasting.dataset import Dataset
from tspo.forecasting.plan import Plan
from tspo.forecasting.refitting import failure_notices
from tspo.preparation.panel import Panel
from tspo.series import TimeSeries
from tspo.series.hierarchy import is_total, with_totals
from tspo.series.loans import without_loans

# It fits the series with these ids, of all that the data has.
Fit = Callable[[Dataset, set[str | None]], CollectionForecaster]


def backtest_collection(
    fit: Fit, plan_of: Callable[[TimeSeries], Plan], data: Dataset, validation: Validation, columns: Columns
) -> pd.DataFrame:
    """`plan_of` tells a series' horizon and inputs. The series of a hierarchy share the cut-offs of its top."""
    collection = without_loans(data.collection)
    panel = Panel(collection.series)
    plans, failed, cut_offs = {}, dict(collection.failed), defaultdict(list)
    for index, series in enumerate(panel):
        try:
            plans[index] = plan_of(series)
            leader = 0 if collection.levels else index
            if not (blocks := plan_blocks(panel[leader].values, plans[index].horizon, validation, lag=0)):
                raise InputError("No fold has values both before and after its cutoff. Ask for fewer folds.")
        except InputError as error:
            if not collection.many:
                raise
            failed[str(series.id)] = str(error)
            continue
        for block in blocks:
            cut_offs[panel.place(index)[0], panel.start(leader) + block.stops[0]].append(index)
    if not cut_offs:
        raise InputError(next(iter(failed.values())))
    for notice in failure_notices(failed):
        warnings.warn(notice, TspoWarning, stacklevel=3)
    tables = defaultdict(list)
    for (line, time), indexes in sorted(cut_offs.items()):
        known = panel.timelines[line].members.tolist()
        past = _cut({each: plans[each] for each in known if each in plans}, panel, time, collection.levels)
        then = replace(data, collection=replace(collection, series=past, failed={})).without_unfinished()
        for forecast in fit(then, {panel[each].id for each in indexes}).forecasts():
            index, stop, steps = panel.indexes[forecast.series.id], len(forecast.series), len(forecast.point)
            times = panel[index].grid.index(stop - 1, stop + steps)
            table = {"cutoff": times[:1].repeat(steps), "ds": times[1:], "actual": panel[index].values[stop:][:steps]}
            name = {"unique_id": forecast.series.id} if collection.many else {}
            tables[index].append(pd.DataFrame(name | table | forecast.table(columns)[0]))
    return pd.concat([each for index in sorted(tables) for each in tables[index]], ignore_index=True)


def _cut(plans: Mapping[int, Plan], panel: Panel, time: int, levels: tuple[str, ...]) -> tuple[TimeSeries, ...]:
    """The series with these plans, as they were known before this time. One that had hardly begun is left out."""
    past = []
    for index, plan in plans.items():
        series, stop = panel[index], max(time - panel.start(index), 0)
        if not is_total(series, levels) and np.isfinite(series.values[:stop]).sum() >= FEWEST_VALUES:
            past.append(series.before(stop, dict.fromkeys(plan.inputs.ahead, plan.horizon)))
    return with_totals(past, levels) if levels else tuple(past)
