"""The findings in a series are kept as plain data, for its notices, its report and the choice of what to score."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tspo.preparation.stages.baseline import Mask, Span, covered, runs
from tspo.preparation.stages.calendar.almanac import date_words, lacking_holidays, years_of
from tspo.preparation.stages.calendar.clock import local_positions
from tspo.preparation.stages.calendar.rhythms import rhythm_words
from tspo.preparation.stages.calendar.steps import EVENT, Steps, ignored
from tspo.preparation.stages.closed_times import closed_times
from tspo.preparation.stages.closures import Closures, cycles_of
from tspo.preparation.stages.diagnosis import Diagnosis
from tspo.reading.table import listed, quoted
from tspo.recipe import Inputs, Scheme
from tspo.series import TimeSeries

# Within a shorter horizon than this share of its period, a season changes too little to matter.
TELLING_SHARE = 1 / 6
# Pipelines cannot be compared on fewer origins than this.
MIN_ORIGINS = 6


@dataclass(frozen=True)
class Annotations:
    """`launch`, `shocks` and the `shifts` of level are positions. `periods` are the seasons in use.

    `dates` are the recurring ones and `rhythms` those of the calendar, in words. `idle_events` have shown no effect.
    `patterns` are those of the shifts at which the seasonal pattern changed. A `counter` starts anew after this span.
    """

    launch: int = 0
    shocks: tuple[Span, ...] = ()
    shifts: tuple[int, ...] = ()
    closures: Closures = field(default_factory=Closures)
    periods: tuple[int, ...] = ()
    dates: tuple[str, ...] = ()
    idle_events: tuple[str, ...] = ()
    rhythms: tuple[str, ...] = ()
    patterns: tuple[int, ...] = ()
    counter: str = ""

    def to_plain(self) -> dict[str, Any]:
        return json.loads(json.dumps(vars(self) | {"closures": vars(self.closures)}))

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Annotations":
        return cls(
            int(plain["launch"]),
            tuple((int(first), int(last)) for first, last in plain["shocks"]),
            tuple(map(int, plain["shifts"])),
            Closures.from_plain(plain["closures"]),
            tuple(map(int, plain["periods"])),
            tuple(map(str, plain["dates"])),
            tuple(map(str, plain["idle_events"])),
            tuple(map(str, plain.get("rhythms", ()))),
            tuple(map(int, plain.get("patterns", ()))),
            str(plain.get("counter", "")),
        )

    def surprises(self, series: TimeSeries, inputs: Inputs) -> list[Span]:
        """List what no forecast could have known: shocks, ignored stretches, and each event's first time."""
        mask = covered(self.shocks, 0, len(series)) | ignored(series, inputs, 0, len(series))
        if events := inputs.events_of(series.id):
            firsts = Steps.of(series.grid, 0, len(series)).share_in([min(each) for each in events.values()]) > 0
            mask |= firsts & (firsts.mean() < 0.25)
        return runs(mask)

    def unscored(self, series: TimeSeries, inputs: Inputs) -> Mask:
        """Mark the steps whose errors say nothing about those to come."""
        closed = self.closures.mask(series, inputs, 0, len(series)) & ~(series.values > 0)
        return closed | covered([(0, self.launch), *self.surprises(series, inputs)], 0, len(series))

    def knows(self, position: int) -> bool:
        """Tell whether a shock or a change of level begins at about this position."""
        spans = [*self.shocks, *((at, at + 1) for at in self.shifts)]
        return any(2 * first - last - 1 <= position <= last for first, last in spans)

    def lacking(self, length: int, horizon: int) -> list[int]:
        """List the seasons that matter to this horizon, but of which hardly any fold would see two cycles."""
        return [
            period
            for period in self._telling(horizon)
            if length < self.launch + 2 * period + min(period / 2, max(horizon, MIN_ORIGINS))
        ]

    def earliest_origin(self, length: int, horizon: int) -> int:
        """Return the first origin whose past has two cycles of every season that matters and that folds can see."""
        return self.launch + 2 * max({*self._telling(horizon)} - {*self.lacking(length, horizon)}, default=0)

    def _telling(self, horizon: int) -> list[int]:
        return [each for each in self.periods if each == min(self.periods) or horizon >= TELLING_SHARE * each]

    def stretches(self, series: TimeSeries, inputs: Inputs, horizon: int) -> dict[str, list[tuple[int, int, str]]]:
        """Group the annotated stretches by kind. Each has its first position, its end, and its name if it has one."""
        end, events = len(series) + horizon, inputs.events_of(series.id)
        closed = self.closures.mask(series, inputs, 0, end)
        closed[: len(series)] &= ~(series.values > 0)
        spans = {
            "shock": list(self.shocks),
            "ignored": runs(ignored(series, inputs, 0, len(series))),
            "closed": runs(closed | covered([(0, self.launch)], 0, end)),
        }
        found = {kind: [(first, last, "") for first, last in each] for kind, each in spans.items()}
        if events:
            steps = Steps.of(series.grid, 0, end)
            found[EVENT] = sorted((*span, name) for name in events for span in runs(steps.share_in(events[name]) > 0))
        return {kind: each for kind, each in found.items() if each}

    def notices(self, series: TimeSeries, scheme: Scheme, horizon: int) -> list[str]:
        at, notices = series.grid.name_of, []
        if self.launch:
            notices.append(f"The zeros before {at(self.launch)} were taken for the time before a launch, and left out.")
        if self.shocks:
            spans = [at(first) + (f" to {at(last - 1)}" if last - first > 1 else "") for first, last in self.shocks]
            notices.append(
                f"Taken for a shock that happened once, and kept out of the season and the intervals: {listed(spans)}. "
                "If it will come again, name it with --events."
            )
        if changes := listed([at(each) for each in self.shifts if each not in self.patterns]):
            notices.append(f"The level changed at {changes} and stayed there, so the forecast follows the new level.")
        if self.patterns:
            notices.append(f"The pattern changed around {at(self.patterns[-1])}, so the forecast follows the new one.")
        if self.counter:
            notices.append(f"The series adds up and starts anew each {self.counter}, so what it adds was forecast.")
        if self.rhythms:
            notices.append(f"The series follows {listed(self.rhythms)}, so the forecast does too.")
        if scheme.inputs.holidays:
            first, last = years_of(Steps.of(series.grid, 0, len(series) + horizon).days[1])
            notices += lacking_holidays(scheme.inputs.holidays, first + 1, last - 1)
        if closed := self._closed_words(series):
            notices.append(f"The series was taken for closed {listed(closed)}; its forecast is 0 then.")
        if self.dates:
            notices.append(f"The series stands out on {listed(self.dates)}, so the forecast does too.")
        if self.idle_events:
            events = scheme.inputs.events_of(series.id)
            ahead = Steps.of(series.grid, len(series), len(series) + horizon)
            if names := [quoted(name) for name in self.idle_events if ahead.share_in(events.get(name, ())).any()]:
                notices.append(f"The past shows no effect of {listed(names)}, so the forecast has none.")
        if scheme.inputs.ignored and not ignored(series, scheme.inputs, 0, len(series)).any():
            notices.append("No step of the series lies in what --ignore names.")
        return notices + (self._missing_seasons(series, scheme.periods, horizon) if scheme.diagnose else [])

    def _closed_words(self, series: TimeSeries) -> list[str]:
        closures = self.closures
        words = [*closed_times(closures.cycle, closures.hours, series.grid.step)] if closures.hours else []
        if closures.after:
            lately = closed_times(cycles_of(series.grid)[0], closures.after, series.grid.step)
            words += [f"lately {each}" for each in lately if each not in words]
        for name, level in closures.levels:
            words.append(f"where {quoted(name)} is {quoted(level) if isinstance(level, str) else format(level, 'g')}")
        for kind, name, offset in closures.occasions:
            if kind in (EVENT, "holiday", "holidays"):
                day = "on" if not offset else "on the day before" if offset < 0 else "on the day after"
                words.append(f"{day} {'holidays' if kind == 'holidays' else quoted(name)}")
            else:
                words.append("on dates that recur")
        return list(dict.fromkeys(words))

    def _missing_seasons(self, series: TimeSeries, given: tuple[int, ...] | None, horizon: int) -> list[str]:
        length = len(series) - self.launch
        if given is not None:
            return [
                f"The season of {period} steps was left out: it needs more than one cycle, and has {length} points."
                for period in given
                if period >= length
            ]
        for period in map(round, series.grid.natural_periods):
            if length < 2 * period and (period < length or horizon >= TELLING_SHARE * period):
                named = ",".join(map(str, sorted({*self.periods, period})))
                remedy = f" If you know that there is one, give --period {named}." if period < length else ""
                reason = f"finding one takes {2 * period} points, and there are {length}"
                return [f"A season of {period} steps was left out: {reason}.{remedy}"]
        return []


def annotations_of(diagnosis: Diagnosis, series: TimeSeries, is_local: bool) -> Annotations:
    """`is_local` says that the diagnosis is of this series on its wall clock."""

    def placed(positions: Any) -> list[Any]:
        if not is_local:
            return list(positions)
        local = np.maximum.accumulate(local_positions(series.grid, 0, len(series)))
        return np.searchsorted(local, positions).tolist()

    shocks = tuple((first, last) for first, last in placed(diagnosis.shocks))
    jumps = placed([at for at, _ in diagnosis.shifts.jumps]) if diagnosis.shifts else []
    patterns = placed([diagnosis.pattern.at]) if diagnosis.pattern else []
    if diagnosis.closures.since is not None:
        patterns.append(int(np.argmax(Steps.of(series.grid, 0, len(series)).begins >= diagnosis.closures.since)))
    active = {
        key[:2] for keys in (diagnosis.closures.occasions, *(each.keys for each in diagnosis.occasions)) for key in keys
    }
    idle = tuple(name for name in diagnosis.inputs.events_of(series.id) if (EVENT, name) not in active)
    return Annotations(
        launch=placed([diagnosis.launch])[0],
        shocks=shocks,
        shifts=tuple(sorted({*jumps, *patterns})),
        closures=Closures() if diagnosis.counter else diagnosis.closures,
        periods=diagnosis.all_periods,
        dates=tuple(map(date_words, diagnosis.dates)),
        idle_events=idle,
        rhythms=tuple(dict.fromkeys(map(rhythm_words, diagnosis.rhythms))),
        patterns=tuple(sorted(set(patterns))),
        counter=diagnosis.counter.span if diagnosis.counter else "",
    )


def sound_origins(stops: Sequence[int], surprises: Sequence[Span]) -> list[int]:
    """Drop the origins in a surprise or just after it, where it still looks like a new level."""
    return [stop for stop in stops if not any(a < stop < b + max(2, (b - a) // 4) for a, b in surprises)]
