"""This module reads many series from files and folders, and runs tasks on them with a progress bar."""

import contextlib
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from tspo.errors import InputError
from tspo.executors.base import Executor, Outcome, T
from tspo.executors.pool import Pool
from tspo.forecasting.dataset import Dataset
from tspo.progress import Progress
from tspo.series import Collection, TimeSeries
from tspo.storage.files import reading
from tspo.storage.inputs import refuse_overwriting, sources_of

# A worker may use this many megabytes, as in a search, so that one runaway method cannot exhaust the machine.
MEMORY_LIMIT = 4_000


@dataclass(frozen=True)
class Entry:
    """An entry is one series under a unique name. `data` holds it alone, with what the user has said about it."""

    name: str
    data: Dataset

    @property
    def series(self) -> TimeSeries:
        return self.data.collection.series[0]


def read_entries(sources: Any, read: Callable[[Any], Dataset], progress: Progress) -> list[Entry]:
    """Read the series of a folder, of several paths, or of one source. What cannot be read gets a notice."""
    listed, entries, failures = _listed(sources), dict[str, Entry](), list[str]()
    for source in listed:
        label = str(source) if isinstance(source, str | PathLike) else ""
        try:
            data = read(source)
        except InputError as error:
            if len(listed) == 1:
                raise
            failures.append(f"{label}: {error}")
            continue
        collection, prefix = data.collection, label if len(listed) > 1 else ""
        failures += [f"{_joined(prefix, name)}: {reason}" for name, reason in collection.failed.items()]
        for notice in collection.notices:
            progress.notice(_joined(prefix, notice))
        for series in collection.series:
            name = _joined(prefix, series.id or "") or label or series.name
            entries[name] = Entry(name, replace(data, collection=Collection((series,))))
            for notice in series.notices:
                progress.notice(f"{name}: {notice}")
    if not entries:
        raise InputError(f"None of the {len(listed)} files can be read. {failures[0]}")
    for failure in failures:
        progress.notice(f"Left out {failure}")
    return list(entries.values())


def _joined(first: str, second: str) -> str:
    return ": ".join(filter(None, (first, second)))


def _listed(sources: Any) -> list[Any]:
    given = list(sources) if isinstance(sources, list | tuple) else [sources]
    if not given or not all(isinstance(each, str | PathLike) for each in given):
        return [sources]
    files: list[Any] = []
    for source in given:
        with reading(Path(source)):
            inside = sorted(Path(source).iterdir()) if Path(source).is_dir() else None
        found = [source] if inside is None else [each for each in inside if each.is_file() and each.name[0] != "."]
        if not found:
            raise InputError(f"The folder {source} has no files. Name the folder that holds the series itself.")
        files += found
    return list({Path(each): each for each in files}.values())


def check_out(out: str | PathLike[str], sources: Any, options: Mapping[str, Any], *others: Any) -> Path:
    """Check --out before the work starts, so that neither the result nor an input file can be lost at its end."""
    path = Path(out)
    if path.is_dir() or not path.resolve().parent.is_dir():
        raise InputError(f"--out must name a file in a folder that exists; got {path}.")
    refuse_overwriting([path], sources_of(None, options, *_listed(sources), *others))
    return path


def run_tasks(
    tasks: Sequence[T], jobs: int, what: str, progress: Progress, limit: float | None = None
) -> Iterator[tuple[T, Outcome]]:
    """Yield each task with its outcome as it finishes. They run in workers if there are several jobs or a `limit`."""
    executor = Pool(None, jobs, MEMORY_LIMIT) if jobs > 1 or limit is not None else Executor(None)
    started = time.monotonic()
    progress.update(f"0 of {len(tasks)} {what}", 0, milestone=True)
    with contextlib.closing(executor):
        for done, finished in enumerate(executor.run(tasks, limit=limit), 1):
            left = (time.monotonic() - started) * (len(tasks) - done) / done
            progress.update(f"{done} of {len(tasks)} {what}", done / len(tasks), left)
            yield finished
