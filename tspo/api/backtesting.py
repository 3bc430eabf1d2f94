"""`tspo.backtest`."""

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from tspo.api.options import read_data, whole_number, with_bounds
from tspo.api.pipeline import Pipeline, forecaster_of
from tspo.errors import InputError
from tspo.evaluation.folds import Validation
from tspo.forecasting.columns import Columns, Numbers
from tspo.forecasting.ensemble import Ensemble
from tspo.forecasting.refitting import refit
from tspo.methods.backtesting import backtest_collection
from tspo.methods.fitting import fit_method
from tspo.methods.registry import find_method
from tspo.pipeline.telescope import TELESCOPE
from tspo.pretrained.choice import Pretrained, choose_pretrained, refuse_for_stored
from tspo.series import check_horizon


def backtest(
    series: Any,
    pipeline_or_method: Pipeline | str = "telescope",
    horizon: int | None = None,
    folds: int | None = 3,
    *,
    level: Numbers = None,
    pretrained: Pretrained = "auto",
    device: str = "auto",
    **options: Any,
) -> pd.DataFrame:
    """A row for each step of each fold: `cutoff`, `ds`, `actual` (NaN in a gap) and `forecast`.

    Each fold is fitted afresh to the values up to and including its cutoff. With `folds` None they are as many as a
    search takes. Each `level` adds the columns of its interval. `options` are those of `forecast`.
    """
    if not isinstance(pipeline_or_method, Pipeline | str):
        raise InputError(f"backtest takes a method's name or a pipeline; got {type(pipeline_or_method).__name__}.")
    choice, columns = choose_pretrained(pretrained, device), Columns(()).changed(level, None)
    validation = Validation(folds=0 if folds is None else whole_number("folds", folds, 1), refits=0)
    if isinstance(pipeline_or_method, str):
        method, data = find_method(pipeline_or_method, pretrained, device=device), read_data(series, options)
        plan_of = partial(data.plan, ensemble=Ensemble((TELESCOPE,)), horizon=horizon)
        return backtest_collection(
            lambda past, ids: fit_method(method, horizon, device, past, ids), plan_of, data, validation, columns
        )
    refuse_for_stored(choice)
    stored = with_bounds(forecaster_of(pipeline_or_method), options, device)
    if horizon is not None:
        plans = {name: replace(each, horizon=check_horizon(horizon)) for name, each in stored.plans.items()}
        stored = replace(stored, plans=plans)
    data, first = read_data(series, stored.reading(options)), next(iter(stored.plans.values()))
    return backtest_collection(
        partial(refit, stored), lambda each: stored.plans.get(each.id, first), data, validation, columns
    )
