"""The plans of a collection's series, and their fits: what a user's pipeline holds."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from telescope_core.arrays import Floats
from tspo.errors import InputError, TspoWarning
from tspo.executors.broken import BrokenLibrary
from tspo.forecasting.columns import Columns
from tspo.forecasting.finishing import Draft, Forecast, finish
from tspo.forecasting.forecaster import Forecaster, fit_together
from tspo.forecasting.plan import Plan
from tspo.forecasting.salvage import salvaged, warn_once
from tspo.models.registry import OwnModels
from tspo.preparation.panel import Panel
from tspo.preparation.workbench import Workbench
from tspo.reading.collection import with_future
from tspo.series import Collection, TimeSeries, check_horizon
from tspo.series.hierarchy import Hierarchy, is_total, path_of, with_totals

UNUSED_FUTURE = "This pipeline cannot use the future of"
INCOMPLETE = "It includes a series that got no forecast, so it was forecast by itself, and is more than its parts."


@dataclass(frozen=True)
class Structure:
    """How the series of a collection belong together. `static` names the columns that describe them."""

    is_pooled: bool = False
    static: tuple[str, ...] = ()
    hierarchy: Hierarchy | None = None

    @property
    def levels(self) -> tuple[str, ...]:
        return self.hierarchy.levels if self.hierarchy else ()

    def of(self, collection: Collection, fitted: Sequence[TimeSeries]) -> "Structure":
        """The structure of another collection, of which these series got a forecast."""
        levels, ids = collection.levels, {each.id for each in fitted}
        static = tuple(name for name in collection.series[0].static if name not in levels)
        missing = (path_of(each, levels) for each in collection.series if each.id not in ids)
        method = self.hierarchy.method if self.hierarchy else Hierarchy.method
        hierarchy = Hierarchy(levels, method, tuple(each for each in missing if len(each) == len(levels)))
        return Structure(self.is_pooled, static, hierarchy if levels else None)


@dataclass(frozen=True, eq=False)
class CollectionForecaster:
    """`plans` go by the series' id, or by None for a single series. A recipe without data has no `forecasters`.

    `reading_hints` say how its file was read. The `resting` series got no forecast at an update, and keep their plans
    and values for a later one. `device` is not stored.
    """

    plans: Mapping[str | None, Plan] = field(default_factory=dict)
    forecasters: Sequence[Forecaster] = ()
    columns: Columns = field(default_factory=Columns)
    own: OwnModels = field(default_factory=dict)
    device: str = "auto"
    structure: Structure = field(default_factory=Structure)
    reading_hints: Mapping[str, Any] = field(default_factory=dict)
    resting: Sequence[Forecaster] = ()

    def with_fits(self, forecasters: Sequence[Forecaster], collection: Collection) -> "CollectionForecaster":
        """The same settings, with these forecasters of a collection's series in place of its own."""
        plans = {each.series.id if collection.many else None: each.plan for each in forecasters}
        structure = self.structure.of(collection, [each.series for each in forecasters])
        fits = replace(self, plans=plans, forecasters=forecasters, resting=())
        return replace(fits, structure=structure, reading_hints=collection.reading)

    @property
    def many(self) -> bool:
        return None not in self.plans

    @property
    def series(self) -> list[TimeSeries]:
        return [each.series for each in self.forecasters]

    def panel(self, future: Any = None) -> Panel:
        """The pipeline's series, with this future of their covariates in place of their own."""
        if not self.forecasters:
            raise InputError("This pipeline is a recipe without data. Give it a series with --series, or `refit`.")
        return Panel(self.series if future is None else self._with_future(future))

    def drafts(self, horizon: int | None, panel: Panel) -> list[Draft]:
        """What the members forecast for each series of `panel`, which must be this pipeline's."""
        drafts, warn = [], warn_once()
        for each, series in zip(self.forecasters, panel):
            steps = each.plan.horizon if horizon is None else check_horizon(horizon)
            bench = Workbench(series, panel=panel, device=self.device)
            try:
                drafts.append(each.draft(steps, bench, self.own))
            except BrokenLibrary:
                rest = Forecaster(salvaged(replace(each.plan, horizon=steps), bench, self.many, warn), series)
                drafts.append(fit_together([(rest, bench)], self.own)[0].draft(steps, bench, self.own))
        return drafts

    def forecasts(self, horizon: int | None = None, future: Any = None) -> list[Forecast]:
        return finish(self.drafts(horizon, self.panel(future)), self.structure.hierarchy)

    def table(self, forecasts: Sequence[Forecast], columns: Columns | None = None) -> pd.DataFrame:
        made = [each.table(columns or self.columns) for each in forecasts]
        tables = [np.column_stack([*table.values()]) for table, _ in made]
        return self.frame(forecasts, [*made[0][0]], tables, [said for _, said in made])

    def frame(
        self,
        forecasts: Sequence[Forecast],
        names: Sequence[str],
        tables: Sequence[Floats],
        said: Sequence[Sequence[str]] = (),
    ) -> pd.DataFrame:
        """Join a table for each series, with a row for each step after its end. `said` are the notices of each."""
        spans = [(it.series.grid, len(it.series), len(it.series) + len(table)) for it, table in zip(forecasts, tables)]
        frame = pd.DataFrame(np.concatenate(tables), columns=list(names))
        indexes = {span: span[0].index(*span[1:]) for span in set(spans)}
        frame.index = (
            indexes[spans[0]].append([indexes[each] for each in spans[1:]]) if spans[1:] else indexes[spans[0]]
        )
        if self.many:
            frame.insert(0, "unique_id", [it.series.id for it, table in zip(forecasts, tables) for _ in table])
        frame.attrs["notices"] = self.notices(forecasts, said)
        return frame

    def notices(self, forecasts: Sequence[Forecast], said: Sequence[Sequence[str]] = ()) -> list[str]:
        """Give each notice about these forecasts once, with the series that it concerns."""
        found: dict[str, list[str | None]] = {}
        for each, own in zip(forecasts, said or [()] * len(forecasts)):
            series, hierarchy = each.series, self.structure.hierarchy
            incomplete = [INCOMPLETE] if hierarchy and hierarchy.is_incomplete(series) else []
            for notice in (*series.notices, *own, *incomplete, *_unused_futures(each.plan, series)):
                found.setdefault(notice, []).append(series.id)
        notices = [about(named) + notice if self.many else notice for notice, named in found.items()]
        for notice in [each for each in notices if UNUSED_FUTURE in each]:
            warnings.warn(notice, TspoWarning, stacklevel=5)
        return notices

    def _with_future(self, source: Any) -> Sequence[TimeSeries]:
        hierarchy, levels = self.structure.hierarchy, self.structure.levels
        leaves = with_future([each for each in self.series if not is_total(each, levels)], source, levels)
        if hierarchy is None:
            return leaves
        nodes = {each.id: each for each in with_totals(leaves, levels)}
        # The leaves at hand do not make up an incomplete total, so it keeps its own values and covariates.
        return [each if hierarchy.is_incomplete(each) else nodes[each.id] for each in self.series]

    def reading(self, options: dict[str, Any]) -> dict[str, Any]:
        """Add to these options the columns that the recipes use."""
        inputs, structure = next(iter(self.plans.values())).inputs, self.structure
        needed = {
            "covariates": [*inputs.ahead, *inputs.lagged],
            "static": structure.static,
            "hierarchy": structure.levels,
        }
        numbered = any(each.grid.numbered for each in self.series)
        return {name: list(columns) for name, columns in needed.items() if columns} | {"numbered": numbered} | options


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
