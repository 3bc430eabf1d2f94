"""A plan fitted to one series."""

import contextlib
import pickle
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import cloudpickle
import numpy as np

from telescope_core.arrays import Floats
from tspo.combining.calibration import fit_errors, unmeasured
from tspo.combining.distribution import Distribution
from tspo.errors import InputError, TspoWarning
from tspo.forecasting.columns import Columns
from tspo.forecasting.plan import Plan
from tspo.models.pretrained import is_pretrained
from tspo.models.registry import OwnModels
from tspo.pipeline.fitting import FittedRecipe, fit_recipe, forecast_components, forecast_recipes, quietly
from tspo.preparation.stages.inputs import require_future
from tspo.preparation.stages.marks import sound_origins
from tspo.preparation.workbench import Workbench
from tspo.recipe import Recipe
from tspo.series import TimeSeries

# Up to this many values there is too little to hold any back.
TOO_SHORT = 10
CALIBRATION_ORIGINS = 12
# One fit on part of the past errs more than the fit on all of it will.
STALE_FIT = 0.9
# With fewer cycles than this, a season is shrunk so far that it leaves some noise in its only cycle.
MIN_CYCLES = 1.3
SHOWN_POINTS = 1_000
# This many series are fitted together: enough to fill a pretrained model's batches, and few enough to hold.
SERIES_TOGETHER = 16


@dataclass(frozen=True, eq=False)
class Member:
    """A fitted recipe and its forecast. The state stays in bytes, so that holding it imports no modelling library.

    An empty state is one that did not outlive an upgrade, and is fitted again when it is needed. `parts` has a row for
    each component, in transformed units: its latest values, then its forecast. It is not stored.
    """

    state: bytes
    forecast: Distribution
    parts: Floats | None = None

    def fitted(self) -> FittedRecipe | None:
        """It is None if the state is empty or does not load."""
        # Foreign bytes can fail in any way, and a new fit mends them all.
        with contextlib.suppress(Exception), quietly():
            return pickle.loads(self.state)
        return None


def fit_members(wanted: Sequence[tuple[Recipe, Workbench, int]], horizon: int, own: OwnModels) -> list[Member]:
    """Each recipe fitted, with its seed, to the whole of its series."""
    fits = [
        (fit_recipe(recipe, bench, len(bench.series), horizon, seed, own), bench, [len(bench.series)])
        for recipe, bench, seed in wanted
    ]
    members = []
    for (fitted, bench, (stop,)), ahead in zip(fits, forecast_components(fits, horizon)):
        forecast = fitted.recombine(ahead)[0]
        if not forecast.is_finite:
            raise InputError("The forecast is not finite. Shorten --horizon, rescale the values or use another method.")
        pasts = bench.components(fitted.recipe.scheme, fitted.preparation, stop)
        parts = np.array([np.r_[past.values[-SHOWN_POINTS:], each.point[0]] for past, each in zip(pasts, ahead)])
        members.append(Member(cloudpickle.dumps(fitted), forecast, parts))
    return members


def calibrated(plan: Plan, bench: Workbench, own: OwnModels) -> Plan:
    """For a plan that no search has validated: one more fit, on less of the past, measures its errors.

    A pretrained model brings its own quantiles, and measuring it would take a dozen times as long as its forecast.
    """
    plan = _marked(plan, bench)
    if all(map(is_pretrained, plan.ensemble.recipes)):
        return replace(plan, errors=unmeasured(len(bench.series)))
    found = past_errors(plan, bench, own)
    return plan if found is None else replace(plan, errors=fit_errors(bench.series.values, *found))


def past_errors(plan: Plan, bench: Workbench, own: OwnModels) -> tuple[Floats, Distribution, float, float] | None:
    """The truth, the forecasts, the windows and the optimism that `fit_errors` takes; None if the past is too short.

    Like the fit whose errors it stands for, this one knows the shocks, and a season that only the whole series shows.
    """
    series, marks, horizon = bench.series, plan.marks, plan.horizon
    length, scored = len(series), np.isfinite(series.values) & ~marks.unscored(series, plan.inputs)
    begin = int(scored.argmax()) if plan.inputs.ignored else marks.launch
    first = max(length - CALIBRATION_ORIGINS * max(horizon, 4), begin + 3 * (length - begin) // 5)
    if length - begin <= TOO_SHORT or scored[:first].sum() < 3:
        return None
    first, optimism = max(first, marks.earliest_origin(length, horizon)), STALE_FIT
    if lacking := marks.lacking(length, horizon):
        # As the mean of k cycles, a season takes 1/k of the variance out of their errors, and adds it to those to come.
        cycles = max((length - begin) / max(lacking), MIN_CYCLES)
        optimism *= ((cycles + 1) / (cycles - 1)) ** 0.5
    if lacking or marks.shocks or marks.shifts:
        bench = bench.with_hindsight()
    last = max(length - horizon, (first + length) // 2)
    origins = np.unique(np.linspace(first, last, CALIBRATION_ORIGINS).round().astype(int)).tolist()
    stops = sound_origins(origins, marks.surprises(series, plan.inputs)) or origins
    steps = min(horizon, length - first)
    forecasts, actual = forecast_from(plan, bench, stops, steps, own), marks.truth(series, plan.inputs, stops, steps)
    return actual, forecasts, (length - first) / horizon, optimism


def _marked(plan: Plan, bench: Workbench) -> Plan:
    with quietly():
        return replace(plan, marks=bench.marks(plan.scheme))


def forecast_from(plan: Plan, bench: Workbench, stops: Sequence[int], horizon: int, own: OwnModels) -> Distribution:
    """A row for each stop, from one fit before the first, and within the bounds that the past of the last implies."""
    fits = [fit_recipe(recipe, bench, stops[0], horizon, plan.seed, own) for recipe in plan.ensemble.recipes]
    forecasts = plan.ensemble.combine(forecast_recipes(fits, bench, stops, horizon))
    return forecasts.within(*plan.bounds.limits(bench.series.values[: stops[-1]]))


@dataclass(frozen=True, eq=False)
class Forecaster:
    plan: Plan
    series: TimeSeries
    members: tuple[Member, ...]

    @classmethod
    def fit(cls, plan: Plan, bench: Workbench, own: OwnModels) -> "Forecaster":
        return cls.fit_together([(plan, bench)], own)[0]

    @classmethod
    def fit_together(cls, wanted: Sequence[tuple[Plan, Workbench]], own: OwnModels) -> list["Forecaster"]:
        members = {}
        for horizon in {plan.horizon for plan, _ in wanted}:
            fits = [
                (recipe, bench, plan.seed)
                for plan, bench in wanted
                if plan.horizon == horizon
                for recipe in plan.ensemble.recipes
            ]
            members[horizon] = iter(fit_members(fits, horizon, own))
        return [
            cls(_marked(plan, bench), bench.series, tuple(next(members[plan.horizon]) for _ in plan.ensemble.recipes))
            for plan, bench in wanted
        ]

    def quantiles(self, forecast: Distribution, probabilities: Sequence[float] | Floats) -> Floats:
        """The calibrated ones, with a row for each step. They are not yet cut off at the bounds."""
        past, errors = self.series.values, self.plan.errors
        spread = errors.spread(past, forecast.within(*self.plan.bounds.limits(past)))
        is_closed = (forecast.point == 0) & bool(self.plan.marks.closures)
        return np.where(is_closed[:, None], 0.0, spread.quantiles(probabilities, errors.tail))

    def table(self, forecast: Distribution, columns: Columns) -> tuple[dict[str, Floats], list[str]]:
        """A forecast and its calibrated quantiles by column name, within the bounds; and the notices about them."""
        past, horizon, notices = self.series.values, len(forecast.point), []
        low, high = self.plan.bounds.limits(past)
        wanted = columns.probabilities()
        table = {"forecast": forecast.point, **dict(zip(wanted, self.quantiles(forecast, list(wanted.values())).T))}
        if self.plan.bounds.floor == "auto" and any((column < low).any() for column in table.values()):
            notices.append(
                "The series was never negative, so the forecast and its intervals stop at zero; "
                "--floor none lets them go below."
            )
        notices += self.plan.marks.notices(self.series, self.plan.scheme, horizon)
        lacks_season = len(past) < 2 * min(self.series.grid.natural_periods, default=0) <= 2 * 53
        if len(past) <= TOO_SHORT or (lacks_season and not self.plan.marks.periods):
            notices.append(
                f"{len(past)} points are too little to validate a forecast or to learn a season; "
                "this one is simple, and its intervals are rough."
            )
        if horizon > len(past):
            notices.append(f"The horizon of {horizon} is longer than the history of {len(past)}; trust it less.")
        return {name: np.clip(column, low, high) for name, column in table.items()}, notices

    def stored_forecast(self) -> Distribution:
        return self._closed(self.plan.ensemble.combine([member.forecast for member in self.members]), self.series)

    def _closed(self, forecast: Distribution, series: TimeSeries) -> Distribution:
        """Exactly 0 where the series is closed, whatever a member or rounding says. `quantiles` knows it by that."""
        closed = self.plan.marks.closures.ahead(series, self.plan.inputs, len(series), len(forecast.point))
        return replace(forecast, point=np.where(closed, 0.0, forecast.point))

    def forecast(self, horizon: int, bench: Workbench, own: OwnModels) -> Distribution:
        """Before calibration. `bench` holds this series, perhaps with another future of its covariates."""
        require_future(bench.series, self.plan.inputs, horizon)
        if horizon <= self.plan.horizon and bench.series is self.series:
            return self.stored_forecast()[:horizon]
        fits, refitted = self.fits(horizon, bench, own)
        forecast = self.plan.ensemble.combine(forecast_recipes(fits, bench, [len(self.series)], horizon))[0]
        if refitted:
            warnings.warn(
                f"This pipeline was made for {self.plan.horizon} steps; {refitted} of its members were refitted "
                f"to reach {horizon}.",
                TspoWarning,
                stacklevel=4,
            )
        return self._closed(forecast, bench.series)

    def fits(self, horizon: int, bench: Workbench, own: OwnModels) -> tuple[list[FittedRecipe], int]:
        """The members, and how many of them had to be refitted to reach this far."""
        plan, stop = self.plan, len(self.series)
        fits = [
            member.fitted() or fit_recipe(recipe, bench, stop, plan.horizon, plan.seed, own)
            for member, recipe in zip(self.members, plan.ensemble.recipes)
        ]
        short = [index for index, fitted in enumerate(fits) if fitted.max_horizon < horizon]
        for index in short:
            fits[index] = fit_recipe(fits[index].recipe, bench, stop, horizon, plan.seed, own)
        return fits, len(short)


def truth(values: Floats, stops: Sequence[int], horizon: int) -> Floats:
    """A row of what followed each stop, NaN in gaps and past the end."""
    return np.r_[values, np.full(horizon, np.nan)][np.array(stops)[:, None] + np.arange(horizon)]
