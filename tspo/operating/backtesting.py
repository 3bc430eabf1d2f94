"""A backtest: at each cut-off, the collection is cut, fitted and forecast as it would have been at that time."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from telescope_core.arrays import Floats
from tspo.combining.reconciliation import summed
from tspo.errors import InputError, TspoWarning
from tspo.evaluation.folds import FEWEST_VALUES, Validation, plan_blocks
from tspo.evaluation.metrics import mase_scale
from tspo.forecasting.collection import CollectionForecaster
from tspo.forecasting.columns import Columns
from tspo.forecasting.dataset import Dataset
from tspo.forecasting.finishing import Forecast
from tspo.forecasting.plan import Plan
from tspo.forecasting.refitting import failure_notices
from tspo.preparation.panel import Panel
from tspo.preparation.workbench import cycle_of
from tspo.series import Collection, TimeSeries
from tspo.series.hierarchy import is_total, parents_of, with_totals
from tspo.series.loans import without_loans

# It fits the series with these ids, of all that the data has.
Fit = Callable[[Dataset, set[str | None]], CollectionForecaster]


@dataclass(frozen=True, eq=False)
class Window:
    """One series' forecast from one cut-off. `others` has the baselines' forecasts, by name."""

    forecast: Forecast
    others: dict[str, Floats]


class Backtest:
    """`plan_of` tells a series' horizon and inputs. The series of a hierarchy share the cut-offs of its top."""

    def __init__(self, data: Dataset, plan_of: Callable[[TimeSeries], Plan], validation: Validation) -> None:
        data = replace(data, collection=without_loans(data.collection))
        self._data, self._panel = data, Panel(data.collection.series)
        self._plans: dict[int, Plan] = {}
        self._cut_offs: dict[tuple[int, int], list[int]] = defaultdict(list)
        collection, panel, failed = data.collection, self._panel, dict(data.collection.failed)
        for index, series in enumerate(panel):
            leader = 0 if collection.levels else index
            try:
                self._plans[index] = plan_of(series)
                if not (blocks := plan_blocks(panel[leader].values, self._plans[index].horizon, validation, lag=0)):
                    raise InputError("No fold has values both before and after its cutoff. Ask for fewer folds.")
            except InputError as error:
                if not collection.many:
                    raise
                failed[str(series.id)] = str(error)
                continue
            for block in blocks:
                self._cut_offs[panel.place(index)[0], panel.start(leader) + block.stops[0]].append(index)
        if not self._cut_offs:
            raise InputError(next(iter(failed.values())))
        for notice in failure_notices(failed):
            warnings.warn(notice, TspoWarning, stacklevel=4)

    def table(
        self, fit: Fit, columns: Columns, against: Mapping[str, Fit | Collection], with_details: bool
    ) -> pd.DataFrame:
        """Each of `against` is fitted like the main forecaster, or is a collection of the user's own forecasts."""
        windows: dict[int, list[Window]] = defaultdict(list)
        own = {name: _aligned(it, self._data.collection) for name, it in against.items() if isinstance(it, Collection)}
        for past, ids in self._pasts():
            fits = {name: each(past, ids) for name, each in against.items() if not isinstance(each, Collection)}
            points = {name: {it.series.id: it.point for it in each.forecasts()} for name, each in fits.items()}
            for forecast in fit(past, ids).forecasts():
                index, stop, steps = self._panel.indexes[forecast.series.id], len(forecast.series), len(forecast.point)
                others = {name: each.get(forecast.series.id, np.full(steps, np.nan)) for name, each in points.items()}
                others |= {name: each[index][stop:][:steps] for name, each in own.items()}
                windows[index].append(Window(forecast, {name: others[name] for name in against}))
        table = windows_table(self._data.collection, windows, columns, with_details)
        table.attrs["notices"] += _about_covariates([*self._plans.values()])
        return table

    def _pasts(self) -> Iterator[tuple[Dataset, set[str | None]]]:
        for (line, time), indexes in sorted(self._cut_offs.items()):
            known = [each for each in self._panel.timelines[line].members.tolist() if each in self._plans]
            stops = {each: time - self._panel.start(each) for each in known}
            yield cut(self._data, self._plans, stops), {self._panel[each].id for each in indexes}


def cut(data: Dataset, plans: Mapping[int, Plan], stops: Mapping[int, int]) -> Dataset:
    """The series with these indexes, as they were known before their `stops`. One that had hardly begun is left out."""
    past, collection = [], data.collection
    for index, stop in stops.items():
        series, plan = collection.series[index], plans[index]
        if (
            not is_total(series, collection.levels)
            and np.isfinite(series.own_values[: max(stop, 0)]).sum() >= FEWEST_VALUES
        ):
            past.append(series.before(stop, dict.fromkeys(plan.inputs.ahead, plan.horizon)))
    nodes = with_totals(past, collection.levels) if collection.levels and past else tuple(past)
    return replace(data, collection=replace(collection, series=nodes, failed={})).without_unfinished()


def scale_of(series: TimeSeries, plan: Plan) -> float:
    """MASE divides a series' errors by this, which is seasonal naive's error on it."""
    return mase_scale(series.values, cycle_of(series, plan.annotations.periods, len(series)))


def windows_table(
    collection: Collection, windows: Mapping[int, Sequence[Window]], columns: Columns, with_details: bool = False
) -> pd.DataFrame:
    """Set each series' forecasts beside its values. What `score` needs besides is in the frame's `attrs`."""
    tables, scales, last_seen, counts = [], {}, {}, [0, 0]
    for index in sorted(windows):
        series = collection.series[index]
        name = series.id if collection.many else None
        scales[name] = scale_of(windows[index][0].forecast.series, windows[index][0].forecast.plan)
        for window in windows[index]:
            forecast, stop, steps = window.forecast, len(window.forecast.series), len(window.forecast.point)
            times, actual = series.grid.index(stop - 1, stop + steps), series.own_values[stop:][:steps]
            if is_seen := forecast.plan.has_seen(series, stop):
                last_seen[name] = times[0]
            counts[is_seen] += 1
            table: dict[str, Any] = {"unique_id": name} if collection.many else {}
            table |= {"cutoff": times[:1].repeat(steps), "ds": times[1:]}
            table |= {"actual": np.r_[actual, np.full(steps - len(actual), np.nan)]}
            table |= forecast.table(columns)[0] | window.others
            tables.append(pd.DataFrame(table | ({"seen": is_seen, "scale": scales[name]} if with_details else {})))
    frame = pd.concat(tables, ignore_index=True)
    totals = frozenset(each.id for each in collection.series if is_total(each, collection.levels))
    frame.attrs = {"notices": [], "scales": scales, "last_seen_cutoffs": last_seen, "totals": totals}
    if last_seen:
        notice = (
            f"{counts[True]} of the {sum(counts)} windows begin within the data on which this pipeline was chosen, so "
            "they flatter it. They are scored apart, as seen. For a fair figure, search with --holdout."
        )
        frame.attrs["notices"].append(notice)
        warnings.warn(notice, TspoWarning, stacklevel=4)
    return frame


def _about_covariates(plans: Sequence[Plan]) -> list[str]:
    ahead = ", ".join(map(repr, dict.fromkeys(name for plan in plans for name in plan.inputs.ahead)))
    lagged = ", ".join(map(repr, dict.fromkeys(name for plan in plans for name in plan.inputs.lagged)))
    notices = {
        f"The backtest takes {ahead} as known ahead, with the values that really came.": ahead,
        f"The backtest takes {lagged} as not known ahead, and uses only the past. A method, or a new search, takes a "
        "covariate as known ahead if you give its future, with --future or in rows after the last value.": lagged,
    }
    return [notice for notice, names in notices.items() if names]


def _aligned(own: Collection, collection: Collection) -> list[Floats]:
    """Put the user's forecasts at the positions of each series. A total has one where all its leaves have."""
    found, rows = {each.id if own.many else None: each for each in own.series}, []
    longest = max(map(len, collection.series))
    for series in collection.series:
        row, theirs = np.full(longest, np.nan), found.get(series.id if collection.many else None)
        if theirs is not None and (offset := series.grid.offset_of(theirs.grid)) is not None:
            places = longest - len(series) + offset + np.arange(len(theirs) - theirs.filled)
            is_inside = (places >= 0) & (places < longest)
            row[places[is_inside]] = theirs.own_values[: len(places)][is_inside]
        rows.append(row)
    # The rows end together, as the nodes of a hierarchy do.
    sums = summed(np.array(rows), parents_of(collection.series, collection.levels)) if collection.levels else rows
    return [row[longest - len(series) :] for row, series in zip(sums, collection.series)]
