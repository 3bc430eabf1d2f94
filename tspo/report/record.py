"""report.json holds all that the report shows, as plain data.

`series` has a row for every series, `details` has more on the foremost of them, and `workings` says how searches went.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any

import pandas as pd

from telescope_core.arrays import Floats
from tspo.forecasting.borrowing import is_global
from tspo.forecasting.collection import CollectionForecaster
from tspo.forecasting.finishing import Forecast
from tspo.forecasting.forecaster import Forecaster
from tspo.report.curves import Plain, finite
from tspo.report.details import POINTS, detail_of, ranges_of_totals, reached_totals
from tspo.report.evidence import gathered
from tspo.report.rows import by_attention, past_forecasts, row_of
from tspo.report.upgrading import upgraded
from tspo.report.workings import workings_of
from tspo.series.hierarchy import parents_of
from tspo.storage.files import write_whole

FORMAT_VERSION = 2
RECORD = "report.json"
# Each series with details costs tens of milliseconds of the time budget, and tens of kilobytes.
MAX_DETAILS = 100
# The record that a run writes before its search is soon replaced, so it has fewer.
FIRST_DETAILS = 10
# A total's interval takes 4,000 paths, or about 0.2 ms for each step. One series gets up to this many steps, and all
# together this many.
RANGE_STEPS, RANGE_STEPS_OF_ALL = 400, 3_000
RUN = ("mode", "status", "generations", "evaluations", "failed_evaluations", "seconds", "seconds_by_model", "notices")
# These fields of a row come from the search.
SEARCHED = ("source", "metric", "expected", "references")

# A series' pipeline, and the columns of its forecast.
Panel = tuple[Forecaster, Mapping[str, Floats]]


@dataclass(frozen=True)
class Subject:
    """One series' search. `index` names it in the journal, and `findings` has the fields of a search's findings."""

    index: int
    winner: Forecaster
    findings: Mapping[str, Any] | None

    @property
    def source(self) -> str:
        """Say where the forecast comes from. The top nodes of a pooled hierarchy have a search of their own."""
        if self.findings is not None:
            return "shared" if self.findings["recipes"] else "own"
        return "borrowed" if is_global(self.winner.plan.ensemble.recipes[0]) else "telescope"


def panels_of(pipelines: Sequence[Forecaster], forecast: pd.DataFrame) -> list[Panel]:
    """`forecast` has the rows of their series, in this order."""
    series = [each.series for each in pipelines]
    columns = {name: forecast[name].to_numpy() for name in forecast.columns if name != "unique_id"}
    steps = Counter(forecast["unique_id"]) if "unique_id" in forecast else {series[0].id: len(forecast)}
    stops = list(accumulate(steps[each.id] for each in series))
    return [
        (each, {name: column[start:stop] for name, column in columns.items()})
        for each, start, stop in zip(pipelines, [0, *stops], stops)
    ]


def make_record(
    subjects: Sequence[Subject],
    pipeline: CollectionForecaster,
    forecasts: Sequence[Forecast],
    table: pd.DataFrame,
    summary: Mapping[str, Any],
    failed: Mapping[str, str],
    explanation: Mapping[str, Any],
    is_final: bool,
) -> Plain:
    """`table` is the frame of the `forecasts`, and `explanation` is what explanation.json holds."""
    rows, holdout = _rows(pipeline, forecasts, table), summary.get("holdout")
    for row, subject in zip(rows, subjects):
        findings = subject.findings or {}
        row |= {
            "source": subject.source,
            "metric": findings.get("metric"),
            "expected": finite(findings.get("expected_error")),
            "references": {name: finite(error) for name, error in findings.get("reference_errors", {}).items()},
        }
    parts = [each["columns"] for each in explanation["parts"] or ()]
    details = _details(rows, pipeline, forecasts, parts, MAX_DETAILS if is_final else FIRST_DETAILS)
    pooled = bool(summary["settings"].get("pooled")) and len(subjects) > 1
    has_inputs = any(each.plan.inputs for each in pipeline.forecasters)
    return {
        "format_version": FORMAT_VERSION,
        "is_final": is_final,
        "is_upgraded": False,
        "many": pipeline.many,
        "pooled": pooled,
        **{name: summary[name] for name in (*RUN, "settings", "versions", "constructed_features")},
        "failed": dict(failed),
        "levels": list(hierarchy.levels) if (hierarchy := pipeline.structure.hierarchy) else [],
        "reconciliation": summary.get("reconciliation"),
        "evidence": gathered([each.findings for each in subjects if each.findings]),
        "holdout": holdout and {"steps": holdout["steps"], **_by_forecaster(holdout["scores"])},
        "track": None,
        "parts_reason": explanation["parts_reason"] if is_final else None,
        "importance": explanation["importance"],
        "importance_reason": explanation["importance_reason"] if is_final and has_inputs else None,
        "series": rows,
        "details": details,
        "workings": _workings(rows, subjects, [each["row"] for each in details], pooled),
    }


def updated_record(
    earlier: Plain,
    pipeline: CollectionForecaster,
    forecasts: Sequence[Forecast],
    table: pd.DataFrame,
    summary: Mapping[str, Any],
    track: Mapping[str, Any],
) -> Plain:
    """Renew all that concerns the forecast, and keep the search's workings from the `earlier` record.

    `track` has the count of `updates`, `is_search_due`, the `scores` by series and `overall`, and each series' past
    `forecasts`.
    """
    earlier, rows = upgraded(earlier), _rows(pipeline, forecasts, table)
    before = {row["id"]: row for row in earlier["series"]}
    newcomer: Plain = {"source": "borrowed", "metric": None, "expected": None, "references": {}}
    scores = defaultdict(list)
    for score in track["scores"]:
        scores[score.get("unique_id") if pipeline.many else rows[0]["id"]].append(score)
    for row, made in zip(rows, track["forecasts"]):
        row["scores"] = _by_forecaster(scores[row["id"]])
        row |= {name: value for name, value in before.get(row["id"], newcomer).items() if name in SEARCHED}
        if made and len(made["stops"]):
            row["made"] = past_forecasts(made, row)
    details = _details(rows, pipeline, forecasts, [], MAX_DETAILS)
    for detail in details:
        if "made" in rows[place := detail["row"]]:
            detail["reached"] = reached_totals(track["forecasts"][place], forecasts[place].series.own_values)
    overall = _by_forecaster(track["overall"])
    ids, failed = {row["id"] for row in rows}, summary.get("failed_series", ())
    return earlier | {
        "is_final": True,
        "is_upgraded": False,
        "notices": summary["notices"],
        "failed": {name: earlier["failed"].get(name, "The notices say why.") for name in failed if name not in ids},
        "track": {"updates": track["updates"], "is_search_due": bool(track["is_search_due"]), "overall": overall},
        "parts_reason": "An update leaves that out, to be quick.",
        "series": rows,
        "details": details,
    }


def write_record(folder: Path, record: Plain) -> None:
    write_whole(folder / RECORD, json.dumps(record, separators=(",", ":"), allow_nan=False))


def _rows(pipeline: CollectionForecaster, forecasts: Sequence[Forecast], table: pd.DataFrame) -> list[Plain]:
    """A total with only one part is that part, so its row names the part that it is the `same_as`."""
    same, hierarchy = list(range(len(forecasts))), pipeline.structure.hierarchy
    parents = hierarchy.parents(pipeline.series).tolist() if hierarchy else []
    children = Counter(parents)
    for place, parent in reversed(list(enumerate(parents))):
        if parent >= 0 and children[parent] == 1:
            same[parent] = same[place]
    rows = []
    for place, (forecast, (own, columns)) in enumerate(zip(forecasts, panels_of(pipeline.forecasters, table))):
        row = row_of(pipeline.forecasters[same[place]], forecast, columns, len(forecasts))
        ahead = range(row["length"], row["length"] + row["horizon"])
        row["overrides"] = [[each.position, each.reason] for each in own.overrides if each.position in ahead]
        rows.append(row if same[place] == place else row | {"same_as": same[place]})
    for row, parent in zip(rows, parents_of(pipeline.series, hierarchy.levels).tolist() if hierarchy else ()):
        row["parent"] = parent
    return rows


def _by_forecaster(scores: Sequence[Plain]) -> dict[str, Plain]:
    found = {}
    for score in scores:
        names = [name for name in score if name in ("values", "mae", "wape", "bias", "gain") or "coverage_" in name]
        alarm = (score["reason"] or "the forecasts were off") if score.get("alarm") else None
        found[score["forecaster"]] = {name: finite(score[name]) for name in names} | {"alarm": alarm}
    return found


def _details(
    rows: Sequence[Plain],
    pipeline: CollectionForecaster,
    forecasts: Sequence[Forecast],
    parts: Sequence[Plain],
    most: int,
) -> list[Plain]:
    """The foremost series are, in turns, those that need attention most and the largest. They get a total's `range`."""
    largest = sorted(range(len(rows)), key=lambda place: -abs(rows[place]["total"] or 0))
    foremost = list(dict.fromkeys(place for pair in zip(largest, by_attention(rows)) for place in pair))[:most]
    short = [place for place in foremost if rows[place]["horizon"] <= RANGE_STEPS]
    steps = accumulate(rows[place]["horizon"] for place in short)
    ranged = [place for place, so_far in zip(short, steps) if so_far <= RANGE_STEPS_OF_ALL]
    for place, found in zip(ranged, ranges_of_totals(pipeline, [forecasts[place] for place in ranged])):
        rows[place]["range"] = found
    details = []
    for place in foremost:
        tested, own_parts = pipeline.forecasters[rows[place].get("same_as", place)], parts[place] if parts else None
        details.append({"row": place} | detail_of(rows[place], tested, forecasts[place], own_parts, len(rows) > 1))
    return details


def _workings(rows: Sequence[Plain], subjects: Sequence[Subject], foremost: Sequence[int], pooled: bool) -> list[Plain]:
    """Describe the searches of the foremost series. A pooled search `is_shared`, and stands once, without curves."""
    found = []
    for place in foremost:
        if (subject := subjects[place]).source == "own" or not pooled:
            names = {name: rows[place][name] for name in ("id", "grid", "length", "horizon")}
            workings = workings_of(subject.winner, subject.findings, POINTS[len(rows) > 1] // 3)
            found.append(names | {"is_shared": False, "journal_name": str(subject.index)} | workings)
    if pooled:
        # A short series may borrow another pipeline than the winner, so the longest one speaks for all.
        subject = max(subjects, key=lambda each: (each.source == "shared", len(each.winner.series)))
        findings = subject.findings if subject.source == "shared" else None
        found.append({"is_shared": True, "journal_name": "pooled"} | workings_of(subject.winner, findings, 0))
    return found
