"""The constants that suit one collection, and the features that an analyst would start from."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from tspo.features.calendar import calendar_fields
from tspo.features.constructed.grammar import Expression, Kind, text_of, tidied
from tspo.preparation.stages.calendar.steps import is_coarse
from tspo.recipe import Inputs
from tspo.series import Grid
from tspo.series.zones import DAY

COUNTS = (1, 2, 4, 8, 16, 64, 400)
FEW = (2, 3, 5, 7, 14, 28)
OFFSETS = (-7, -3, -2, -1, -1, 1, 1, 2, 3)
SHARES = (10, 25, 75, 90)
REACHES = (0, 0, 1, 3)
# The first individual has the means of this many of the latest values, and of this many at the same place in a cycle.
RECENT = (2, 4, 7, 14, 28, 112)
SEASONAL = (1, 2, 4, 16)
# It has a feature for this many events at most.
MAX_EVENTS = 12
# The second individual looks closer at this many of the inputs.
MAX_INPUTS = 6


@dataclass(frozen=True)
class Vocabulary:
    """`constants` has the choices for each kind of constant. `places` are the signals of a step's place in a season."""

    constants: Mapping[Kind, tuple[Any, ...]]
    places: tuple[Expression, ...]
    length: int
    has_peers: bool

    @classmethod
    def of(
        cls, grid: Grid, length: int, periods: Iterable[int], inputs: Inputs, own: Iterable[str], has_peers: bool
    ) -> "Vocabulary":
        """`length` is that of the series, and `periods` are the seasons that were found in them."""
        # A field can be told from the other series, so it need not have come round twice.
        fields = [each for each in calendar_fields(grid, 3 * length) if each not in ("quarter", "weekend")]
        if "day" in fields:
            fields += ["days_left", "working_day"] if not is_coarse(grid) else ["days_left"]
        fields += ["date"] if "week" in fields and not is_coarse(grid) else []
        fields += ["working_days"] if grid.clock == "months" or (grid.frequency and inputs.holidays) else []
        fields += ["holidays"] if inputs.holidays else []
        natural = [round(each) for each in grid.natural_periods]
        cycles = {*natural, *periods}
        if grid.step == DAY and len(natural) > 1:
            # A year of days is also taken in whole weeks, which keeps the weekday.
            cycles.add(natural[1] - natural[1] % natural[0])
        named = [each for each in (("month",) if grid.clock == "months" else ("hour", "weekday")) if each in fields]
        places = [("calendar", each) for each in named] + [("phase", each) for each in periods if each not in natural]
        constants = {
            Kind.COUNT: COUNTS,
            Kind.FEW: FEW,
            Kind.OFFSET: OFFSETS,
            Kind.SHARE: SHARES,
            Kind.REACH: REACHES,
            Kind.CYCLE: tuple(
                sorted({it * each for each in cycles for it in (1, 2) if each > 1 and it * each < length})
            ),
            Kind.INPUT: (*inputs.ahead, *inputs.lagged),
            Kind.EVENT: tuple(inputs.events_of(None)),
            Kind.FIELD: tuple(fields),
            Kind.OWN: tuple(own),
        }
        return cls(constants, tuple(places), length, has_peers)

    def signals(self) -> list[Expression]:
        """List the signals that need no other part."""
        kinds = {"input": Kind.INPUT, "event": Kind.EVENT, "calendar": Kind.FIELD}
        plain = [(name, each) for name, kind in kinds.items() for each in self.constants[kind]]
        return list(dict.fromkeys([*plain, *self.places]))

    def first_features(self) -> tuple[str, ...]:
        found: list[Expression] = [("step",), ("mean", ("all",), 1)]
        found += [("mean", ("nonzero",), count) for count in RECENT if count < self.length]
        found += [("mean", ("same", each), count) for each in self.places[:1] for count in SEASONAL]
        found += [("mean", ("both", ("same", self.places[0]), ("same", each)), 4) for each in self.places[1:]]
        for cycle in [each for each in self.constants[Kind.CYCLE] if each / 2 not in self.constants[Kind.CYCLE]][-2:]:
            found += [("course", cycle, 0), *([("shared_course", cycle, 0)] if self.has_peers else [])]
        skipped = {("event", each) for each in self.constants[Kind.EVENT][MAX_EVENTS:]}
        found += [each for each in self.signals() if each not in skipped]
        found += [("own", name) for name in self.constants[Kind.OWN]]
        return tuple(sorted(text_of(tidied(each)) for each in found))

    def further_features(self) -> tuple[str, ...]:
        """List what an analyst would try next: each input's lift, its neighbours, and like steps of the season."""
        kinds = (("input", Kind.INPUT), ("event", Kind.EVENT))
        inputs = [(name, each) for name, kind in kinds for each in self.constants[kind]][:MAX_INPUTS]
        inputs += [("calendar", "holidays")] if "holidays" in self.constants[Kind.FIELD] else []
        season: list[Expression] = [("same", each) for each in self.places[:1]] or [("all",)]
        found: list[Expression] = [("median", season[0], 5), ("median", ("nonzero",), 14), ("lift", season[0], 16)]
        for each in inputs:
            found += [("lift", ("same", each), 400), ("mean", ("both", season[0], ("same", each)), 8)]
            found += [("shift", each, -1), ("shift", each, 1), ("since", each)]
        found += [("lift", ("same", ("calendar", "day")), 16)] if "working_day" in self.constants[Kind.FIELD] else []
        found += [("course", each, 1) for each in self.constants[Kind.CYCLE][-2:]]
        return tuple(sorted({*self.first_features(), *(text_of(tidied(each)) for each in found)}))
