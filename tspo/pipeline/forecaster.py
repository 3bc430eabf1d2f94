"""A plan fitted to one series."""

import pickle
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import cloudpickle
import numpy as np

from telescope_core.arrays import Floats
from tspo.errors import InputError, TspoWarning
from tspo.pipeline.fitting import FittedRecipe, fit_recipe
from tspo.pipeline.inputs import require_future
from tspo.pipeline.intervals import fit_errors
from tspo.pipeline.models.registry import OwnModels
from tspo.pipeline.plan import Plan
from tspo.pipeline.preparation import Workbench
from tspo.pipeline.recipe import Recipe
from tspo.series import TimeSeries

# Up to this many values there is too little to hold any back.
TOO_SHORT = 10
CALIBRATION_ORIGINS = 12
# One fit on part of the past errs more than the fit on all of it will.
STALE_FIT = 0.9
SHOWN_POINTS = 1_000


@dataclass(frozen=True, eq=False)
class Member:
    """A fitted recipe and its forecast. The state stays in bytes, so that holding it imports no modelling library.

    `parts` has a row for each component, in transformed units: its latest values, then its forecast. It is not stored.
    """

    state: bytes
    forecast: Floats
    parts: Floats | None = None

    @classmethod
    def fit(cls, recipe: Recipe, bench: Workbench, horizon: int, seed: int, own: OwnModels) -> "Member":
        return cls.of(fit_recipe(recipe, bench, len(bench.series), horizon, seed, own), bench, horizon)

    @classmethod
    def of(cls, fitted: FittedRecipe, bench: Workbench, horizon: int) -> "Member":
        stop = len(bench.series)
        ahead = fitted.component_forecasts(bench, [stop], horizon)[:, 0]
        with np.errstate(all="ignore"):
            forecast = fitted.preparation.transform.invert(ahead.sum(axis=0))
        pasts = bench.components(fitted.recipe.scheme, fitted.preparation, stop)
        if not np.isfinite(forecast).all():
            raise InputError("The forecast is not finite. Shorten --horizon, rescale the values or use another method.")
        return cls(
            cloudpickle.dumps(fitted), forecast, np.hstack([[each.values[-SHOWN_POINTS:] for each in pasts], ahead])
        )

    def fitted(self) -> FittedRecipe:
        return pickle.loads(self.state)


@dataclass(frozen=True, eq=False)
class Forecaster:
    plan: Plan
    series: TimeSeries
    members: tuple[Member, ...]

    @classmethod
    def fit(cls, plan: Plan, bench: Workbench, own: OwnModels) -> "Forecaster":
        members = (Member.fit(recipe, bench, plan.horizon, plan.seed, own) for recipe in plan.ensemble.recipes)
        return cls(plan, bench.series, tuple(members))

    @classmethod
    def calibrate_and_fit(cls, plan: Plan, bench: Workbench, own: OwnModels) -> "Forecaster":
        """For a plan that no search has validated: one more fit, on less of the past, measures its errors."""
        values, horizon = bench.series.values, plan.horizon
        length = len(values)
        first = max(length - CALIBRATION_ORIGINS * max(horizon, 4), (3 * length) // 5)
        if length > TOO_SHORT and np.isfinite(values[:first]).sum() >= 3:
            last = max(length - horizon, (first + length) // 2)
            stops = np.unique(np.linspace(first, last, CALIBRATION_ORIGINS).round().astype(int)).tolist()
            steps = min(horizon, length - first)
            fits = [fit_recipe(recipe, bench, first, steps, plan.seed, own) for recipe in plan.ensemble.recipes]
            forecasts = plan.ensemble.combine([each.forecast(bench, stops, steps) for each in fits])
            forecasts = np.clip(forecasts, *plan.bounds.limits(values))
            actual = np.where(np.isfinite(forecasts), truth(values, stops, steps), np.nan)
            windows = (length - first) / horizon
            plan = replace(plan, errors=fit_errors(values, actual, forecasts, windows, STALE_FIT))
        return cls.fit(plan, bench, own)

    def columns(self, forecast: Floats, levels: Sequence[float]) -> tuple[dict[str, Floats], list[str]]:
        """A point forecast and its intervals by column name, within the bounds; and the notices about them."""
        past, horizon, notices = self.series.values, len(forecast), []
        low, high = self.plan.bounds.limits(past)
        columns = {"forecast": forecast}
        for level in levels:
            centre = np.clip(forecast, low, high)
            half = self.plan.errors.half_width(past, centre, level)
            columns |= {f"lo_{level:g}": centre - half, f"hi_{level:g}": centre + half}
        if self.plan.bounds.floor == "auto" and any((column < low).any() for column in columns.values()):
            notices.append(
                "The series was never negative, so the forecast and its intervals stop at zero; "
                "--floor none lets them go below."
            )
        if len(past) <= TOO_SHORT or len(past) < 2 * min(self.series.grid.natural_periods, default=0) <= 2 * 53:
            notices.append(
                f"{len(past)} points are too little to validate a forecast or to learn a season; "
                "this one is simple, and its intervals are rough."
            )
        if horizon > len(past):
            notices.append(f"The horizon of {horizon} is longer than the history of {len(past)}; trust it less.")
        return {name: np.clip(column, low, high) for name, column in columns.items()}, notices

    def stored_forecast(self) -> Floats:
        return self.plan.ensemble.combine([member.forecast for member in self.members])

    def point_forecast(self, horizon: int, bench: Workbench, own: OwnModels) -> Floats:
        """`bench` holds this series, perhaps with another future of its covariates."""
        plan, stop = self.plan, len(self.series)
        require_future(bench.series, plan.inputs, horizon)
        if horizon <= plan.horizon and bench.series is self.series:
            return self.stored_forecast()[:horizon]
        fits = [member.fitted() for member in self.members]
        short = [index for index, fitted in enumerate(fits) if fitted.max_horizon < horizon]
        for index in short:
            fits[index] = fit_recipe(fits[index].recipe, bench, stop, horizon, plan.seed, own)
        if short:
            warnings.warn(
                f"This pipeline was made for {plan.horizon} steps; {len(short)} of its members were refitted "
                f"to reach {horizon}.",
                TspoWarning,
                stacklevel=3,
            )
        return plan.ensemble.combine([fitted.forecast(bench, [stop], horizon)[0] for fitted in fits])


def truth(values: Floats, stops: Sequence[int], horizon: int) -> Floats:
    """A row of what followed each stop, NaN in gaps and past the end."""
    return np.r_[values, np.full(horizon, np.nan)][np.array(stops)[:, None] + np.arange(horizon)]
