"""This module reads a run folder's record, and adds what the journal knows while the run is unfinished."""

from collections import Counter, defaultdict
from pathlib import Path

from tspo.errors import InputError
from tspo.report.curves import Plain
from tspo.report.record import FORMAT_VERSION, RECORD
from tspo.report.upgrading import upgraded
from tspo.storage.files import read_json
from tspo.storage.folder import IDENTITY, JOURNAL
from tspo.storage.journal import read_journal


def read_record(folder: Path) -> Plain | None:
    """Return the folder's record, or None if the run has no forecast yet."""
    if (folder / RECORD).exists():
        record = upgraded(read_json(folder / RECORD, FORMAT_VERSION))
        return record if record["is_final"] or not (folder / JOURNAL).exists() else _with_journal(record, folder)
    if not (folder / IDENTITY).exists():
        raise InputError(f"{folder} is not a run folder. Give the folder that tspo search wrote, such as runs/NAME.")
    if (folder / "summary.json").exists():
        raise InputError(f"{folder} has lost its {RECORD}. Repeat the search's command with --resume to write it anew.")
    return None


def _with_journal(record: Plain, folder: Path) -> Plain:
    logs: dict[str, list[Plain]] = {}
    seconds: dict[str, float] = defaultdict(float)
    failures: Counter[str] = Counter()
    for key, entry in read_journal(folder / JOURNAL, "").items():
        if key.startswith("generation/"):
            logs.setdefault(key.split("/")[1], []).append(entry)
        elif key.startswith("evaluation/") and "seconds" in entry:
            seconds[entry["model"]] += entry["seconds"]
            failures[key.rpartition("/")[0]] += 1 if "error" in entry else 0
    # A run that was resumed with much more time has logged its generations again, under a longer name.
    logs = {name.partition(".")[0]: log for name, log in logs.items()}
    return record | {
        "generations": max(map(len, logs.values()), default=1) - 1,
        "evaluations": len(failures),
        "failed_evaluations": failures.total(),
        "seconds_by_model": seconds,
        "workings": [each | {"journalled": logs.get(each["journal_name"], [])} for each in record["workings"]],
    }
