"""A result as the files of a run folder."""

from pathlib import Path
from typing import Any

from tspo.errors import InputError
from tspo.forecasting import storage
from tspo.report.record import RECORD, write_record
from tspo.run.result import RunResult
from tspo.storage.files import write_json, write_whole
from tspo.writing import defused, to_csv

SUMMARY = "summary.json"
EXPLANATION = "explanation.json"
FILES = (
    "forecast.csv", "leaderboard.csv", "pipeline.pkl", "pipeline.json", "winner.pkl", "winner.json", RECORD, SUMMARY,
    EXPLANATION, "report.html",
)  # fmt: skip


def export(result: RunResult, folder: Path, is_final: bool) -> None:
    """The summary vouches for the files before it. Only the page comes later, since `tspo report` can make it anew."""
    text, notices = to_csv(result.forecast, result.pipeline.series)
    if is_final:
        result.summary["notices"] += notices
    write_whole(folder / "forecast.csv", text)
    write_whole(folder / "leaderboard.csv", defused(result.leaderboard)[0])
    for name, pipeline in (("pipeline", result.pipeline), ("winner", result.winner)):
        storage.save(pipeline, folder / f"{name}.pkl")
        storage.save(pipeline, folder / f"{name}.json")
    write_json(folder / EXPLANATION, result.explanation.to_plain(), is_indented=False)
    write_record(folder, record := result.record(is_final))
    write_json(folder / SUMMARY, result.summary)
    if is_final:
        write_report(folder, record, result.summary["notices"])


def write_report(folder: Path, record: dict[str, Any], notices: list[str]) -> None:
    from tspo.report.page import write_page

    try:
        write_page(folder, record)
    except InputError as error:
        # Hours of search do not end in an error for the sake of a page.
        notices.append(f"There is no new report.html; `tspo report` tries again. {error}")
