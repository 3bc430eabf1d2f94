"""`tspo.backtest`."""

from typing import Any

import pandas as pd

from tspo.api.options import read_data, whole_number
from tspo.api.pipeline import Pipeline, forecaster_of
from tspo.errors import InputError
from tspo.evaluation.folds import Validation
from tspo.methods.backtesting import backtest_collection
from tspo.methods.registry import find_method
from tspo.pretrained.choice import Pretrained, choose_pretrained, refuse_for_stored


def backtest(
    series: Any,
    pipeline_or_method: Pipeline | str = "telescope",
    horizon: int | None = None,
    folds: int | None = 3,
    *,
    pretrained: Pretrained = "auto",
    device: str = "auto",
    **options: Any,
) -> pd.DataFrame:
    """A row for each step of each fold: `cutoff`, `ds`, `actual` (NaN in a gap) and `forecast`.

    Each fold is fitted afresh to the values up to and including its cutoff. With `folds` None they are as many as a
    search takes. `options` are those of `forecast`.
    """
    if not isinstance(pipeline_or_method, Pipeline | str):
        raise InputError(f"backtest takes a method's name or a pipeline; got {type(pipeline_or_method).__name__}.")
    choice = choose_pretrained(pretrained, device)
    validation = Validation(folds=0 if folds is None else whole_number("folds", folds, 1), refits=0)
    if isinstance(pipeline_or_method, str):
        method = find_method(pipeline_or_method, pretrained, device=device)
        return backtest_collection(method, read_data(series, options), horizon, validation, device)
    refuse_for_stored(choice)
    stored = forecaster_of(pipeline_or_method)
    return backtest_collection(stored, read_data(series, stored.reading(options)), horizon, validation, device)
