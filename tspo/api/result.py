"""What a search hands back."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from tspo.api.request import Request
from tspo.evolution.conduct import Answer
from tspo.evolution.evaluator import Tally
from tspo.pipeline.pipeline import Pipeline, pipeline_of
from tspo.pipeline.storage import library_versions
from tspo.pipeline.words import recipe_line
from tspo.pretrained.checkpoint import Checkpoint
from tspo.report.record import Panel, Plain, Subject, make_record, panels_of
from tspo.runtime.clock import Clock

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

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
    checkpoint: Checkpoint | None = None


@dataclass(frozen=True, eq=False, repr=False)
class SearchResult:
    """`pipeline` made `forecast`; `winner` is the best single pipeline. `summary` is what summary.json holds."""

    forecast: pd.DataFrame
    leaderboard: pd.DataFrame
    pipeline: Pipeline
    winner: Pipeline
    summary: dict[str, Any]
    folder: Path | None
    _answers: tuple[Answer, ...] = ()
    # Each answer's place among the series that were read, and why the others have none.
    _indexes: tuple[int, ...] = ()
    _failed: dict[str, str] = field(default_factory=dict)

    def plot(self, id: str | int | Iterable[str | int] | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """Recent history, forecast and intervals, as a matplotlib figure: notebooks show it, and `savefig` writes it.

        Of many series it draws those with this `id` or these, else the nine least certain. `ax` is where to draw one.
        """
        from tspo.api.plotting import plot

        ids = id if isinstance(id, Iterable) and not isinstance(id, str) else [id]
        return plot(self._panels(), None if id is None else list(map(str, ids)), ax)

    def _repr_html_(self) -> str:
        from tspo.api.plotting import image
        from tspo.report.page import notebook_card

        return notebook_card(self._record(is_final=True), image(self.plot(), "png"))

    def _panels(self) -> list[Panel]:
        return panels_of([each.pipeline.series for each in self._answers], self.forecast)

    def _record(self, is_final: bool) -> Plain:
        subjects = [
            Subject(index, answer.pipeline, answer.winner, columns, vars(answer.findings) if answer.findings else None)
            for index, answer, (_, columns) in zip(self._indexes, self._answers, self._panels())
        ]
        return make_record(subjects, self._failed, self.summary, "unique_id" in self.forecast, is_final)

    def __repr__(self) -> str:
        summary = self.summary
        return f"<tspo.SearchResult: {summary['mode']}, {summary['evaluations']} evaluations, {summary['seconds']} s>"


def make_result(request: Request, harvest: Harvest, status: str, clock: Clock, folder: Path | None) -> SearchResult:
    many, answers, tally = request.data.collection.many, tuple(harvest.answers.values()), harvest.tally
    shared = many, request.columns, request.own, request.pretrained.device
    pipeline = pipeline_of([each.pipeline for each in answers], *shared)
    winner = pipeline_of([each.winner for each in answers], *shared)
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
        "pretrained": harvest.checkpoint and asdict(harvest.checkpoint),
        "notices": list(forecast.attrs["notices"]),
        "settings": request.settings,
        "versions": library_versions(),
    }
    leaderboard, indexes = _leaderboard(answers, many), tuple(harvest.answers)
    return SearchResult(forecast, leaderboard, pipeline, winner, summary, folder, answers, indexes, harvest.failed)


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
