"""Covariates and holidays as columns, as far as they are known at a cut-off."""

import numpy as np

from telescope_core.arrays import Floats
from tspo.errors import InputError
from tspo.preparation.stages.calendar.almanac import holidays_in, weekend_of
from tspo.preparation.stages.calendar.steps import HOLIDAYS
from tspo.recipe import Inputs
from tspo.series import Grid, TimeSeries
from tspo.series.gaps import fill_gaps

HOLIDAY = "(holiday)"
# Where a covariate's future is unknown, the mean of this many of its latest values stands in.
RECENT = 50
# Rarer categories share the baseline.
MAX_CATEGORIES = 24


def choose_inputs(series: TimeSeries, horizon: int, holidays: str | None) -> Inputs:
    """A covariate whose future is given is used as it stands, and any other through its lags."""
    if holidays is not None and series.grid.frequency is None:
        raise InputError("--holidays needs a series with dates.")
    ahead = tuple(each.name for each in series.covariates if len(each.values) > len(series))
    lagged = tuple(each.name for each in series.covariates if each.name not in ahead)
    inputs = Inputs(ahead, lagged, holidays)
    require_future(series, inputs, horizon)
    return inputs


def require_future(series: TimeSeries, inputs: Inputs, horizon: int) -> None:
    for covariate in series.covariates:
        if covariate.name in inputs.ahead and (known := len(covariate.values) - len(series)) < horizon:
            shorter = f", or forecast with --horizon {known}" if known else ""
            raise InputError(
                f"The covariate {covariate.name!r} is known for {known} of the {horizon} steps ahead. "
                f"Give the rest with --future{shorter}."
            )


def names_of(inputs: Inputs) -> tuple[str, ...]:
    """Of those that come as columns. Holidays by name do not: their effects are always taken out."""
    return (*inputs.ahead, *inputs.lagged, *([HOLIDAY] if inputs.holidays and not inputs.by_name else []))


class InputColumns:
    """The inputs of a forecast from position `stop`. The categories are those that occur before `learned`."""

    def __init__(self, series: TimeSeries, inputs: Inputs, learned: int, stop: int) -> None:
        self._covariates = {each.name: each for each in series.covariates}
        self._grid, self._inputs, self._learned, self._stop = series.grid, inputs, learned, stop
        self._length, self._has_holidays = len(series), HOLIDAYS not in series.cancelled
        for name in (*inputs.ahead, *inputs.lagged):
            if name not in self._covariates:
                raise InputError(f"The pipeline uses the covariate {name!r}. Give it with --covariates.")

    @property
    def names(self) -> tuple[str, ...]:
        return names_of(self._inputs)

    @property
    def weekend(self) -> tuple[int, ...]:
        """The country's. A scheme that takes all holidays for one keeps the weekend that it was fitted with."""
        return weekend_of(self._inputs.holidays if self._inputs.by_name else None)

    def is_known_ahead(self, name: str) -> bool:
        return name not in self._inputs.lagged

    def categories(self, name: str) -> list[str]:
        """The baseline, and then that of each column; none for a number."""
        covariate = self._covariates[name]
        known = covariate.values[: self._learned]
        if not covariate.categories or not np.isfinite(known).any():
            return []
        return [covariate.categories[int(code)] for code in _by_frequency(fill_gaps(known))]

    def columns(self, name: str, lag: int, start: int, end: int) -> Floats:
        """A row for each position from `start` to before `end`, with the input as it was `lag` steps earlier."""
        if name == HOLIDAY and self._inputs.holidays:
            take_place = self._has_holidays | (np.arange(start, end) < self._stop)
            return _holiday_columns(self._grid, self._inputs.holidays, start, end) * take_place[:, None]
        if name not in self._covariates:
            return np.empty((end - start, 0))
        covariate = self._covariates[name]
        known = covariate.values[: end if name in self._inputs.ahead else self._stop]
        if not np.isfinite(known[: self._learned]).any():
            return np.zeros((end - start, 1))
        table = fill_gaps(known)[:, None]
        if covariate.categories:
            table = (table == _by_frequency(table[: self._learned])[1:]).astype(float)
            # A category that the past has never seen is stored as a gap, and gets the commonest one's effect.
            table[self._length :][np.isnan(known[self._length :])] = 0
        beyond = np.tile(table[-RECENT:].mean(axis=0), (max(end - len(table), 0), 1))
        return np.vstack([table, beyond])[np.maximum(np.arange(start, end) - lag, 0)]


def _by_frequency(codes: Floats) -> Floats:
    found, counts = np.unique(codes, return_counts=True)
    return found[np.argsort(-counts, kind="stable")[: MAX_CATEGORIES + 1]]


def _holiday_columns(grid: Grid, code: str, start: int, end: int) -> Floats:
    """All holidays as one: on a working day, on a weekend, the day before and after; for longer steps, their count.

    Stored fits rest on these columns, so they must not change.
    """
    stamps = grid.wall_clock(start - 1, end + 1)
    if stamps is None:
        raise InputError("The pipeline uses holidays, so it needs a series with dates.")
    days = stamps.astype("datetime64[D]")
    first, last = (days[[0, -1]].astype("datetime64[Y]").astype(int) + 1970).tolist()
    dates = np.array(sorted(holidays_in(code, first - 1, last + 1)), dtype="datetime64[D]")
    if np.diff(days).min() > np.timedelta64(1, "D"):
        # A month's last day stands for the month before it, and any other stamp for the time after it.
        is_end = (grid.frequency or "").lstrip("0123456789B")[:2] in ("ME", "QE", "YE")
        return np.diff(np.searchsorted(dates, days[:-1] + 1 if is_end else days[1:]))[:, None].astype(float)
    days = days[1:-1]
    on, working = np.isin(days, dates), np.is_busday(days)
    before, after = np.isin(days + 1, dates) & ~on, np.isin(days - 1, dates) & ~on
    return np.column_stack([on & working, on & ~working, before, after]).astype(float)
