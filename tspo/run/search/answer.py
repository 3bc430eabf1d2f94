"""What a search gives for one series, and its form in the journal."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tspo.forecasting.forecaster import Forecaster, Member
from tspo.forecasting.plan import Plan
from tspo.forecasting.record import FoldRecord, forecast_from_plain, forecast_to_plain
from tspo.models.registry import OwnModels
from tspo.recipe import Recipe
from tspo.run.context import Tally
from tspo.run.search.findings import Findings
from tspo.series import TimeSeries
from tspo.storage.arrays import decoded, encoded

# The fitted states of many series may have this many bytes together. A member without one is fitted when it is needed.
STATES_BYTES = 100_000_000
# Their separate searches keep this many rows of their histories together.
HISTORY_ROWS = 200_000


@dataclass(frozen=True)
class Answer:
    """Without findings, no search stands behind it.

    In a pooled search, `errors` has this series' own validation error of each member, and under None the ensemble's.
    """

    pipeline: Forecaster
    winner: Forecaster
    findings: Findings | None = None
    errors: Mapping[Recipe | None, float] = field(default_factory=dict)

    def states(self) -> list[bytes]:
        return [member.state for member in (*self.pipeline.members, *self.winner.members)]


@dataclass(frozen=True)
class SearchOutcome:
    """`answers` go by the index of the series. `ending` says why the search stopped early."""

    answers: dict[int, Answer]
    generations: int
    tally: Tally
    ending: str | None = None


def answer_to_entry(answer: Answer, series: int) -> dict[str, Any]:
    """The answer of one of this many series. It leaves out the fitted states, which a member can do without."""
    findings = answer.findings and vars(answer.findings) | {
        "forecasts": encoded(answer.findings.forecasts),
        "history": answer.findings.history[: HISTORY_ROWS // series],
    }
    pipeline, winner = _forecaster_to_entry(answer.pipeline, False), _forecaster_to_entry(answer.winner, True)
    pipeline["record"] = answer.pipeline.record and answer.pipeline.record.to_plain(series)
    return {"pipeline": pipeline, "winner": winner, "findings": findings}


def answer_from_entry(entry: Mapping[str, Any], series: TimeSeries, own: OwnModels, states: list[bytes]) -> Answer:
    """`states` are those of `Answer.states`, or none."""
    given = iter(states)

    def forecaster(plain: Mapping[str, Any]) -> Forecaster:
        plan = Plan.from_plain(plain["plan"], own)
        members = tuple(_member(each, next(given, b"")) for each in plain["members"])
        return Forecaster(
            plan, series, members, FoldRecord.from_plain(plain["record"]) if plain.get("record") else None
        )

    findings = Findings(**entry["findings"])
    findings = replace(findings, forecasts=decoded(entry["findings"]["forecasts"]).reshape(len(findings.stops), -1))
    return Answer(forecaster(entry["pipeline"]), forecaster(entry["winner"]), findings)


def tally_to_entry(tally: Tally) -> dict[str, Any]:
    return vars(tally) | {"completed": sorted(tally.completed), "skipped": sorted(tally.skipped)}


def tally_from_entry(entry: Mapping[str, Any]) -> Tally:
    kinds = {"failures": Counter, "completed": set, "skipped": set}
    return Tally(**{**entry, **{name: kind(entry[name]) for name, kind in kinds.items()}})


def _forecaster_to_entry(forecaster: Forecaster, with_parts: bool) -> dict[str, Any]:
    members = [
        forecast_to_plain(each.forecast)
        | {"parts": [*map(encoded, each.parts)] if with_parts and each.parts is not None else None}
        for each in forecaster.members
    ]
    return {"plan": forecaster.plan.to_plain(), "members": members}


def _member(entry: Mapping[str, Any], state: bytes) -> Member:
    return Member(
        state, forecast_from_plain(entry), np.array([*map(decoded, entry["parts"])]) if entry["parts"] else None
    )


def kept_states(states: list[bytes], series: int) -> list[bytes]:
    """The smallest of one series' states, as far as its part of the room goes. The others are empty."""
    kept, room = [b""] * len(states), STATES_BYTES / series
    for place in sorted(range(len(states)), key=lambda place: len(states[place])):
        if (room := room - len(states[place])) >= 0:
            kept[place] = states[place]
    return kept
