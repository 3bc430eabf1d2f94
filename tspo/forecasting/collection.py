"""The plans of a collection's series, and their fits: what a user's pipeline holds."""

import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from telescope_core.arrays import Floats
from tspo.combining.distribution import Distribution
from tspo.errors import InputError, TspoWarning
from tspo.executors.broken import BrokenLibrary
from tspo.forecasting.borrowing import Newcomers
from tspo.forecasting.columns import Columns
from tspo.forecasting.forecaster import SERIES_TOGETHER, Forecaster, calibrated
from tspo.forecasting.plan import Plan
from tspo.forecasting.reconciling import Hierarchy, reconciled
from tspo.forecasting.salvage import salvaged, warn_once
from tspo.models.registry import OwnModels
from tspo.preparation.panel import Panel
from tspo.preparation.workbench import Workbench
from tspo.reading.collection import with_future
from tspo.series import Collection, TimeSeries, check_horizon
from tspo.series.hierarchy import is_total, with_totals

# New points warn when their mean error is this many times half the 80% interval: about four times the expected error.
DRIFT_FACTOR = 2.5
UNUSED_FUTURE = "This pipeline cannot use the future of"


@dataclass(frozen=True)
class Structure:
    """How the series of a collection belong together. `static` names the columns that describe them."""

    is_pooled: bool = False
    static: tuple[str, ...] = ()
    hierarchy: Hierarchy | None = None

    @classmethod
    def of(cls, collection: Collection, is_pooled: bool = False) -> "Structure":
        static = tuple(name for name in collection.series[0].static if name not in collection.levels)
        return cls(is_pooled, static, Hierarchy(collection.levels) if collection.levels else None)


@dataclass(frozen=True, eq=False)
class CollectionForecaster:
    """`plans` go by the series' id, or by None for a single series. A recipe without data has no `forecasters`.

    `device` is not stored.
    """

    plans: Mapping[str | None, Plan]
    forecasters: Sequence[Forecaster]
    columns: Columns
    own: OwnModels
    device: str = "auto"
    structure: Structure = field(default_factory=Structure)

    @classmethod
    def of(
        cls,
        forecasters: Sequence[Forecaster],
        many: bool,
        columns: Columns,
        own: OwnModels,
        device: str,
        structure: Structure,
    ) -> "CollectionForecaster":
        plans = {each.series.id if many else None: each.plan for each in forecasters}
        return cls(plans, forecasters, columns, own, device, structure)

    @property
    def many(self) -> bool:
        return None not in self.plans

    @property
    def series(self) -> list[TimeSeries]:
        return [each.series for each in self.forecasters]

    def panel(self, future: Any = None) -> Panel:
        """Its series, with this future of their covariates in place of their own."""
        if not self.forecasters:
            raise InputError("This pipeline is a recipe without data. Give it a series with --series, or `refit`.")
        return Panel(self.series if future is None else self._with_future(future))

    def own_forecasts(self, horizon: int | None, panel: Panel) -> list[Distribution]:
        """Each series' forecast before reconciling and calibration. `panel` has these series."""
        forecasts, warn = [], warn_once()
        for each, series in zip(self.forecasters, panel):
            steps = each.plan.horizon if horizon is None else check_horizon(horizon)
            bench = Workbench(series, panel=panel, device=self.device)
            try:
                forecasts.append(each.forecast(steps, bench, self.own))
            except BrokenLibrary:
                plan = salvaged(replace(each.plan, horizon=steps), bench, self.many, warn)
                forecasts.append(Forecaster.fit(plan, bench, self.own).stored_forecast())
        return forecasts

    def reconciled(self, forecasts: list[Distribution]) -> tuple[Sequence[Forecaster], list[Distribution]]:
        if self.structure.hierarchy is None:
            return self.forecasters, forecasts
        return reconciled(self.forecasters, forecasts, self.structure.hierarchy)

    def distributions(self, horizon: int | None, panel: Panel) -> tuple[Sequence[Forecaster], list[Distribution]]:
        """Each series' forecast before calibration, and what calibrates it."""
        return self.reconciled(self.own_forecasts(horizon, panel))

    def predict(self, horizon: int | None = None, future: Any = None, columns: Columns | None = None) -> pd.DataFrame:
        panel = self.panel(future)
        made = [each.table(it, columns or self.columns) for each, it in zip(*self.distributions(horizon, panel))]
        tables = [np.column_stack([*table.values()]) for table, _ in made]
        return self.frame(panel, [*made[0][0]], tables, [said for _, said in made])

    def frame(
        self, panel: Panel, names: Sequence[str], tables: Sequence[Floats], said: Sequence[Sequence[str]] = ()
    ) -> pd.DataFrame:
        """From a table for each series, with a row for each step after its end. `said` are the notices of each."""
        spans, ids = [], []
        notices: dict[str, list[str | None]] = {}
        for each, series, table, own in zip(self.forecasters, panel, tables, said or [()] * len(tables)):
            spans.append((series.grid, len(series), len(series) + len(table)))
            ids += [series.id] * len(table)
            for notice in (*series.notices, *own, *_unused_futures(each.plan, series)):
                notices.setdefault(notice, []).append(series.id)
        frame = pd.DataFrame(np.concatenate(tables), columns=list(names))
        indexes = {span: span[0].index(*span[1:]) for span in set(spans)}
        frame.index = (
            indexes[spans[0]].append([indexes[each] for each in spans[1:]]) if spans[1:] else indexes[spans[0]]
        )
        if self.many:
            frame.insert(0, "unique_id", ids)
        frame.attrs["notices"] = [about(named) + notice if self.many else notice for notice, named in notices.items()]
        for notice in [each for each in frame.attrs["notices"] if UNUSED_FUTURE in each]:
            warnings.warn(notice, TspoWarning, stacklevel=4)
        return frame

    def _with_future(self, source: Any) -> Sequence[TimeSeries]:
        levels = self.structure.hierarchy.levels if self.structure.hierarchy else ()
        leaves = with_future([each for each in self.series if not is_total(each, levels)], source, levels)
        if not levels:
            return leaves
        nodes = {each.id: each for each in with_totals(leaves, levels)}
        return [nodes[each.id] for each in self.series]

    def reading(self, options: dict[str, Any]) -> dict[str, Any]:
        """These options, asking also for the columns that the recipes use."""
        inputs, structure = next(iter(self.plans.values())).inputs, self.structure
        levels = structure.hierarchy.levels if structure.hierarchy else ()
        needed = {"covariates": [*inputs.ahead, *inputs.lagged], "static": structure.static, "hierarchy": levels}
        numbered = any(each.grid.numbered for each in self.series)
        return {name: list(columns) for name, columns in needed.items() if columns} | {"numbered": numbered} | options

    def refit(self, collection: Collection) -> "CollectionForecaster":
        earlier = {each.series.id if self.many else None: each for each in self.forecasters}
        panel, newcomers = Panel(collection.series), Newcomers(self.plans.values(), self.structure.is_pooled)
        forecasters, waiting, unknown, warn = [], [], defaultdict(list), warn_once()
        for index, series in enumerate(collection.series):
            name = series.id if self.many else None
            bench = Workbench(series, panel=panel, device=self.device)
            if name in self.plans:
                plan = self.plans[name]
            elif name is None:
                raise InputError("This pipeline forecasts several series by their ids. Give data with an id column.")
            elif borrowed := newcomers.plan(panel, index):
                plan = borrowed
                unknown["with what the other series teach"].append(name)
            else:
                plan = calibrated(salvaged(newcomers.telescope(), bench, True, warn), bench, self.own)
                unknown["by Telescope"].append(name)
            waiting.append((salvaged(plan, bench, self.many, warn), bench))
            if len(waiting) == SERIES_TOGETHER or series is collection.series[-1]:
                forecasters += Forecaster.fit_together(waiting, self.own)
                waiting = []
            if name in earlier and (name is not None or not collection.many):
                _warn_of_drift(earlier[name], series)
        for how, ids in unknown.items():
            warnings.warn(f"{about(ids)}not in the pipeline, so forecast {how}.", TspoWarning, stacklevel=4)
        warn_of_failures(collection.failed)
        structure = Structure.of(collection, self.structure.is_pooled)
        if structure.hierarchy and self.structure.hierarchy:
            structure = replace(
                structure, hierarchy=replace(structure.hierarchy, method=self.structure.hierarchy.method)
            )
        return self.of(forecasters, collection.many, self.columns, self.own, self.device, structure)


def _unused_futures(plan: Plan, series: TimeSeries) -> list[str]:
    return [
        f"{UNUSED_FUTURE} {each.name!r}: it was made without one, and knows that covariate only through its past. "
        "Search again with --future."
        for each in series.covariates
        if each.name in plan.inputs.lagged and len(each.values) > len(series)
    ]


def about(ids: Sequence[str | None]) -> str:
    """The opening of a notice that concerns these series."""
    more = f" and {len(ids) - 3} more" if len(ids) > 3 else ""
    return f"Series {', '.join(map(repr, ids[:3]))}{more}: "


def warn_of_failures(failed: Mapping[str, str]) -> None:
    for reason in dict.fromkeys(failed.values()):
        ids = [name for name, why in failed.items() if why == reason]
        warnings.warn(f"{about(ids)}no forecast. {reason}", TspoWarning, stacklevel=5)


def _warn_of_drift(earlier: Forecaster, series: TimeSeries) -> None:
    old, offset = earlier.series, earlier.series.grid.offset_of(series.grid)
    if offset is None or offset > len(old):
        return
    new = series.values[len(old) - offset :][: earlier.plan.horizon]
    if not (known := np.isfinite(new)).any():
        return
    expected = earlier.stored_forecast()[: len(new)].within(*earlier.plan.bounds.limits(old.values))
    forecast = expected.point
    error = np.abs(new - forecast)[known].mean()
    half = np.diff(earlier.plan.errors.spread(old.values, expected).quantiles([0.1, 0.9]))[known].mean() / 2
    # A single point is often far out by chance.
    if error > DRIFT_FACTOR * (1 + 1 / known.sum()) * half + 1e-9 * np.abs(forecast).max():
        warnings.warn(
            f"{about([series.id]) if series.id is not None else ''}The mean error on the {known.sum()} new points is "
            f"{error:.4g}, far above the expected {half / 1.55:.4g}. The series may have changed: search again.",
            TspoWarning,
            stacklevel=5,
        )
