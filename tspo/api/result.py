"""What a search hands back."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from tspo.api.pipeline import Pipeline
from tspo.explaining.importance import importance_table
from tspo.run.explanation import measure_importance
from tspo.run.result import RunResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class SearchResult:
    """`pipeline` made `forecast`; `winner` is the best single pipeline. `summary` is what summary.json holds."""

    forecast: pd.DataFrame
    leaderboard: pd.DataFrame
    pipeline: Pipeline
    winner: Pipeline
    summary: dict[str, Any]
    folder: Path | None
    _run: RunResult

    @cached_property
    def importance(self) -> pd.DataFrame:
        """For each covariate, holiday and event: the validation `error` without it, and its `rise` with an interval.

        Unless the run has written it to its folder, it is measured when you first ask.
        """
        if self._run.explanation.importance is not None:
            return importance_table(self._run.explanation.importance)
        return measure_importance(self._run.pipeline, self._run.settings)

    @cached_property
    def history(self) -> pd.DataFrame:
        """A row for each evaluation: its `id`, `generation`, `parents`, `change`, `pipeline` and `validation_error`.

        `folds` is "breeding" for constructed features, which are scored on earlier folds than the "search".
        """
        return self._run.history()

    def plot(self, id: str | int | Iterable[str | int] | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """Recent history, forecast and intervals, as a matplotlib figure: notebooks show it, and `savefig` writes it.

        Of many series it draws those with this `id` or these, else the nine least certain. `ax` is where to draw one.
        """
        from tspo.report.plotting import plot

        ids = id if isinstance(id, Iterable) and not isinstance(id, str) else [id]
        return plot(self._run.panels(), None if id is None else list(map(str, ids)), ax)

    def _repr_html_(self) -> str:
        from tspo.report.page import notebook_card
        from tspo.report.plotting import image

        return notebook_card(self._run.record(is_final=True), image(self.plot(), "png"))

    def __repr__(self) -> str:
        summary = self.summary
        return f"<tspo.SearchResult: {summary['mode']}, {summary['evaluations']} evaluations, {summary['seconds']} s>"


def search_result(run: RunResult) -> SearchResult:
    pipeline, winner = Pipeline(run.pipeline), Pipeline(run.winner)
    return SearchResult(run.forecast, run.leaderboard, pipeline, winner, run.summary, run.folder, run)
