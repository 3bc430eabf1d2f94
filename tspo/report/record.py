"""report.json: all that the report shows, as plain data. A curve is `at` (positions on the grid) and `values`."""

import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from telescope_core.arrays import Floats, Ints
from tspo.forecasting.collection import CollectionForecaster
from tspo.forecasting.columns import Columns
from tspo.forecasting.finishing import Forecast
from tspo.forecasting.forecaster import Forecaster
from tspo.models.registry import MODELS
from tspo.pipeline.words import distinct_lines, feature_words, recipe_lines, scheme_words
from tspo.preparation.stages.decompositions import decomposition_of
from tspo.report.evidence import gathered
from tspo.report.explanation import parts_of
from tspo.report.thinning import rounded, thin, thin_history
from tspo.series.hierarchy import parents_of
from tspo.storage.files import write_whole

FORMAT_VERSION = 1
RECORD = "report.json"
# Points of a curve: a few for each pixel of a wide screen, and fewer where many series share the file.
POINTS = 3_000
POINTS_OF_MANY = 500
# Each series with charts costs milliseconds of the time budget, and tens of kilobytes.
MAX_DETAILS = 100
MAX_BANDS = 3
# The report draws the intervals of these levels beside those of forecast.csv.
FAN = (25, 50, 80, 95)
MAX_FOLDS = 60
SKETCH_PAST, SKETCH_AHEAD = 40, 12
# A sketch's heights are the letters from "a", and a gap is a space.
SKETCH_HEIGHTS = 26
RUN = ("mode", "status", "generations", "evaluations", "failed_evaluations", "seconds", "seconds_by_model", "notices")

Plain = dict[str, Any]
# A series' pipeline, and the columns of its forecast.
Panel = tuple[Forecaster, Mapping[str, Floats]]


@dataclass(frozen=True)
class Subject:
    """One series' result. `index` names it in the journal; `findings` has the fields of a search's findings."""

    index: int
    pipeline: Forecaster
    winner: Forecaster
    forecast: Forecast
    columns: Mapping[str, Floats]
    findings: Mapping[str, Any] | None

    @property
    def has_own_search(self) -> bool:
        """The top nodes of a pooled hierarchy have one too."""
        return self.findings is not None and not self.findings["recipes"]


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
    failed: Mapping[str, str],
    summary: Mapping[str, Any],
    collection: CollectionForecaster,
    explanation: Mapping[str, Any],
    is_final: bool,
) -> Plain:
    """`explanation` is what explanation.json holds."""
    pooled = bool(summary["settings"].get("pooled")) and len(subjects) > 1
    rows = [_row(each) for each in subjects]
    if hierarchy := collection.structure.hierarchy:
        for row, subject, parent in zip(rows, subjects, parents_of(collection.series, hierarchy.levels).tolist()):
            row |= {"parent": parent, "sum": _finite(subject.columns["forecast"].sum())}
    searches = [each.findings for each in subjects if each.findings]
    parts = [each["columns"] for each in explanation["parts"]] if explanation["parts"] else [None] * len(rows)
    has_inputs = any(each.pipeline.plan.inputs for each in subjects)
    points = POINTS if len(subjects) == 1 else POINTS_OF_MANY
    return {
        "format_version": FORMAT_VERSION,
        "is_final": is_final,
        "many": collection.many,
        "pooled": pooled,
        **{name: summary[name] for name in (*RUN, "settings", "versions")},
        "failed": dict(failed),
        "series": rows,
        "levels": list(hierarchy.levels) if hierarchy else [],
        "reconciliation": summary.get("reconciliation"),
        "evidence": gathered(searches) if collection.many else None,
        "parts_reason": explanation["parts_reason"] if is_final else None,
        "importance": explanation["importance"],
        "importance_reason": explanation["importance_reason"] if is_final and has_inputs else None,
        "details": [
            {"row": row, **_detail(subjects[row], points, pooled and not subjects[row].has_own_search, parts[row])}
            for row in foremost(rows, pooled)[:MAX_DETAILS]
        ],
    }


def updated_record(
    earlier: Plain,
    pipeline: CollectionForecaster,
    forecasts: Sequence[Forecast],
    table: pd.DataFrame,
    summary: Mapping[str, Any],
    track: Mapping[str, Any],
) -> Plain:
    """Renew all that concerns the forecast, and keep the search's workings from the `earlier` record."""
    subjects = [
        Subject(index, each, each, forecast, columns, None)
        for index, (forecast, (each, columns)) in enumerate(zip(forecasts, panels_of(pipeline.forecasters, table)))
    ]
    explanation = {"parts": None, "parts_reason": "An update leaves that out.", "importance_reason": None}
    explanation["importance"] = earlier.get("importance")
    record = make_record(subjects, {}, {**earlier, **summary}, pipeline, explanation, is_final=True)
    rows = {row["id"]: row for row in earlier["series"]}
    details = {earlier["series"][each["row"]]["id"]: each for each in earlier["details"]}
    for row in record["series"]:
        before = rows.get(row["id"], {})
        row |= {name: before[name] for name in ("own_search", "metric", "expected", "references") if name in before}
    for detail in record["details"]:
        before = details.get(record["series"][detail["row"]]["id"])
        if before and before["grid"] == detail["grid"]:
            detail |= {name: before[name] for name in ("search", "backtest", "scheme", "components")}
    return record | {"evidence": earlier.get("evidence"), "updates": track["updates"]}


def write_record(folder: Path, record: Plain) -> None:
    write_whole(folder / RECORD, json.dumps(record, separators=(",", ":"), allow_nan=False))


def ratio(row: Mapping[str, Any], reference: str) -> float | None:
    """The expected error over a reference's error, where that is above zero."""
    theirs = row["references"].get(reference)
    return row["expected"] / theirs if row["expected"] is not None and theirs and theirs > 0 else None


def foremost(rows: Sequence[Plain], pooled: bool) -> list[int]:
    """The order in which series get room: the worst first, and in a hierarchy in turns with those nearest its top."""
    worst = _worst_first(rows, pooled)
    if "parent" not in rows[0]:
        return worst
    highest = sorted(worst, key=lambda place: (len(lineage(rows, place)), -abs(rows[place]["sum"] or 0)))
    return list(dict.fromkeys(place for pair in zip(highest, worst) for place in pair))


def lineage(rows: Sequence[Plain], place: int) -> list[int]:
    """The nodes from the top of a hierarchy down to this one."""
    found = [place]
    while (parent := rows[found[0]].get("parent", -1)) >= 0 and parent not in found:
        found.insert(0, parent)
    return found


def _worst_first(rows: Sequence[Plain], pooled: bool) -> list[int]:
    """In turns, the least certain forecast and the one that does worst against seasonal naive."""
    places = range(len(rows))
    unsure = sorted(places, key=lambda place: -(rows[place]["uncertainty"] or 0))
    losing = sorted(unsure, key=lambda place: -(ratio(rows[place], "snaive") or 0))
    return unsure if pooled else list(dict.fromkeys(place for pair in zip(unsure, losing) for place in pair))


def uncertainty(past: Floats, columns: Mapping[str, Floats]) -> float | None:
    """Half the width of the narrowest interval, over the mean size of the latest values."""
    if not (levels := levels_of(columns)):
        return None
    half = float(np.mean(columns[f"hi_{levels[0]}"] / 2 - columns[f"lo_{levels[0]}"] / 2))
    for values in (past[-max(2 * len(columns["forecast"]), SKETCH_PAST) :], past):
        if len(known := values[np.isfinite(values)]) and (size := float(np.abs(known).mean())):
            return _finite(half / size)
    return None


def levels_of(columns: Mapping[str, Floats]) -> list[str]:
    """The levels to draw, the narrowest first."""
    return few(_levels(columns))


def _levels(columns: Mapping[str, Floats]) -> list[str]:
    return [name.removeprefix("lo_") for name in columns if name.startswith("lo_")]


def few(names: list[str]) -> list[str]:
    """Of more than can be drawn: the first, the middle one and the last."""
    return names if len(names) <= MAX_BANDS else [names[0], names[len(names) // 2], names[-1]]


def _finite(number: float | None) -> float | None:
    return float(number) if number is not None and math.isfinite(number) else None


def _row(subject: Subject) -> Plain:
    series, findings = subject.pipeline.series, subject.findings or {}
    return {
        "id": series.id,
        "name": series.name,
        "length": len(series),
        "own_search": subject.has_own_search,
        "metric": findings.get("metric"),
        "expected": _finite(findings.get("expected_error")),
        "references": {name: _finite(error) for name, error in findings.get("reference_errors", {}).items()},
        "level": next(iter(levels_of(subject.columns)), None),
        "uncertainty": uncertainty(series.values, subject.columns),
        "sketch": _sketch(series.own_values, subject.columns["forecast"]),
    }


def _sketch(past: Floats, forecast: Floats) -> list[str]:
    recent = past[-max(3 * len(forecast), SKETCH_PAST) :]
    ahead = forecast[thin(forecast, SKETCH_AHEAD)]
    values = np.r_[recent[thin(recent, SKETCH_PAST)], ahead] / 2
    low, high = np.nanmin(values), np.nanmax(values)
    heights = (values - low) / (high - low) if high > low else values * 0 + 0.5
    letters = np.where(np.isnan(values), ord(" "), ord("a") + np.rint(heights * (SKETCH_HEIGHTS - 1)))
    text = letters.astype(np.uint8).tobytes().decode()
    return [text[: -len(ahead)], text[-len(ahead) :]]


def _curve(values: Floats, at: Ints, first: int = 0) -> Plain:
    return {"at": (at + first).tolist(), "values": rounded(values[at])}


def _thinned(values: Floats, most: int, first: int) -> Plain:
    return _curve(values, thin(values, most), first)


def _detail(subject: Subject, points: int, pooled: bool, parts: Plain | None) -> Plain:
    series, columns, findings = subject.pipeline.series, subject.columns, subject.findings
    ensemble, steps = subject.pipeline.plan.ensemble, thin(columns["forecast"], points // 2)
    quantiles = [name for name in columns if name.startswith("q_")]
    fan = subject.forecast.table(Columns(tuple(each for each in FAN if str(each) not in levels_of(columns))))[0]
    return {
        "journal_name": "pooled" if pooled else str(subject.index),
        "grid": series.grid.to_plain(whole=True),
        "horizon": len(columns["forecast"]),
        "notices": list(series.notices),
        "stretches": _stretches(subject.pipeline, len(columns["forecast"]), points // 15),
        "history": _curve(series.own_values, thin_history(series.own_values, 2 * points)),
        "forecast": _curve(columns["forecast"], steps, len(series)),
        "shifts": list(subject.pipeline.plan.annotations.shifts),
        "bands": _bands(columns, levels_of(columns), steps),
        "fan": _bands(fan, _levels(fan), steps),
        "quantiles": [
            {"probability": name.removeprefix("q_"), "values": rounded(columns[name][steps])} for name in few(quantiles)
        ],
        "parts": parts and parts_of(parts, steps),
        "scheme": scheme_words(subject.winner.plan.ensemble.recipes[0].scheme),
        "components": _components(subject.winner, points // 3),
        "members": [
            {"weight": weight, "pipeline": line, "lines": recipe_lines(recipe)}
            for recipe, line, weight in zip(ensemble.recipes, distinct_lines(ensemble.recipes), ensemble.weights)
        ],
        "trim": ensemble.trim,
        "search": findings and _search(findings),
        # A pooled search's folds are those of a sample of the series.
        "backtest": _backtest(subject.pipeline, findings, points) if findings and not pooled else None,
    }


def _bands(columns: Mapping[str, Floats], levels: Sequence[str], steps: Ints) -> list[Plain]:
    return [
        {"level": each, **{end: rounded(columns[f"{end}_{each}"][steps]) for end in ("lo", "hi")}} for each in levels
    ]


def _stretches(pipeline: Forecaster, horizon: int, most: int) -> list[Plain]:
    """What was treated as a shock, as ignored, as closed or as an event: how many of each, and the latest of them."""
    found = pipeline.plan.annotations.stretches(pipeline.series, pipeline.plan.inputs, horizon)
    return [{"kind": kind, "count": len(each), "spans": list(map(list, each[-most:]))} for kind, each in found.items()]


def _components(winner: Forecaster, points: int) -> list[Plain]:
    recipe, member, length = winner.plan.ensemble.recipes[0], winner.members[0], len(winner.series)
    components = []
    for index, (name, each) in enumerate(zip(decomposition_of(recipe.scheme).names, recipe.individuals)):
        takes_features = each.model not in MODELS or MODELS[each.model].takes_features
        component = {
            "name": name,
            **replace(each, adapter="").to_plain(),
            "feature_words": takes_features and feature_words(each.features),
        }
        if member.parts is not None:
            past, ahead = np.split(member.parts[index], [-len(member.forecast.point)])
            component["past"] = _thinned(past, points, length - len(past))
            component["forecast"] = _thinned(ahead, points // 2, length)
        components.append(component)
    return components


def _search(findings: Mapping[str, Any]) -> Plain:
    return {
        "error": _finite(findings["validation_error"]),
        "chances": {name: _finite(chance) for name, chance in findings["chances"].items()},
        "folds": len(findings["stops"]),
        "windows": findings["windows"],
        "leaderboard": [
            row | {"validation_error": _finite(row["validation_error"])} for row in findings["leaderboard"]
        ],
        **{name: findings[name] for name in ("generations", "coverage", "additions")},
    }


def _backtest(pipeline: Forecaster, findings: Mapping[str, Any], points: int) -> Plain:
    stops, forecasts = findings["stops"], findings["forecasts"]
    horizon, values = forecasts.shape[1], pipeline.series.values
    errors = np.abs(pipeline.plan.truth(pipeline.series, stops, horizon) - forecasts)
    known = np.isfinite(errors)
    with np.errstate(all="ignore"):
        by_step = np.where(known, errors, 0).sum(axis=0) / known.sum(axis=0)
    shown = list(zip(stops, forecasts))[-MAX_FOLDS:]
    first = max(shown[0][0] - horizon, 0)
    return {
        "horizon": horizon,
        "actual": _thinned(values[first:], points, first),
        "folds": [_thinned(forecast, max(points // len(shown), 8), stop) for stop, forecast in shown],
        "by_step": _thinned(by_step, points // 6, 1),
        "mean_error": _finite(errors[known].mean()) if known.any() else None,
    }
