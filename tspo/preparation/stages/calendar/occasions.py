"""This stage estimates the effects of holidays, events, recurring dates and rhythms, which are all called occasions.

All holidays share an effect. One of them gets its own on top, and so does each day around it, as far as the past
shows a difference. In steps shorter than a day, an effect has a value for each hour.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from telescope_core.arrays import Floats, Ints
from telescope_core.boxcox import BoxCox, fit_scale
from tspo.preparation.stages.baseline import Mask, deviation, irregular, relative_scale
from tspo.preparation.stages.calendar.almanac import REACH, Key, holiday_days, years_of
from tspo.preparation.stages.calendar.dates import find_dates
from tspo.preparation.stages.calendar.rhythms import COUNT, COURSES, RHYTHMS, counts, courses, is_steady
from tspo.preparation.stages.calendar.steps import EVENT, Steps, is_coarse, is_labelled_by_end, takes_place
from tspo.preparation.stages.closures import MONTHS
from tspo.preparation.stages.effects import CLEAR_GAIN, misfit
from tspo.recipe import Inputs
from tspo.series import TimeSeries
from tspo.series.zones import DAY, HOUR, WEEK

# The chance of accepting a false effect is smaller where there are many candidates, and none is likely beforehand.
LIKELY_RISK, NAMED_RISK, OTHER_RISK = 0.05, 0.01, 0.0005
# Working days and days off are likelier to matter than the other counts of days.
WORKING_RISK = 0.002
# A count of days that has more than this share of its variation in one step would merely explain that step's noise.
MAX_LEVERAGE = 0.25
# The level is a moving mean over this many days or other steps, so that a holiday's week hardly moves it.
LEVEL_DAYS, LEVEL_STEPS = 29, 13
# A shorter past cannot tell an effect from the weekday and the level.
MIN_DAYS, MIN_STEPS = 14, 8
# Older years say little about today's customs.
MAX_DAYS = 3_660
# An effect of this many deviations drowns what else its step could tell.
STRONG = 3.0
# The noise's tail is compared with a normal one at this quantile, which takes this many ordinary steps to measure.
TAIL, MIN_ORDINARY = 0.99, 50
# A heavy tail raises the F limit of an effect seen once by its ratio to this power. The cap lets real effects pass.
MAX_TAIL, TAIL_POWER = 2.0, 4


@dataclass(frozen=True, eq=False)
class Occasions:
    """`weights` has a row for each key, on `scale`; with `by_day`, a column for each hour.

    An effect beyond `limit` drowns what else its step could tell. `at_end` is as for `Steps.of`. The effects count from
    the `usual` value of each key, so that a rhythm leaves the series at its level.
    """

    keys: tuple[Key, ...]
    weights: Floats
    scale: BoxCox
    limit: float
    by_day: bool
    at_end: bool
    usual: Floats

    def ahead(self, series: TimeSeries) -> "Occasions":
        """Remove the effects of the occasions that are cancelled in this series' forecast."""
        return self.only([takes_place(key, series) for key in self.keys])

    def only(self, is_kept: Sequence[bool]) -> "Occasions":
        return replace(self, weights=np.where(np.array(is_kept)[:, None], self.weights, 0))

    def curve(self, series: TimeSeries, inputs: Inputs, start: int, stop: int) -> Floats:
        steps = Steps.of(series.grid, start, stop, self.at_end)
        if not self.by_day:
            return (steps.columns(self.keys, inputs, series.id) - self.usual) @ self.weights[:, 0]
        days, rows = np.unique(steps.begins // DAY, return_inverse=True)
        table = (Steps.of_days(days).columns(self.keys, inputs, series.id) - self.usual) @ self.weights
        return table[rows, steps.begins % DAY // HOUR]


@dataclass(frozen=True, eq=False)
class _Past:
    """`values` has a row without gaps for each of `steps`. If a row is a day, `hours` label its columns."""

    values: Floats
    known: Mask
    steps: Steps
    phases: Sequence[Ints]
    window: int
    at_end: bool = False
    hours: Ints | None = None

    def irregular(self, table: Floats) -> Floats:
        return irregular(table, self.known, self.phases, self.window)


def fit_occasions(
    values: Floats, known: Mask, series: TimeSeries, start: int, inputs: Inputs, periods: Sequence[int], finds: bool
) -> tuple[Occasions, ...]:
    """`values` have no gaps, and begin at position `start`. With `finds`, it also looks for dates and rhythms."""
    grid, stop, events = series.grid, start + len(values), inputs.events_of(series.id)
    finds = finds and (grid.step < MONTHS if grid.clock == "months" else grid.step <= WEEK)
    if grid.frequency is None or not (finds or events or inputs.holidays) or known.sum() < MIN_STEPS:
        return ()
    time, keys = np.arange(start, stop), [(EVENT, name, 0) for name in events]
    if is_coarse(grid):
        # Months hold the same holidays each year, which are the season's. Weeks do not keep step with the year.
        seasons = [period for period in periods if period < 50 and 2 * period <= len(values)]
        # Whether a label is the first or the last day of its step is open, unless it is a month or the user has said.
        is_open = inputs.stamps is None and (grid.step > 1 or len(grid.month_days) > 1)
        phases, custom = [time % period for period in seasons], is_labelled_by_end(grid, inputs.stamps)
        pasts = [
            _Past(values[:, None], known, Steps.of(grid, start, stop, at_end), phases, LEVEL_STEPS, at_end)
            for at_end in ([custom, not custom] if is_open and (events or inputs.holidays) else [custom])
        ]
        fits = list(filter(None, (_fit(past, keys, inputs, series.id, finds) for past in pasts)))
        fits.sort(key=lambda fit: fit[1] * (CLEAR_GAIN if fit[0][0].at_end == custom else 1))
        return fits[0][0] if fits else ()
    steps, found = Steps.of(grid, start, stop), list[Occasions]()
    days = _by_day(values, known, steps, grid.step)
    timed = [key for key in keys if days is None or (grid.step < DAY and np.any(np.array(events[key[1]]) % DAY))]
    if timed:
        seasons = [period for period in periods if 3 * period <= len(values)]
        past = _Past(values[:, None], known, steps, [time % p for p in seasons], 4 * min(seasons, default=6) + 1)
        if fit := _fit(past, timed, replace(inputs, holidays=None), series.id, False):
            found.append(first := fit[0][0])
            values = first.scale.invert(first.scale.apply(values) - first.curve(series, inputs, start, stop))
            days = _by_day(values, known, steps, grid.step)
    if days and (fit := _fit(days, [key for key in keys if key not in timed], inputs, series.id, finds)):
        found += fit[0]
    return tuple(found)


def _by_day(values: Floats, known: Mask, steps: Steps, step: int) -> _Past | None:
    """Arrange the values in a row for each day and a column for each hour, unless there are too few days."""
    if steps.ends[-1] - steps.begins[0] < MIN_DAYS * DAY:
        return None
    days, rows = np.unique(steps.begins // DAY, return_inverse=True)
    hours, columns = np.unique(steps.begins % DAY // HOUR, return_inverse=True)
    cells, size = rows * len(hours) + columns, len(days) * len(hours)
    counts = np.bincount(cells, minlength=size).reshape(len(days), -1)
    table = np.bincount(cells, values, size).reshape(counts.shape) / np.maximum(counts, 1)
    table = np.where(counts > 0, table, np.median(table, axis=0))[-MAX_DAYS:]
    is_known = ((np.bincount(rows, known) > 0) & (2 * (counts == 0).sum(axis=1) < len(hours)))[-MAX_DAYS:]
    if is_known.sum() < MIN_STEPS:
        return None
    days = days[-MAX_DAYS:]
    return _Past(table, is_known, Steps.of_days(days), [days % 7], LEVEL_DAYS, hours=hours if step < DAY else None)


def _fit(
    past: _Past, events: Sequence[Key], inputs: Inputs, series_id: str | None, finds: bool
) -> tuple[tuple[Occasions, ...], float] | None:
    """Return the effects, with those of rhythms apart, and the squared error that they leave; or None without any."""
    from scipy.special import fdtri

    keys, relative = list(events), relative_scale(past.values)
    if inputs.holidays:
        named = holiday_days(inputs.holidays, *years_of(past.steps.begins // DAY))
        is_daily = past.steps.ends[0] - past.steps.begins[0] == DAY
        keys += [key for key in named if is_daily or key[0] != "holiday" or abs(key[2]) in (0, 1, REACH)]
    keys += _candidates(past, relative.apply(past.values), inputs) if finds else []
    columns = past.steps.columns(keys, inputs, series_id)
    seen = np.flatnonzero(columns[past.known].any(axis=0))
    if not len(seen):
        return None
    keys, columns = [keys[index] for index in seen], columns[:, seen]
    is_rhythm = np.array([key[0] in RHYTHMS for key in keys])
    usual = np.where(is_rhythm, columns[past.known].mean(axis=0), 0)
    columns = columns - usual
    table = past.irregular(columns)
    # A column that the season and the level all but explain cannot be told from them.
    table[:, (table**2).sum(axis=0) <= 0.01 * (columns[past.known] ** 2).sum(axis=0)] = 0
    free = past.known.sum() * (1 - 1 / past.window) - sum(len(np.unique(phase)) for phase in past.phases) - 1
    risks, options = np.array([_risk(key) for key in keys]), []
    for scale in dict.fromkeys([relative, fit_scale(past.values.ravel())]):
        target = past.irregular(scale.apply(past.values))
        caution = np.ones(len(keys))
        caution[~is_rhythm] = _caution(columns[:, ~is_rhythm], target, past.known)
        caution[risks >= LIKELY_RISK] = 1
        chosen, gains = _select(table, target, fdtri(1, max(free, 1), 1 - risks) * caution, free)
        if not chosen:
            break
        weights = np.linalg.lstsq(table[:, chosen], target, rcond=None)[0] * gains[:, None]
        left = float(((target - table[:, chosen] @ weights) ** 2).sum())
        misses = misfit(past.values, columns[:, chosen] @ weights, scale, relative, past.irregular)
        options.append((misses, scale, chosen, weights, left))
    if not options:
        return None
    # Effects are shares of the level, unless amounts do clearly better, or as well with fewer of them.
    rows = past.known & columns[:, [index for option in options for index in option[2]]].any(axis=1)
    shares, amounts = options[0], options[-1]
    margin = CLEAR_GAIN ** np.sign(len(amounts[2]) - len(shares[2]) + 0.5)
    _, scale, chosen, weights, left = amounts if amounts[0][rows].sum() < margin * shares[0][rows].sum() else shares
    noise = float(np.sqrt(left / free / weights.shape[1]))
    if past.hours is not None:
        weights = np.array([np.interp(np.arange(24), past.hours, row) for row in weights])
    found = []
    for part, limit in ((~is_rhythm[chosen], STRONG * noise), (is_rhythm[chosen], np.inf)):
        if len(own := np.array(chosen)[part]):
            kept, by_day = tuple(keys[index] for index in own), past.hours is not None
            found.append(Occasions(kept, weights[part], scale, limit, by_day, past.at_end, usual[own]))
    return tuple(found), shares[-1]


def _candidates(past: _Past, scaled: Floats, inputs: Inputs) -> list[Key]:
    """List the recurring dates and the rhythms that are worth a test."""
    first, last = past.steps.days
    if (last - first).max() >= 7:
        squares = past.irregular(past.steps.columns(counts(), inputs, None)) ** 2
        return [key for key, each in zip(counts(), squares.T) if each.max() < MAX_LEVERAGE * each.sum()]
    keys, target = find_dates(scaled, past.known, past.steps), past.irregular(scaled.mean(axis=1, keepdims=True))[:, 0]
    for span in COURSES:
        if is_steady(span, first, past.irregular(past.steps.columns(courses(span), inputs, None)), target):
            keys += courses(span)
    return keys


def _risk(key: Key) -> float:
    if key[0] == COUNT and key[1] in ("working days", "days off"):
        return WORKING_RISK
    if key[0] in (EVENT, "holidays"):
        return LIKELY_RISK if key[2] == 0 else NAMED_RISK
    return NAMED_RISK if key[0] == "holiday" and key[2] == 0 else OTHER_RISK


def _caution(columns: Floats, target: Floats, known: Mask) -> Floats:
    """Return the factor by which each column must stand out more than it would have to in normal noise.

    Real noise is far out more often, and stays so for days, as in a heat wave. That misleads most where a column has
    come up once or twice, or covers several steps in a row.
    """
    from scipy.special import ndtri

    ordinary = target[known & ~columns.any(axis=1)]
    if len(ordinary) < MIN_ORDINARY or not ordinary.any():
        return np.ones(columns.shape[1])
    sizes = np.sqrt((ordinary**2).mean(axis=1))
    tail = max(np.quantile(sizes, TAIL) / max(deviation(sizes), 1e-300) / ndtri(0.5 + TAIL / 2), 1)
    is_on = (columns > 0) & known[:, None]
    times = np.maximum((np.diff(is_on, axis=0, prepend=False) & is_on).sum(axis=0), 1)
    autocorrelation = np.clip((ordinary[1:] * ordinary[:-1]).sum() / (ordinary**2).sum(), 0, 0.9)
    memory = autocorrelation * (1 - times / is_on.sum(axis=0))
    return min(tail, MAX_TAIL) ** (TAIL_POWER / times) * (1 + memory) / (1 - memory)


def _select(table: Floats, target: Floats, limits: Floats, free: float) -> tuple[list[int], Floats]:
    """Select stepwise the columns whose F ratios pass their `limits`, and return a factor that shrinks each."""
    gram, products, total = table.T @ table, table.T @ target, float((target**2).sum())
    floor = 1e-12 * total + 1e-20
    chosen, rest, left, error = list[int](), gram.copy(), products.copy(), total
    while len(chosen) < free / 2 - 1:
        is_new = np.diag(rest) > 0.02 * np.diag(gram) + 1e-12
        gains = (left**2).sum(axis=1) / np.where(is_new, np.diag(rest), np.inf)
        # Rounding lets the first of equal columns win.
        best = int(np.argmax(np.round(gains / limits / (error + floor), 10)))
        if gains[best] * (free - len(chosen) - 1) <= limits[best] * max(error - gains[best], floor):
            break
        chosen.append(best)
        along = rest[:, best] / rest[best, best]
        error, left, rest = error - gains[best], left - np.outer(along, left[best]), rest - np.outer(along, rest[best])
    while chosen:
        inverse = np.linalg.inv(gram[np.ix_(chosen, chosen)])
        weights = inverse @ products[chosen]
        variance = max(total - float((weights * products[chosen]).sum()), floor) / (free - len(chosen))
        ratios = (weights**2).sum(axis=1) / np.diag(inverse) / variance
        if (ratios >= limits[chosen]).all():
            return chosen, 1 - 1 / ratios
        del chosen[int(np.argmin(ratios / limits[chosen]))]
    return [], np.zeros(0)
