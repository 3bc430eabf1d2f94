"""A global learner trains on a table with one row for each sampled series, origin and step ahead."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from telescope_core.arrays import Floats, Ints
from telescope_core.periods import find_periods
from tspo.features.calendar import calendar_field
from tspo.features.ids import look_back
from tspo.preparation.panel import SharedTimeline
from tspo.preparation.stages.baseline import Mask, finite_median
from tspo.preparation.stages.calendar.almanac import REACH, nearest_holidays
from tspo.preparation.stages.calendar.steps import EVENT, HOLIDAYS, Steps, ignored
from tspo.recipe import Inputs
from tspo.series import TimeSeries
from tspo.series.fragments import values_by
from tspo.series.gaps import fill_gaps, finite_mean

# The level is the mean of whole cycles, with enough values to be steady and few enough to be recent.
LEVEL_WINDOW = (8, 52)
# The unit of a series should change more slowly than its level, so it is measured on this many level windows.
UNIT_WINDOWS = 4
# The season that all series share is the median of this many cycles, so that one odd cycle does not count.
COMMON_CYCLES = 4
# A sample of this many series gives that season well enough.
COMMON_SERIES = 1_000
# Without dates, the periods are found by a vote of this many series, because finding them in all would be slow.
ASKED_FOR_PERIODS = 9
# Only this many categories or events get a column each, to keep the table narrow.
MAX_CATEGORIES = 12
# A season from this many cycles is sure enough to be taken out of the latest values.
ADJUSTED_FROM_CYCLES = 3


class Values:
    """This holds several series end to end in one array, with their running sums."""

    def __init__(self, series: Sequence[Floats]) -> None:
        self.lengths = np.array([len(each) for each in series])
        self.at = np.r_[0, np.cumsum(self.lengths + 1)[:-1]]
        self.flat = np.concatenate([np.append(each, np.nan) for each in series])
        self.series = [self.flat[at : at + length] for at, length in zip(self.at.tolist(), self.lengths.tolist())]
        self._sums: dict[str, tuple[Floats, NDArray[np.int32]]] = {}

    def sums(self, of: str) -> tuple[Floats, NDArray[np.int32]]:
        """Sum the "values", "sizes", "changes" or "zeros" before each position, and count the known ones."""
        if of not in self._sums:
            sums, counts = self._sums[of] = np.zeros(len(self.flat)), np.zeros(len(self.flat), np.int32)
            for at, each in zip(self.at.tolist(), map(_QUANTITIES[of], self.series)):
                after = slice(at + 1, at + 1 + len(each))
                sums[after], counts[after] = np.nancumsum(each), np.isfinite(each).cumsum()
        return self._sums[of]


@dataclass(frozen=True)
class PanelRows:
    """Row `i` sees the series `place[i]` of `values`, from `first[i]` to before `origin[i]`.

    That is the timeline's member `series[i]`. It forecasts `step[i]` positions further, where 0 is the next value.
    `cancelled` has the occasions that the forecast of each place leaves out, and is empty for rows to learn from.
    """

    values: Values
    place: Ints
    series: Ints
    first: Ints
    origin: Ints
    step: Ints
    cancelled: Sequence[Collection[tuple[str, str]]] = ()

    def has(self, occasion: tuple[str, str]) -> Mask:
        takes_place = [occasion not in each for each in self.cancelled]
        return np.array(takes_place)[self.place] if takes_place else np.ones(len(self.place), dtype=bool)

    def value(self, positions: Ints) -> Floats:
        """Return each row's value at its position, or NaN if the row may not see it."""
        inside = (positions >= self.first) & (positions < self.origin)
        return np.where(inside, self.values.flat[self.values.at[self.place] + np.where(inside, positions, 0)], np.nan)

    def truth(self) -> Floats:
        return self.values.flat[self.values.at[self.place] + self.origin + self.step]

    def mean(self, window: int, of: str = "values", back: int = 0) -> Floats:
        """Average the `window` values that end `back` positions before each origin. `of` is as in `Values.sums`."""
        first = np.minimum(self.first + (of == "changes"), self.origin)
        start, stop = (
            self.values.at[self.place] + np.maximum(self.origin - back - each, first) for each in (window, 0)
        )
        sums, counts = self.values.sums(of)
        return (sums[stop] - sums[start]) / np.where(counts[stop] > counts[start], counts[stop] - counts[start], np.nan)


class PanelData:
    """This holds the series of one timeline, with gaps where the user has said to ignore them."""

    def __init__(self, series: Sequence[TimeSeries], timeline: SharedTimeline, inputs: Inputs) -> None:
        self.timeline, self.series = timeline, [series[index] for index in timeline.members]
        self.values = Values(
            [np.where(ignored(each, inputs, 0, len(each)), np.nan, each.values) for each in self.series]
        )
        self.static = _static_columns(self.series)
        self._common: dict[int, Floats] = {}
        self._covariates: dict[str, tuple[Floats, Ints, Ints]] = {}

    def covariate(self, name: str, series: Ints, positions: Ints) -> Floats:
        """Categories are numbered in the order of their names, alike in all series."""
        if name not in self._covariates:
            found = [next((it for it in each.covariates if it.name == name), None) for each in self.series]
            names = sorted({category for each in found if each for category in each.categories})
            parts = [np.r_[values_by(each, names) if each else [], np.nan] for each in found]
            lengths = np.array([len(each) - 1 for each in parts])
            self._covariates[name] = np.concatenate(parts), np.r_[0, np.cumsum(lengths + 1)[:-1]], lengths
        values, at, lengths = self._covariates[name]
        return values[
            at[series] + np.where((positions >= 0) & (positions < lengths[series]), positions, lengths[series])
        ]

    def common(self, window: int) -> Floats:
        """Return for each time how far the series stood above their preceding level, as a mean share of that level."""
        if window not in self._common:
            self._common[window] = self._measure_common(window)
        return self._common[window]

    def _measure_common(self, window: int) -> Floats:
        timeline = self.timeline
        members = np.arange(0, len(self.series), len(self.series) // COMMON_SERIES + 1)
        origins = [np.arange(window, max(timeline.lengths[row], window)) for row in members]
        series, origin = np.repeat(members, list(map(len, origins))), np.concatenate(origins)
        rows = PanelRows(self.values, series, series, 0 * origin, origin, 0 * origin)
        with np.errstate(all="ignore"):
            shares = (rows.truth() - rows.mean(window)) / rows.mean(window, "sizes")
        known = np.isfinite(shares)
        times, length = (timeline.starts[series] + origin)[known], int((timeline.starts + timeline.lengths).max())
        counts = np.bincount(times, minlength=length)
        return np.bincount(times, np.clip(shares[known], -1, 3), length) / np.where(counts, counts, np.nan)


_QUANTITIES: dict[str, Callable[[Floats], Floats]] = {
    "values": lambda values: values,
    "sizes": np.abs,
    "changes": lambda values: np.abs(np.diff(values, prepend=np.nan)),
    "zeros": lambda values: np.where(np.isnan(values), np.nan, values == 0),
}


def common_periods(data: PanelData, time: int | None) -> tuple[int, ...]:
    """Return the calendar's two shortest periods that fit in the past; without dates, those that most series show."""
    seen = data.timeline.seen(time)
    if natural := data.timeline.grid.natural_periods:
        return tuple(round(period) for period in natural if period < seen.max())[:2]
    longest = np.argsort(-seen, kind="stable")[:ASKED_FOR_PERIODS]
    found = [find_periods(fill_gaps(data.series[row].values[: seen[row]]), ()) for row in longest if seen[row] > 2]
    return tuple(sorted(Counter(found).most_common(1)[0][0])) if found else ()


@dataclass(frozen=True)
class Layout:
    """This fixes the columns of a table. `scale` says whether the unit is a series' "level", "size" or "change"."""

    features: tuple[str, ...]
    periods: tuple[int, ...]
    inputs: Inputs
    scale: str
    with_id: bool

    @property
    def window(self) -> int:
        cycle = self.periods[0] if self.periods else 1
        return min(cycle * -(-LEVEL_WINDOW[0] // cycle), LEVEL_WINDOW[1])


def level_and_unit(layout: Layout, rows: PanelRows) -> tuple[Floats, Floats]:
    """The learner sees and forecasts each value as its distance from the level, divided by the unit."""
    window, everything = layout.window, int(rows.values.lengths.max())
    level = rows.mean(window)
    level = np.where(np.isnan(level), rows.mean(everything), level)
    size = np.nan_to_num(rows.mean(UNIT_WINDOWS * window, "sizes"))
    # A series that has been at zero for long may come back.
    size = np.maximum(size, 0.1 * rows.mean(everything, "sizes"))
    if layout.scale == "size":
        return level, size
    if layout.scale == "level":
        return level, np.maximum(np.abs(level), 0.3 * size)
    return level, np.fmax(rows.mean(UNIT_WINDOWS * window, "changes"), 1e-3 * size)


def make_table(data: PanelData, layout: Layout, rows: PanelRows) -> Floats:
    """A cell is NaN where the row sees too little."""
    level, unit = level_and_unit(layout, rows)
    unit = np.where(unit > 0, unit, np.nan)
    window, size = layout.window, rows.mean(layout.window, "sizes")
    # Nothing here tells the date of the origin: a short panel has few, and a learner would learn them by heart.
    columns = [rows.step, np.minimum(rows.origin - rows.first, window), np.log(size + 1e-9)]
    columns += [
        rows.mean(UNIT_WINDOWS * window, "changes") / (size + 1e-9),
        rows.mean(window, "zeros"),
    ]
    columns += [each * size / unit for each in _common_columns(data, layout, rows)]
    for feature in layout.features:
        if look_back(feature):
            columns += [(each - level) / unit for each in _past_columns(feature, rows, level)]
        else:
            columns += _time_columns(data, layout, feature, rows)
    columns += _occasion_columns(data, layout.inputs, rows)
    columns += [each[rows.series] for each in data.static] + ([rows.series] if layout.with_id else [])
    return np.column_stack([np.clip(each, -1e30, 1e30).astype(np.float32) for each in columns])


def _cycles_back(rows: PanelRows, period: int, cycles: int) -> list[Ints]:
    """Return the latest positions before the origin that share the target's place in the period."""
    latest = rows.origin + rows.step - period * (rows.step // period + 1)
    return [latest - period * back for back in range(cycles)]


def _past_columns(feature: str, rows: PanelRows, level: Floats) -> list[Floats]:
    kind, first, *rest = feature.split(":")
    if kind == "lag":
        return [rows.value(rows.origin - int(first))]
    if kind == "mean":
        return [rows.mean(int(first))]
    if kind == "tsfresh":
        return []
    # All seasonal ids are means here. That includes `seasonal_median`, on which stored recipes rest.
    return _seasonal_mean_columns(rows, level, int(first), int(rest[0]) if rest else 1)


def _seasonal_mean_columns(rows: PanelRows, level: Floats, period: int, count: int) -> list[Floats]:
    """Each cycle is centred on its own mean and scaled to today's size, so that a trend does not pass for a season."""
    means = [rows.mean(period, back=period * back) for back in range(count + 1)]
    sizes = [rows.mean(period, "sizes", period * back) for back in range(count + 1)]
    growths = [np.clip(sizes[0] / np.where(each > 0, each, np.nan), 0.5, 2) for each in sizes]
    growths = [np.where(np.isnan(each), 1, each) for each in growths]
    season = finite_mean(
        [
            (rows.value(at) - mean) * growth
            for at, mean, growth in zip(_cycles_back(rows, period, count), means, growths)
        ]
    )
    columns = [level + season]
    for window in sorted({max(period // 4, 1), max(period // 2, 1)}) if count >= ADJUSTED_FROM_CYCLES else ():
        usual = [(rows.mean(window, back=period * back) - means[back]) * growths[back] for back in range(1, count + 1)]
        # This is the latest level with the target's season in place of its own.
        columns.append(rows.mean(window) - finite_mean(usual) + season)
    return columns


def _common_columns(data: PanelData, layout: Layout, rows: PanelRows) -> list[Floats]:
    """Return the season that all series share at the target, less its mean over the level's window."""
    start, common = data.timeline.starts[rows.series], data.common(layout.window)

    def at(positions: Ints) -> Floats:
        return np.where(start + positions >= 0, common[np.maximum(start + positions, 0)], np.nan)

    columns = []
    for period in layout.periods:
        season = finite_median(np.array([at(each) for each in _cycles_back(rows, period, COMMON_CYCLES)]))
        seen = np.minimum(rows.origin - rows.first, layout.window)
        own = finite_mean(
            [np.where(back <= seen, at(rows.origin - back), np.nan) for back in range(1, layout.window + 1)]
        )
        columns.append(season - np.nan_to_num(own))
    return columns


def _time_columns(data: PanelData, layout: Layout, feature: str, rows: PanelRows) -> list[Floats]:
    kind, *arguments = feature.split(":", 2)
    target = rows.origin + rows.step
    times, grid = data.timeline.starts[rows.series] + target, data.timeline.grid
    if kind == "calendar":
        return [calendar_field(grid, arguments[0], 0, int(times.max()) + 1)[times]]
    if kind == "fourier":
        angles = 2 * np.pi * int(arguments[1]) * times / float(arguments[0])
        return [np.sin(angles), np.cos(angles)]
    if kind != "covariate":
        return []
    lag, name = int(arguments[0]), arguments[1]
    if name in layout.inputs.lagged:
        return [data.covariate(name, rows.series, rows.origin - max(lag, 1))]
    if name in layout.inputs.ahead:
        usual = finite_mean(
            [data.covariate(name, rows.series, rows.origin - back) for back in range(1, layout.window + 1)]
        )
        value = data.covariate(name, rows.series, target - lag)
        return [value, value - usual]
    return []


def _occasion_columns(data: PanelData, inputs: Inputs, rows: PanelRows) -> list[Floats]:
    """Describe the events that all series share, and the next and the last holiday with their distances."""
    if not (inputs.holidays or inputs.events):
        return []
    times = data.timeline.starts[rows.series] + rows.origin + rows.step
    steps = Steps.of(data.timeline.grid, 0, int(times.max()) + 1)
    events = list(inputs.events_of("").items())[:MAX_CATEGORIES]
    columns = [np.where(rows.has((EVENT, name)), steps.share_in(spans)[times], 0) for name, spans in events]
    for distance, number in nearest_holidays(inputs.holidays, *steps.days) if inputs.holidays else ():
        away = np.where(rows.has(HOLIDAYS), distance[times], REACH + 1)
        columns += [np.clip(away, 0, REACH + 1), np.where(away <= REACH, number[times], 0)]
    return columns


def _static_columns(series: Sequence[TimeSeries]) -> list[Floats]:
    """A number stays as it is. A category gets its rank, and the commonest ones also get a column each."""
    columns = []
    for name in series[0].static:
        cells = [each.static.get(name) for each in series]
        if not any(isinstance(each, str) for each in cells):
            columns.append(np.array(cells, dtype=float))
            continue
        codes = np.unique(list(map(str, cells)), return_inverse=True)[1]
        columns += [codes, *(codes == code for code in np.argsort(-np.bincount(codes), kind="stable")[:MAX_CATEGORIES])]
    return [each.astype(float) for each in columns]
