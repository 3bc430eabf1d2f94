"""What a search hands back."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from tspo.api.request import Request
from tspo.evolution.conduct import Answer
from tspo.evolution.evaluator import Tally
from tspo.pipeline.pipeline import Pipeline, pipeline_of
from tspo.pipeline.storage import library_versions
from tspo.pipeline.words import recipe_line
from tspo.runtime.clock import Clock

SUMMARY_VERSION = 1
LEADERBOARD_COLUMNS = ["name", "pipeline", "validation_error", "weight", "seconds", "winner"]


@dataclass
class Harvest:
    """A run's results so far. `answers` go by the index of the series, and `failed` by its id."""

    answers: dict[int, Answer]
    failed: dict[str, str]
    tally: Tally
    notices: list[str]
    generations: int = 0


@dataclass(frozen=True, eq=False, repr=False)
class SearchResult:
    """`pipeline` made `forecast`; `winner` is the best single pipeline. `summary` is what summary.json holds."""

    forecast: pd.DataFrame
    leaderboard: pd.DataFrame
    pipeline: Pipeline
    winner: Pipeline
    summary: dict[str, Any]
    folder: Path | None
    _answers: tuple[Answer, ...] = field(default=())

    def __repr__(self) -> str:
        summary = self.summary
        return f"<tspo.SearchResult: {summary['mode']}, {summary['evaluations']} evaluations, {summary['seconds']} s>"


def make_result(request: Request, harvest: Harvest, status: str, clock: Clock, folder: Path | None) -> SearchResult:
    many, answers, tally = request.data.collection.many, tuple(harvest.answers.values()), harvest.tally
    pipeline = pipeline_of([each.pipeline for each in answers], many, request.levels, request.own)
    winner = pipeline_of([each.winner for each in answers], many, request.levels, request.own)
    forecast = pipeline.predict()
    forecast.attrs["notices"] = list(dict.fromkeys([*harvest.notices, *forecast.attrs["notices"]]))
    searched = [each.findings for each in answers if each.findings]
    summary = {
        "format_version": SUMMARY_VERSION,
        "mode": "search" if searched else "telescope",
        "status": status,
        "generations": harvest.generations,
        "evaluations": tally.evaluations,
        "failed_evaluations": tally.failed,
        "reused_evaluations": tally.reused,
        "failures": dict(tally.failures),
        "failed_series": list(harvest.failed),
        "seconds": round(clock.elapsed, 2),
        "seconds_by_model": {model: round(seconds, 3) for model, seconds in sorted(tally.seconds.items())},
        "validation": None if many else _validation(answers[0]),
        "notices": list(forecast.attrs["notices"]),
        "settings": request.settings,
        "versions": library_versions(),
    }
    return SearchResult(forecast, _leaderboard(answers, many), pipeline, winner, summary, folder, answers)


def _validation(answer: Answer) -> dict[str, Any] | None:
    if (findings := answer.findings) is None:
        return None
    return {
        "metric": findings.metric,
        "folds": len(findings.stops),
        "independent_windows": round(findings.windows, 1),
        "error": findings.validation_error,
        "expected_error": findings.expected_error,
        "winner_error": findings.winner_error,
        "reference_errors": findings.reference_errors,
        "chance_to_beat": findings.chances,
    }


def _leaderboard(answers: tuple[Answer, ...], many: bool) -> pd.DataFrame:
    rows = []
    for answer in answers:
        line = recipe_line(answer.pipeline.plan.ensemble.recipes[0])
        alone = [{"name": "telescope", "pipeline": line, "weight": 1.0, "winner": True}]
        rows += [
            {"unique_id": answer.pipeline.series.id, **row}
            for row in (answer.findings.leaderboard if answer.findings else alone)
        ]
    return pd.DataFrame(rows, columns=["unique_id"] * many + LEADERBOARD_COLUMNS)
