"""A plan fitted to one series."""

import contextlib
import pickle
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import cloudpickle
import numpy as np

from telescope_core.arrays import Floats
from tspo.combining.calibration import Sample
from tspo.combining.distribution import Distribution
from tspo.errors import InputError, TspoWarning
from tspo.forecasting.finishing import Draft, Forecast, finish
from tspo.forecasting.overrides import Override
from tspo.forecasting.plan import Plan
from tspo.forecasting.record import FoldRecord
from tspo.forecasting.track import Track
from tspo.models.registry import OwnModels
from tspo.pipeline.fitting import FittedRecipe, fit_recipe, forecast_components, forecast_recipes, quietly
from tspo.preparation.stages.inputs import require_future
from tspo.preparation.workbench import Workbench
from tspo.recipe import Recipe
from tspo.series import TimeSeries

# The report draws this many of a component's latest values.
SHOWN_POINTS = 1_000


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
    """Fit each recipe, with its seed, to the whole of its series."""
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


def annotated(plan: Plan, bench: Workbench) -> Plan:
    """The plan with what its scheme finds in this series."""
    with quietly():
        return replace(plan, annotations=bench.annotations(plan.scheme))


@dataclass(frozen=True, eq=False)
class Forecaster:
    """It gets its `members` from a fit, its `record` from folds, and its `track` from updates."""

    plan: Plan
    series: TimeSeries
    members: tuple[Member, ...] = ()
    record: FoldRecord | None = None
    track: Track | None = None
    overrides: tuple[Override, ...] = ()

    def draft(self, horizon: int, bench: Workbench, own: OwnModels) -> Draft:
        """`bench` holds this series, perhaps with another future of its covariates."""
        require_future(bench.series, self.plan.inputs, horizon)
        if horizon <= self.plan.horizon and bench.series is self.series:
            members = [member.forecast[:horizon] for member in self.members]
            return Draft(self.plan, self.series, members, overrides=self.overrides)
        fits, refitted = self.fits(horizon, bench, own)
        if refitted:
            warnings.warn(
                f"This pipeline was made for {self.plan.horizon} steps, so it refitted {refitted} of its members "
                f"to reach {horizon}.",
                TspoWarning,
                stacklevel=4,
            )
        members = [each[0] for each in forecast_recipes(fits, bench, [len(self.series)], horizon)]
        return Draft(self.plan, bench.series, members, overrides=self.overrides)

    def fits(self, horizon: int, bench: Workbench, own: OwnModels) -> tuple[list[FittedRecipe], int]:
        """The fitted members, and how many of them had to be refitted to reach this far."""
        plan, stop = self.plan, len(self.series)
        fits = [
            member.fitted() or fit_recipe(recipe, bench, stop, plan.horizon, plan.seed, own)
            for member, recipe in zip(self.members, plan.ensemble.recipes)
        ]
        short = [index for index, fitted in enumerate(fits) if fitted.max_horizon < horizon]
        for index in short:
            fits[index] = fit_recipe(fits[index].recipe, bench, stop, horizon, plan.seed, own)
        return fits, len(short)

    def on_folds(self) -> Forecast:
        """The finished forecast from each cut-off of the record."""
        assert self.record is not None
        return finish([Draft(self.plan, self.series, self.record.members, self.record.stops.tolist())])[0]

    def sample(self) -> Sample:
        """The errors on the record, as calibration takes them."""
        assert self.record is not None
        past = self.plan.usual_values(self.series)
        return Sample(past, self.record.actual, self.on_folds().combined, self.record.windows)


def fit_together(wanted: Sequence[tuple[Forecaster, Workbench]], own: OwnModels) -> list[Forecaster]:
    """Give these forecasters their members. Those of one kind of model are asked in one batch."""
    members = {}
    for horizon in {each.plan.horizon for each, _ in wanted}:
        plans = [(each.plan, bench) for each, bench in wanted if each.plan.horizon == horizon]
        fits = [(recipe, bench, plan.seed) for plan, bench in plans for recipe in plan.ensemble.recipes]
        members[horizon] = iter(fit_members(fits, horizon, own))
    fitted = []
    for each, bench in wanted:
        own_members = tuple(next(members[each.plan.horizon]) for _ in each.plan.ensemble.recipes)
        fitted.append(replace(each, plan=annotated(each.plan, bench), members=own_members))
    return fitted
