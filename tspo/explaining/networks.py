"""This module tells a covariate's part in a pretrained model's forecast from the noise around it.

The model reads the covariate's whole future at once, so holding that at the baseline moves every step, also those at
which nothing has changed. Only what goes with the covariate's value counts as its part.
"""

import numpy as np

from telescope_core.arrays import Floats
from tspo.forecasting.plan import Plan
from tspo.models.pretrained import is_pretrained
from tspo.recipe import Recipe
from tspo.series import TimeSeries
from tspo.series.gaps import fill_gaps

# Fewer steps, or fewer different values, cannot tell an effect from that noise.
MIN_STEPS, MIN_VALUES = 10, 5


def reads_covariates(recipe: Recipe) -> bool:
    return is_pretrained(recipe) and any(
        it.startswith("covariate") for each in recipe.individuals for it in each.features
    )


def steadied(rows: Floats, series: list[TimeSeries], plan: Plan) -> Floats:
    """`rows` are a network's forecasts of the `series`, each of which lacks one more input than the one before."""
    falls, stop, steps = rows[:-1] - rows[1:], len(series[0]), rows.shape[1]
    for fall, level, before, after in zip(falls, rows[1:], series, series[1:]):
        is_open = ~plan.annotations.closures.ahead(before, plan.inputs, stop, steps)
        for old, new in zip(before.covariates, after.covariates):
            if old is not new and old.name in plan.inputs.ahead and is_open.any():
                change = (fill_gaps(old.values) - new.values)[stop : stop + steps][is_open]
                fall[is_open] = _following(fall[is_open], change != 0 if old.categories else change, level[is_open])
    return np.vstack([rows[:1], rows[0] - np.cumsum(falls, axis=0)])


def _following(fall: Floats, change: Floats, level: Floats) -> Floats:
    """The fall as a function of the change, which may bend and may grow with the level, and is 0 without one."""
    if len(change) < MIN_STEPS or len(np.unique(change)) < MIN_VALUES:
        return fall * (change != 0)
    change = change / np.abs(change).max()
    table = np.column_stack([change, change**2, change * level / (np.abs(level).max() or 1.0)])
    # A shift of all steps can be told from an effect only where the covariate lies on both sides of its baseline.
    shift = np.full(len(change), float(abs(change.mean()) < change.std()))
    return table @ np.linalg.lstsq(np.column_stack([table, shift]), fall, rcond=None)[0][:-1]
