"""From records of folds to intervals, and a record for a plan that no search has validated."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tspo.combining.calibration import fit_errors, own_width, unmeasured
from tspo.combining.distribution import Distribution
from tspo.combining.intervals import ErrorModel
from tspo.forecasting.forecaster import Forecaster, annotated
from tspo.forecasting.plan import TOO_SHORT, Plan
from tspo.forecasting.record import FoldRecord
from tspo.models.pretrained import is_pretrained
from tspo.models.registry import OwnModels
from tspo.pipeline.fitting import fit_recipe, forecast_recipes
from tspo.preparation.stages.annotations import sound_origins
from tspo.preparation.workbench import Workbench

# What was chosen on the folds does worse after them. Its error is expected to rise by this share over their windows.
ENSEMBLE_OPTIMISM = 0.1
WINNER_OPTIMISM = 0.6
# Without a search, one fit forecasts from this many cut-offs. Its errors are scaled by the second number, because
# the final fit sees more of the past.
ORIGINS = 12
STALE_FIT = 0.9
# With fewer cycles than this, a season is shrunk so far that it leaves some noise in its only cycle.
MIN_CYCLES = 1.3


def optimism_of(members: int, windows: float) -> float:
    return 1 + (ENSEMBLE_OPTIMISM if members > 1 else WINNER_OPTIMISM) / windows


def shared_errors(searched: Sequence[Forecaster], windows: float) -> ErrorModel:
    """The error model of forecasters whose members were chosen on their records, which amount to these `windows`."""
    weights, record = searched[0].plan.ensemble.weights, searched[0].record
    members = record.members if record else ()
    # Only a pretrained model joins without folds, and it gives quantiles.
    own = sum(weight for weight, each in zip(weights, members) if each is None or each.offsets is not None)
    return fit_errors([each.sample() for each in searched], optimism_of(len(weights), windows), own)


def with_errors(forecaster: Forecaster, shared: ErrorModel) -> Forecaster:
    """Give it the error model of all series, at the width that its own record shows."""
    errors = own_width(shared, forecaster.sample()) if forecaster.record else shared
    return replace(forecaster, plan=replace(forecaster.plan, errors=errors))


def calibrated(plan: Plan, bench: Workbench, own: OwnModels) -> Forecaster:
    """An unfitted forecaster whose errors were measured by one more fit, on less of the past.

    A pretrained model brings its own quantiles, and measuring it would take a dozen times as long as its forecast.
    """
    plan = annotated(plan, bench)
    if all(map(is_pretrained, plan.ensemble.recipes)):
        return Forecaster(replace(plan, errors=unmeasured(len(bench.series))), bench.series)
    return measured(plan, bench, own)


def measured(plan: Plan, bench: Workbench, own: OwnModels) -> Forecaster:
    """An unfitted forecaster with a new record and the errors on it. It has neither if the past is too short.

    Like the fit whose errors it stands for, this one knows the shocks, and a season that only the whole series shows.
    """
    series, annotations, horizon = bench.series, plan.annotations, plan.horizon
    length, scored = len(series), np.isfinite(series.values) & ~annotations.unscored(series, plan.inputs)
    begin = int(scored.argmax()) if plan.inputs.ignored else annotations.launch
    first = max(length - ORIGINS * max(horizon, 4), begin + 3 * (length - begin) // 5)
    if length - begin <= TOO_SHORT or scored[:first].sum() < 3:
        return Forecaster(plan, series)
    first, optimism = max(first, annotations.earliest_origin(length, horizon)), STALE_FIT
    if lacking := annotations.lacking(length, horizon):
        # As the mean of k cycles, a season takes 1/k of the variance out of their errors, and adds it to those to come.
        cycles = max((length - begin) / max(lacking), MIN_CYCLES)
        optimism *= ((cycles + 1) / (cycles - 1)) ** 0.5
    if lacking or annotations.shocks or annotations.shifts:
        bench = bench.with_hindsight()
    last = max(length - horizon, (first + length) // 2)
    origins = np.unique(np.linspace(first, last, ORIGINS).round().astype(int)).tolist()
    stops, steps = (
        sound_origins(origins, annotations.surprises(series, plan.inputs)) or origins,
        min(horizon, length - first),
    )
    members = forecast_from(plan, bench, stops, steps, own)
    record = FoldRecord(np.array(stops), plan.truth(series, stops, steps), tuple(members))
    sample = replace(Forecaster(plan, series, (), record).sample(), windows=(length - first) / horizon)
    return Forecaster(replace(plan, errors=fit_errors([sample], optimism)), series, (), record)


def forecast_from(plan: Plan, bench: Workbench, stops: Sequence[int], steps: int, own: OwnModels) -> list[Distribution]:
    """Each member's forecasts from these stops, by one fit before the first."""
    fits = [fit_recipe(recipe, bench, stops[0], steps, plan.seed, own) for recipe in plan.ensemble.recipes]
    return forecast_recipes(fits, bench, stops, steps)
