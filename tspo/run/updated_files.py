"""The files of a run folder after an update."""

import itertools
import re
from pathlib import Path
from typing import Any

from tspo.forecasting import storage
from tspo.forecasting.collection import CollectionForecaster
from tspo.forecasting.track import BOUNDS, OVERRIDDEN, POINT, Track
from tspo.operating.alarms import is_search_due
from tspo.operating.updating import alarms_of, rows_of, scores_of
from tspo.report.record import FORMAT_VERSION, RECORD, updated_record, write_record
from tspo.run.explanation import FORMAT_VERSION as EXPLANATION_VERSION
from tspo.run.export import EXPLANATION, SUMMARY, write_report
from tspo.run.result import SUMMARY_VERSION
from tspo.storage.files import read_bytes, read_json, write_json, write_whole, writing
from tspo.storage.folder import FORECASTS
from tspo.storage.together import replace_together
from tspo.writing import defused, to_csv

NO_PARTS = "An update does not explain its forecast. `tspo forecast --pipeline RUN --explain` does."


def write_update(
    folder: Path, before: CollectionForecaster, after: CollectionForecaster, notices: list[str]
) -> dict[str, Any]:
    """Write the updated pipeline's files, and return its summary. Nothing is written unless all can be."""
    forecasts = after.forecasts()
    text, said = to_csv(table := after.table(forecasts), after.series)
    summary, scores, alarms = read_json(folder / SUMMARY, SUMMARY_VERSION), scores_of(after), alarms_of(after)
    status = {
        "updates": summary.get("update", {}).get("updates", 0) + 1,
        "first_step": _first_step(after),
        "alarms": [{"unique_id": name, "reason": reason} for name, reason in alarms.items()],
        "is_search_due": is_search_due(len(alarms), len(after.forecasters)),
        "overall": rows_of(scores_of(after, by_series=False)),
    }
    failed = [each.series.id for each in after.resting]
    summary |= {"update": status, "failed_series": failed}
    summary["notices"] = list(dict.fromkeys([*notices, *table.attrs["notices"], *said]))
    level = f"{after.columns.levels[0]:g}" if after.columns.levels else None
    past = [_past_forecasts(each.track, level) for each in after.forecasters]
    track = status | {"scores": rows_of(scores), "forecasts": past}
    record = updated_record(read_json(folder / RECORD, FORMAT_VERSION), after, forecasts, table, summary, track)

    def write(place: Path) -> None:
        if not (place / FORECASTS / f"{_name(before)}.csv").exists():
            _keep(place, before, read_bytes(place / "forecast.csv"))
        _keep(place, after, text.encode(errors="backslashreplace"))
        write_whole(place / "forecast.csv", text)
        write_whole(place / "scores.csv", defused(scores)[0])
        if (place / EXPLANATION).exists():
            explanation = read_json(place / EXPLANATION, EXPLANATION_VERSION)
            write_json(place / EXPLANATION, explanation | {"parts": None, "parts_reason": NO_PARTS}, is_indented=False)
        write_record(place, record)
        write_report(place, record, summary["notices"])
        write_json(place / SUMMARY, summary)
        storage.save(after, place / "pipeline.json")
        storage.save(after, place / "pipeline.pkl")

    with writing(folder):
        replace_together(folder, write, "pipeline.pkl")
    return summary


def _first_step(pipeline: CollectionForecaster) -> str:
    ends = {(each.grid, len(each)) for each in pipeline.series}
    return max((grid.labels(end, end + 1)[0] for grid, end in ends), key=lambda label: (len(label), label))


def _name(pipeline: CollectionForecaster) -> str:
    return re.sub(r"[^\w.+-]", "", _first_step(pipeline))


def _keep(folder: Path, pipeline: CollectionForecaster, text: bytes) -> None:
    """A kept forecast is named after its first step. One that was made anew for the same steps gets a number too."""
    (folder / FORECASTS).mkdir(exist_ok=True)
    name = _name(pipeline)
    paths = (folder / FORECASTS / (f"{name}.csv" if at == 1 else f"{name}_{at}.csv") for at in itertools.count(1))
    latest = None
    while (path := next(paths)).exists():
        latest = path
    if latest is None or read_bytes(latest) != text:
        write_whole(path, text)


def _past_forecasts(track: Track | None, level: str | None) -> dict[str, Any] | None:
    """Give what the report draws of a track: its forecasts, with their narrowest interval."""
    if track is None or not len(track.stops):
        return None
    low, high = (track.made[..., BOUNDS + side] if level else None for side in (0, 1))
    overridden = track.made[..., OVERRIDDEN] if track.has_overrides else None
    point = track.made[..., POINT]
    return {"stops": track.stops, "point": point, "low": low, "high": high, "level": level, "overridden": overridden}
