"""The table from which a global learner learns: a row for a series, an origin and a step ahead."""

import zlib
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from telescope_core.arrays import Floats, Ints
from telescope_core.periods import find_periods
from tspo.features.calendar import calendar_field
from tspo.features.ids import look_back
from tspo.preparation.panel import Timeline
from tspo.preparation.stages.baseline import Mask
from tspo.preparation.stages.calendar.almanac import holidays_in
from tspo.preparation.stages.calendar.steps import EVENT, HOLIDAYS, Steps, ignored
from tspo.recipe import Inputs
from tspo.series import TimeSeries
from tspo.series.gaps import fill_gaps
from tspo.series.timeseries import Covariate
from tspo.series.zones import DAY

# The level is the mean of one cycle, of this many values at least and at most.
LEVEL_WINDOW = (8, 52)
# The unit of a series is measured on this many times that.
UNIT_WINDOWS = 4
# The panel's own season is the median of up to this many cycles, and the mean of up to this many series.
COMMON_CYCLES = 4
COMMON_SERIES = 1_000
# A holiday is told to the steps up to this many days before and after it.
HOLIDAY_REACH = 7
# Without dates, the periods are those that most of this many series show.
ASKED_FOR_PERIODS = 9
MAX_CATEGORIES = 12
# A season from this many cycles is sure enough to be taken out of the latest values.
ADJUSTED_FROM_CYCLES = 3


class Values:
    """Several series end to end in one array, with their running sums."""

    def __init__(self, series: Sequence[Floats]) -> None:
        self.series, self.lengths = series, np.array([len(each) for each in series])
        self.at = np.r_[0, np.cumsum(self.lengths + 1)[:-1]]
        self.flat = np.concatenate([np.append(each, np.nan) for each in series])
        self._sums: dict[str, tuple[Floats, Floats]] = {}

    def sums(self, of: str) -> tuple[Floats, Floats]:
        """Of the values, sizes, changes or zeros before each position, and how many of them are known."""
        if of not in self._sums:
            parts = [np.append(0, _QUANTITIES[of](each)) for each in self.series]
            sums, counts = ([np.nancumsum(kind(each)) for each in parts] for kind in (np.asarray, np.isfinite))
            self._sums[of] = np.concatenate(sums), np.concatenate(counts)
        return self._sums[of]


@dataclass(frozen=True)
class Rows:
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
        """NaN outside what the rows see."""
        inside = (positions >= self.first) & (positions < self.origin)
        return np.where(inside, self.values.flat[self.values.at[self.place] + positions * inside], np.nan)

    def truth(self) -> Floats:
        return self.values.flat[self.values.at[self.place] + self.origin + self.step]

    def mean(self, window: int, of: str = "values", back: int = 0) -> Floats:
        """Of the `window` latest, or of as many before the latest `back`."""
        first = np.minimum(self.first + (of == "changes"), self.origin)
        start, stop = (
            self.values.at[self.place] + np.maximum(self.origin - back - each, first) for each in (window, 0)
        )
        sums, counts = self.values.sums(of)
        return (sums[stop] - sums[start]) / np.where(counts[stop] > counts[start], counts[stop] - counts[start], np.nan)


class Windows:
    """The members of one timeline, without what the user has said to ignore."""

    def __init__(self, series: Sequence[TimeSeries], timeline: Timeline, inputs: Inputs) -> None:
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
            parts = [np.r_[_numbered(each, names) if each else [], np.nan] for each in found]
            lengths = np.array([len(each) - 1 for each in parts])
            self._covariates[name] = np.concatenate(parts), np.r_[0, np.cumsum(lengths + 1)[:-1]], lengths
        values, at, lengths = self._covariates[name]
        return values[
            at[series] + np.where((positions >= 0) & (positions < lengths[series]), positions, lengths[series])
        ]

    def common(self, window: int) -> Floats:
        """At each time, how far the series usually stood above their level before it, as a share of that."""
        if window not in self._common:
            self._common[window] = self._measure_common(window)
        return self._common[window]

    def _measure_common(self, window: int) -> Floats:
        timeline = self.timeline
        members = np.arange(0, len(self.series), len(self.series) // COMMON_SERIES + 1)
        origins = [np.arange(window, max(timeline.lengths[row], window)) for row in members]
        series, origin = np.repeat(members, list(map(len, origins))), np.concatenate(origins)
        rows = Rows(self.values, series, series, 0 * origin, origin, 0 * origin)
        with np.errstate(all="ignore"):
            shares = (rows.truth() - rows.mean(window)) / rows.mean(window, "sizes")
        known = np.isfinite(shares)
        times, length = (timeline.starts[series] + origin)[known], int(timeline.ends.max())
        counts = np.bincount(times, minlength=length)
        return np.bincount(times, np.clip(shares[known], -1, 3), length) / np.where(counts, counts, np.nan)


_QUANTITIES: dict[str, Callable[[Floats], Floats]] = {
    "values": lambda values: values,
    "sizes": np.abs,
    "changes": lambda values: np.abs(np.diff(values, prepend=np.nan)),
    "zeros": lambda values: np.where(np.isnan(values), np.nan, values == 0),
}


def _numbered(covariate: Covariate, names: list[str]) -> Floats:
    if not covariate.categories:
        return covariate.values
    codes = np.r_[np.searchsorted(names, covariate.categories), np.nan]
    return codes[np.nan_to_num(covariate.values, nan=-1).astype(int)]


def common_periods(windows: Windows, time: int | None) -> tuple[int, ...]:
    """The calendar's first two that the past before this time holds once."""
    seen = windows.timeline.seen(time)
    if natural := windows.timeline.grid.natural_periods:
        return tuple(round(period) for period in natural if period < seen.max())[:2]
    longest = np.argsort(-seen, kind="stable")[:ASKED_FOR_PERIODS]
    found = [find_periods(fill_gaps(windows.series[row].values[: seen[row]]), ()) for row in longest if seen[row] > 2]
    return tuple(sorted(Counter(found).most_common(1)[0][0])) if found else ()


@dataclass(frozen=True)
class Layout:
    """The columns of one table. `features` are ids; Values are divided by their level, size or change: the `scale`."""

    features: tuple[str, ...]
    periods: tuple[int, ...]
    inputs: Inputs
    scale: str
    with_id: bool

    @property
    def window(self) -> int:
        cycle = self.periods[0] if self.periods else 1
        return min(cycle * -(-LEVEL_WINDOW[0] // cycle), LEVEL_WINDOW[1])


def level_and_unit(layout: Layout, rows: Rows) -> tuple[Floats, Floats]:
    """The learner sees, and forecasts, the values less the first and divided by the second."""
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


def make_table(windows: Windows, layout: Layout, rows: Rows) -> Floats:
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
    columns += [each * size / unit for each in _common_columns(windows, layout, rows)]
    for feature in layout.features:
        if look_back(feature):
            columns += [(each - level) / unit for each in _past_columns(feature, rows, level)]
        else:
            columns += _time_columns(windows, layout, feature, rows)
    columns += _occasion_columns(windows, layout.inputs, rows)
    columns += [each[rows.series] for each in windows.static] + [rows.series] * layout.with_id
    return np.column_stack([np.clip(each, -1e30, 1e30).astype(np.float32) for each in columns])


def _cycles_back(rows: Rows, period: int, cycles: int) -> list[Ints]:
    """The latest positions before the origin that share the target's place in the period."""
    latest = rows.origin + rows.step - period * (rows.step // period + 1)
    return [latest - period * back for back in range(cycles)]


def _mean_of(columns: Sequence[Floats]) -> Floats:
    known = np.isfinite(columns).sum(axis=0)
    return np.nansum(columns, axis=0) / np.where(known, known, np.nan)


def _median_of(columns: Sequence[Floats]) -> Floats:
    ranked, known = np.sort(columns, axis=0), np.isfinite(columns).sum(axis=0)
    return np.take_along_axis(ranked, np.array([np.maximum(known - 1, 0) // 2, known // 2]), axis=0).mean(axis=0)


def _past_columns(feature: str, rows: Rows, level: Floats) -> list[Floats]:
    kind, first, *rest = feature.split(":")
    if kind == "lag":
        return [rows.value(rows.origin - int(first))]
    if kind == "mean":
        return [rows.mean(int(first))]
    if kind == "tsfresh":
        return []
    period, count = int(first), int(rest[0]) if rest else 1
    # Each cycle as it stood to its own mean, and at today's size, so that a trend does not pass for a season.
    means = [rows.mean(period, back=period * back) for back in range(count + 1)]
    sizes = [rows.mean(period, "sizes", period * back) for back in range(count + 1)]
    growths = [np.clip(sizes[0] / np.where(each > 0, each, np.nan), 0.5, 2) for each in sizes]
    growths = [np.where(np.isnan(each), 1, each) for each in growths]
    season = _mean_of(
        [
            (rows.value(at) - mean) * growth
            for at, mean, growth in zip(_cycles_back(rows, period, count), means, growths)
        ]
    )
    columns = [level + season]
    for window in sorted({max(period // 4, 1), max(period // 2, 1)}) if count >= ADJUSTED_FROM_CYCLES else ():
        usual = [(rows.mean(window, back=period * back) - means[back]) * growths[back] for back in range(1, count + 1)]
        # The latest level without its season, and with that of the target.
        columns.append(rows.mean(window) - _mean_of(usual) + season)
    return columns


def _common_columns(windows: Windows, layout: Layout, rows: Rows) -> list[Floats]:
    """The season of all series at the target, less that of the values in the level."""
    start, common = windows.timeline.starts[rows.series], windows.common(layout.window)

    def at(positions: Ints) -> Floats:
        return np.where(start + positions >= 0, common[np.maximum(start + positions, 0)], np.nan)

    columns = []
    for period in layout.periods:
        season = _median_of([at(each) for each in _cycles_back(rows, period, COMMON_CYCLES)])
        seen = np.minimum(rows.origin - rows.first, layout.window)
        own = _mean_of([np.where(back <= seen, at(rows.origin - back), np.nan) for back in range(1, layout.window + 1)])
        columns.append(season - np.nan_to_num(own))
    return columns


def _time_columns(windows: Windows, layout: Layout, feature: str, rows: Rows) -> list[Floats]:
    kind, *arguments = feature.split(":", 2)
    target = rows.origin + rows.step
    times, grid = windows.timeline.starts[rows.series] + target, windows.timeline.grid
    if kind == "calendar":
        return [calendar_field(grid, arguments[0], 0, int(times.max()) + 1)[times]]
    if kind == "fourier":
        angles = 2 * np.pi * int(arguments[1]) * times / float(arguments[0])
        return [np.sin(angles), np.cos(angles)]
    if kind != "covariate":
        return []
    lag, name = int(arguments[0]), arguments[1]
    if name in layout.inputs.lagged:
        return [windows.covariate(name, rows.series, rows.origin - max(lag, 1))]
    if name in layout.inputs.ahead:
        usual = _mean_of(
            [windows.covariate(name, rows.series, rows.origin - back) for back in range(1, layout.window + 1)]
        )
        value = windows.covariate(name, rows.series, target - lag)
        return [value, value - usual]
    return []


def _occasion_columns(windows: Windows, inputs: Inputs, rows: Rows) -> list[Floats]:
    """The events that all series share; and the next and the last holiday, with how far away they are."""
    if not (inputs.holidays or inputs.events):
        return []
    times = windows.timeline.starts[rows.series] + rows.origin + rows.step
    steps = Steps.of(windows.timeline.grid, 0, int(times.max()) + 1)
    events = list(inputs.events_of("").items())[:MAX_CATEGORIES]
    columns = [steps.share_in(spans)[times] * rows.has((EVENT, name)) for name, spans in events]
    first, last = steps.begins // DAY, (steps.ends - 1) // DAY
    years = first[[0, -1]].astype("M8[D]").astype("M8[Y]").astype(int) + 1970
    if inputs.holidays and (
        named := sorted(holidays_in(inputs.holidays, int(years[0]) - 1, int(years[1]) + 2).items())
    ):
        days = np.array([day for day, _ in named], dtype="M8[D]").astype(np.int64)
        # A checksum, because a name's number must not depend on which others there are.
        codes = np.array([1 + zlib.crc32(name.encode()) % 10_000 for _, name in named])
        following = np.clip(np.searchsorted(days, first), 1, len(days) - 1)
        for place, distance in ((following, days[following] - last), (following - 1, first - days[following - 1])):
            away = np.where(rows.has(HOLIDAYS), distance[times], HOLIDAY_REACH + 1)
            columns += [np.clip(away, 0, HOLIDAY_REACH + 1), codes[place[times]] * (away <= HOLIDAY_REACH)]
    return columns


def _static_columns(series: Sequence[TimeSeries]) -> list[Floats]:
    """A number as it is; a category by its rank, and the commonest as a column each."""
    columns = []
    for name in series[0].static:
        cells = [each.static.get(name) for each in series]
        if not any(isinstance(each, str) for each in cells):
            columns.append(np.array(cells, dtype=float))
            continue
        codes = np.unique(list(map(str, cells)), return_inverse=True)[1]
        columns += [codes, *(codes == code for code in np.argsort(-np.bincount(codes), kind="stable")[:MAX_CATEGORIES])]
    return [each.astype(float) for each in columns]
