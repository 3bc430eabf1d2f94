"""Covariates and holidays become columns here, as far as they are known at a cut-off."""

import numpy as np

from telescope_core.arrays import Floats
from tspo.errors import InputError
from tspo.preparation.stages.calendar.almanac import pooled_holidays, weekend_of
from tspo.preparation.stages.calendar.steps import HOLIDAYS, require_dates
from tspo.recipe import Inputs
from tspo.series import TimeSeries
from tspo.series.gaps import fill_gaps

HOLIDAY = "(holiday)"
# Where a covariate's future is unknown, the mean of this many latest values stands in: it is steadier than the last.
RECENT = 50
# Categories beyond this many are too rare to show an effect, so they share the baseline.
MAX_CATEGORIES = 24


def choose_inputs(series: TimeSeries, horizon: int, holidays: str | None) -> Inputs:
    """A covariate whose future is given is used as it stands, and any other through its lags."""
    ahead = tuple(each.name for each in series.covariates if len(each.values) > len(series))
    lagged = tuple(each.name for each in series.covariates if each.name not in ahead)
    inputs = Inputs(ahead, lagged, holidays)
    require_dates(series.grid, inputs)
    require_future(series, inputs, horizon)
    return inputs


def require_future(series: TimeSeries, inputs: Inputs, horizon: int, set_by: str = "") -> None:
    """`set_by` names what asks for so many steps, where that is not a horizon that the user could shorten."""
    for covariate in series.covariates:
        if covariate.name in inputs.ahead and (known := len(covariate.values) - len(series)) < horizon:
            shorter = f", or forecast with --horizon {known}" if known and not set_by else ""
            whose = "" if series.id is None else f" of {series.id!r}"
            steps = f"{horizon} steps of {set_by}" if set_by else f"{horizon} steps ahead"
            raise InputError(
                f"The covariate {covariate.name!r}{whose} is known for {known} of the {steps}. "
                f"Give the rest with --future{shorter}."
            )


def names_of(inputs: Inputs) -> tuple[str, ...]:
    """Name the inputs that become columns. Holidays by name do not, because their effects are always taken out."""
    return (*inputs.ahead, *inputs.lagged, *([HOLIDAY] if inputs.holidays and not inputs.by_name else []))


class InputColumns:
    """This gives the inputs of a forecast from position `stop`. The categories are those seen before `learned`."""

    def __init__(self, series: TimeSeries, inputs: Inputs, learned: int, stop: int) -> None:
        self.names, self.lagged, self.weekend = names_of(inputs), inputs.lagged, weekend_of(inputs)
        self._covariates = {each.name: each for each in series.covariates}
        self.series, self.inputs, self.learned, self._stop = series, inputs, learned, stop
        for name in (*inputs.ahead, *inputs.lagged):
            if name not in self._covariates:
                raise InputError(f"The pipeline uses the covariate {name!r}. Give it with --covariates.")

    def categories(self, name: str) -> list[str]:
        """List the baseline category and then that of each column. A numeric covariate has none."""
        covariate = self._covariates[name]
        known = covariate.values[: self.learned]
        if not covariate.categories or not np.isfinite(known).any():
            return []
        return [covariate.categories[int(code)] for code in _by_frequency(fill_gaps(known))]

    def columns(self, name: str, lag: int, start: int, end: int) -> Floats:
        """Return a row for each position from `start` to before `end`, with the input as it was `lag` steps earlier."""
        if name == HOLIDAY and self.inputs.holidays:
            table = pooled_holidays(self.series.grid, self.inputs.holidays, start, end)
            if HOLIDAYS in self.series.cancelled:
                table[max(self._stop - start, 0) :] = 0
            return table
        if name not in self._covariates:
            return np.empty((end - start, 0))
        covariate = self._covariates[name]
        known = covariate.values[: end if name in self.inputs.ahead else self._stop]
        if not np.isfinite(known[: self.learned]).any():
            return np.zeros((end - start, 1))
        table = fill_gaps(known)[:, None]
        if covariate.categories:
            table = (table == _by_frequency(table[: self.learned])[1:]).astype(float)
            # A category that the past has never seen is stored as a gap, and gets the commonest one's effect.
            table[len(self.series) :][np.isnan(known[len(self.series) :])] = 0
        beyond = np.tile(table[-RECENT:].mean(axis=0), (max(end - len(table), 0), 1))
        return np.vstack([table, beyond])[np.maximum(np.arange(start, end) - lag, 0)]


def _by_frequency(codes: Floats) -> Floats:
    found, counts = np.unique(codes, return_counts=True)
    return found[np.argsort(-counts, kind="stable")[: MAX_CATEGORIES + 1]]
