"""A user's own feature: a function of a series' past and its known future."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from telescope_core.arrays import Floats
from tspo.errors import InputError
from tspo.executors.base import one_line
from tspo.features.constructed.source import Source, Targets
from tspo.recipe import Inputs
from tspo.series import TimeSeries

# The user's functions travel with their own models, under names with this beginning.
PREFIX = "feature:"


def own_names(own: Mapping[str, Any]) -> list[str]:
    return sorted(name.removeprefix(PREFIX) for name in own if name.startswith(PREFIX))


def frames_of(series: TimeSeries, inputs: Inputs, horizon: int) -> tuple[pd.DataFrame, list[str]]:
    """Give the values and covariates up to a horizon after the series' end, and the columns that are known ahead."""
    columns = {"y": pd.Series(series.values)}
    for each in series.covariates:
        values = pd.Series(each.values)
        columns[each.name] = values.map(dict(enumerate(each.categories))) if each.categories else values
    table = pd.DataFrame(columns).reindex(range(len(series) + horizon))
    return table.set_axis(series.grid.index(0, len(table))), [name for name in inputs.ahead if name in table]


def called(name: str, function: Any, past: pd.DataFrame, future: pd.DataFrame) -> Floats:
    try:
        values = np.asarray(function(past, future), dtype=float)
    # The user's function may fail in any way.
    except Exception as error:  # noqa: BLE001
        raise InputError(f"Your feature {name!r} failed on a past of {len(past)} steps: {one_line(error)}") from None
    if values.shape not in ((), (len(future),)):
        raise InputError(
            f"Your feature {name!r} returned an array of shape {values.shape} for {len(future)} steps ahead. "
            "Return one number for each row of `future`."
        )
    return np.broadcast_to(values, len(future))


def own_column(source: Source, targets: Targets, name: str, own: Mapping[str, Any]) -> Floats:
    """The function is called once for each series and origin, with copies that hold nothing else."""
    if PREFIX + name not in own:
        raise InputError(f"Only the model global-boosting can read your feature {name!r}.")
    made = np.full(len(targets.row), np.nan)
    calls = pd.DataFrame({"row": targets.row, "origin": targets.origin}).groupby(["row", "origin"]).indices
    frames = {row: frames_of(source.series[row], source.inputs, source.horizon) for row in np.unique(targets.row)}
    for (row, origin), places in calls.items():
        (table, ahead), stop = frames[row], origin - source.starts[row]
        if 0 < stop <= len(source.series[row]):
            future = table.iloc[stop : stop + source.horizon][ahead]
            values = called(name, own[PREFIX + name], table.iloc[:stop].copy(), future)
            made[places] = values[targets.target[places] - origin]
    return made
