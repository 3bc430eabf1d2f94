"""A run folder as a record, with what the journal adds while the run is unfinished."""

from collections import Counter
from pathlib import Path

from tspo.errors import InputError
from tspo.report.record import FORMAT_VERSION, RECORD, Plain
from tspo.storage.files import read_json
from tspo.storage.folder import IDENTITY, JOURNAL
from tspo.storage.journal import read_journal


def read_record(folder: Path) -> Plain | None:
    """None if the run has no forecast yet."""
    if (folder / RECORD).exists():
        record = read_json(folder / RECORD, FORMAT_VERSION)
        return record if record["is_final"] or not (folder / JOURNAL).exists() else _with_journal(record, folder)
    if not (folder / IDENTITY).exists():
        raise InputError(f"{folder} is not a run folder. Give the folder that tspo search wrote, such as runs/NAME.")
    if (folder / "summary.json").exists():
        raise InputError(f"{folder} has lost its {RECORD}. Repeat the search's command with --resume to write it anew.")
    return None


def _with_journal(record: Plain, folder: Path) -> Plain:
    logs: dict[str, list[Plain]] = {}
    seconds: dict[str, float] = {}
    has_failed: Counter[str] = Counter()
    for key, entry in read_journal(folder / JOURNAL, "").items():
        if key.startswith("generation/"):
            logs.setdefault(key.split("/")[1], []).append(entry)
        elif key.startswith("evaluation/") and "seconds" in entry:
            seconds[entry["model"]] = seconds.get(entry["model"], 0.0) + entry["seconds"]
            has_failed[key.rpartition("/")[0]] += "error" in entry
    # A run that was resumed with much more time has logged its generations again, under a longer name.
    logs = {name.partition(".")[0]: log for name, log in logs.items()}
    return record | {
        "generations": max(map(len, logs.values()), default=1) - 1,
        "evaluations": len(has_failed),
        "failed_evaluations": has_failed.total(),
        "seconds_by_model": seconds,
        "details": [each | {"journalled": logs.get(each["journal_name"], [])} for each in record["details"]],
    }
