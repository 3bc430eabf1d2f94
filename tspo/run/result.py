"""A run's results as tables, a summary and the report's record."""

from collections import defaultdict
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from statistics import fmean
from typing import Any

import pandas as pd

from tspo.evolution.history import COLUMNS
from tspo.executors.clock import Clock
from tspo.features.constructed.grammar import phrase
from tspo.forecasting.borrowing import is_global
from tspo.forecasting.collection import CollectionForecaster, Structure
from tspo.forecasting.finishing import Forecast
from tspo.forecasting.forecaster import Forecaster
from tspo.forecasting.storage import library_versions
from tspo.pipeline.words import recipe_line
from tspo.pretrained.checkpoint import Checkpoint
from tspo.recipe import Recipe
from tspo.report.curves import Plain
from tspo.report.record import Panel, Subject, make_record, panels_of
from tspo.run.context import Tally
from tspo.run.explanation import Explanation
from tspo.run.search.answer import Answer
from tspo.run.search.findings import Findings
from tspo.run.settings import Request, SearchSettings

SUMMARY_VERSION = 1
LEADERBOARD_COLUMNS = ["name", "pipeline", "validation_error", "weight", "seconds", "winner"]


@dataclass
class RunState:
    """A run's results so far. `failed` goes by the id of the series, and the other tables by its index."""

    failed: dict[str, str]
    notices: list[str]
    structure: Structure
    answers: dict[int, Answer] = field(default_factory=dict)
    telescope_seconds: dict[int, float] = field(default_factory=dict)
    tally: Tally = field(default_factory=Tally)
    generations: int = 0
    checkpoints: list[Checkpoint] = field(default_factory=list)
    explanation: Explanation = field(default_factory=Explanation)
    holdout: dict[str, Any] | None = None


@dataclass(frozen=True, eq=False)
class RunResult:
    """`answers` go by the series' place among those that were read; `failed` says why the others have none."""

    forecast: pd.DataFrame
    leaderboard: pd.DataFrame
    pipeline: CollectionForecaster
    winner: CollectionForecaster
    summary: dict[str, Any]
    folder: Path | None
    answers: dict[int, Answer]
    failed: dict[str, str]
    settings: SearchSettings
    explanation: Explanation
    finished: list[Forecast]

    def panels(self) -> list[Panel]:
        return panels_of(self.pipeline.forecasters, self.forecast)

    def history(self) -> pd.DataFrame:
        """A pooled search's rows have no id of a series."""
        rows, searches = [], {id(each.findings): each for each in self.answers.values() if each.findings}
        for answer in searches.values():
            assert answer.findings is not None
            name = None if answer.findings.recipes else answer.pipeline.series.id
            rows += [row | {"unique_id": name, "parents": tuple(row["parents"])} for row in answer.findings.history]
        return pd.DataFrame(rows, columns=["unique_id", *COLUMNS] if self.pipeline.many else COLUMNS)

    def record(self, is_final: bool) -> Plain:
        """The final record serves the files, the terminal and a notebook, so it is made once."""
        return self._final_record if is_final else self._record(is_final=False)

    @cached_property
    def _final_record(self) -> Plain:
        return self._record(is_final=True)

    def _record(self, is_final: bool) -> Plain:
        subjects = [
            Subject(index, each.winner, vars(each.findings) if each.findings else None)
            for index, each in self.answers.items()
        ]
        made = self.pipeline, self.finished, self.forecast
        return make_record(subjects, *made, self.summary, self.failed, self.explanation.to_plain(), is_final)


def collected(request: Request, state: RunState, forecasters: list[Forecaster]) -> CollectionForecaster:
    search = request.search
    like = CollectionForecaster({}, (), search.columns, search.own, search.pretrained.device, state.structure)
    return like.with_fits(forecasters, request.data.collection)


def make_result(request: Request, state: RunState, status: str, clock: Clock, folder: Path | None) -> RunResult:
    many, answers, tally = request.data.collection.many, tuple(state.answers.values()), state.tally
    pipeline = collected(request, state, [each.pipeline for each in answers])
    winner = collected(request, state, [each.winner for each in answers])
    forecast = pipeline.table(finished := pipeline.forecasts())
    forecast.attrs["notices"] = list(dict.fromkeys([*state.notices, *forecast.attrs["notices"]]))
    searched = [each.findings for each in answers if each.findings]
    summary = {
        "format_version": SUMMARY_VERSION,
        "mode": "search" if searched else "telescope",
        "status": status,
        "generations": state.generations,
        "evaluations": tally.evaluations,
        "failed_evaluations": tally.failed,
        "reused_evaluations": tally.reused,
        "failures": dict(tally.failures),
        "failed_series": list(state.failed),
        "seconds": round(clock.elapsed, 2),
        "seconds_by_model": {model: round(seconds, 3) for model, seconds in sorted(tally.seconds.items())},
        "validation": None if many else _validation(answers[0]),
        **({"holdout": state.holdout} if state.holdout else {}),
        "pretrained": next(map(asdict, state.checkpoints), None),
        "pretrained_models": list(map(asdict, state.checkpoints)),
        **({"reconciliation": state.structure.hierarchy.method} if state.structure.hierarchy else {}),
        "evolved_weight": _evolved_weight(leaderboard := _leaderboard(answers, many), len(answers)),
        "constructed_features": _constructed_features(searched),
        "notices": list(forecast.attrs["notices"]),
        "settings": request.running.as_given,
        "versions": library_versions(),
    }
    rest = dict(state.answers), state.failed, request.search, state.explanation, finished
    return RunResult(forecast, leaderboard, pipeline, winner, summary, folder, *rest)


def _evolved_weight(leaderboard: pd.DataFrame, series: int) -> float:
    return float(leaderboard.loc[leaderboard["name"] == "evolved", "weight"].sum() / series)


def _constructed_features(searched: list[Findings]) -> list[dict[str, Any]]:
    """The features of the bred learners that earned a weight, with their mean worth to the series, the best first."""
    worths = defaultdict(list)
    for findings in searched:
        for feature, worth in findings.worths.items():
            worths[feature].append(worth)
    rows = [{"feature": name, "phrase": phrase(name), "worth": round(fmean(each), 4)} for name, each in worths.items()]
    return sorted(rows, key=lambda row: -row["worth"])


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


def _unsearched(recipe: Recipe) -> dict[str, Any]:
    return {
        "name": "global" if is_global(recipe) else "telescope",
        "pipeline": recipe_line(recipe),
        "weight": 1.0,
        "winner": True,
    }


def _leaderboard(answers: tuple[Answer, ...], many: bool) -> pd.DataFrame:
    rows = []
    for answer in answers:
        ensemble, findings = answer.pipeline.plan.ensemble, answer.findings
        own = findings.leaderboard if findings else [_unsearched(ensemble.recipes[0])]
        if findings and findings.recipes:
            # In a pooled search each series has weights and errors of its own.
            weights = dict(zip(ensemble.recipes, ensemble.weights))
            own = [
                row
                | {
                    "validation_error": answer.errors.get(each),
                    "weight": each and weights.get(answer.pipeline.plan.suited(each), 0.0),
                }
                for row, each in zip(own, findings.recipes)
            ]
        rows += [{"unique_id": answer.pipeline.series.id, **row} for row in own]
    return pd.DataFrame(rows, columns=["unique_id", *LEADERBOARD_COLUMNS] if many else LEADERBOARD_COLUMNS)
