"""This module makes a run folder or finds one to resume, and keeps other processes out of it."""

import contextlib
import itertools
import sys
from collections.abc import Callable, Collection, Iterator
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO

from tspo.errors import InputError
from tspo.storage.files import damaged, read_json, write_json, writing

FORMAT_VERSION = 3
HOME = Path("runs")
IDENTITY = "run.json"
JOURNAL = "journal.log"
LOCK = ".lock"
# An update keeps each forecast here.
FORECASTS = "forecasts"
# These parts of an identity are stored as digests, which would tell the user nothing, so messages name them so.
DIGESTS = {"data": "the data", "space": "the search space", "warm_start": "the recipes of --warm-start"}


@contextlib.contextmanager
def run_folder(
    out: Path | None, identity: dict[str, Any], resume: bool, notify: Callable[[str], None], kept: Collection[str] = ()
) -> Iterator[Path]:
    """Hold the folder of this run. `identity` is the data and the settings that a resumed run must share.

    The settings named in `kept` were not the user's choice, so a resumed run keeps its stored values for them.
    """
    chosen = {name: value for name, value in identity.items() if name not in kept}
    path = out or (_newest(chosen) if resume else None) or _new_folder()
    with writing(path):
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file. Give --out the name of a folder.")
        if not (path / LOCK).exists():
            _require_ours(path, resume)
        path.mkdir(parents=True, exist_ok=True)
        lock = (path / LOCK).open("ab")
    with lock:
        _lock(lock, path)
        _require_ours(path, resume)
        for draft in path.glob(".*.draft"):
            draft.unlink()
        if not (path / IDENTITY).exists():
            if resume:
                notify(f"There is no run with this data and these settings to resume; starting afresh in {path}.")
            write_json(path / IDENTITY, {"format_version": FORMAT_VERSION, "identity": identity})
        elif differences := _differences(path, chosen):
            raise InputError(
                f"The run in {path} cannot be resumed, because it differs in {' and '.join(differences)}. "
                "Repeat its command, or start a new run, which --warm-start can seed with this one."
            )
        elif (path / FORECASTS).exists():
            raise InputError(
                f"The run in {path} has been updated, and resuming its search would undo that. "
                "Start a new run, which --warm-start can seed with this one."
            )
        else:
            notify(f"Resuming the run in {path}.")
        yield path


@contextlib.contextmanager
def finished_run(path: Path) -> Iterator[None]:
    """Hold the folder of a run that has written its pipeline."""
    if not (path / "pipeline.pkl").is_file() or not (path / "summary.json").is_file():
        raise InputError(f"{path} is not the folder of a search. Give the one that `tspo search` named under Files.")
    with writing(path):
        lock = (path / LOCK).open("ab")
    with lock:
        _lock(lock, path)
        yield


def _require_ours(path: Path, resume: bool) -> None:
    if (path / IDENTITY).exists():
        if not resume:
            raise InputError(f"{path} already holds a run. Add --resume to go on with it, or choose another --out.")
    elif path.exists() and any(each.name != LOCK and each.suffix != ".draft" for each in path.iterdir()):
        raise InputError(f"{path} is not empty, and tspo overwrites nothing. Choose another --out.")


def stored_identity(path: Path) -> dict[str, Any]:
    """Version 1 lacks the settings that came later, which then count as None.

    From version 3 on, `pretrained` is a list if there are several models.
    """
    stored = read_json(path / IDENTITY, FORMAT_VERSION).get("identity")
    if not isinstance(stored, dict):
        raise damaged(path / IDENTITY)
    return stored


def _differences(path: Path, identity: dict[str, Any]) -> list[str]:
    stored = stored_identity(path)
    return [
        DIGESTS.get(name) or f"{name} ({stored.get(name)!r} then, {value!r} now)"
        for name, value in identity.items()
        if stored.get(name) != value
    ]


def _newest(identity: dict[str, Any]) -> Path | None:
    for file in sorted(HOME.glob(f"*/{IDENTITY}"), key=lambda each: each.stat().st_mtime_ns, reverse=True):
        with contextlib.suppress(InputError):
            if not _differences(file.parent, identity):
                return file.parent
    return None


def _new_folder() -> Path:
    stamp = f"{datetime.now():%Y-%m-%d-%H%M%S}"
    with writing(HOME):
        HOME.mkdir(exist_ok=True)
        for count in itertools.count(1):
            path = HOME / (stamp if count == 1 else f"{stamp}-{count}")
            with contextlib.suppress(FileExistsError):
                path.mkdir()
                break
    return path


def _lock(file: BinaryIO, path: Path) -> None:
    """Lock the folder. The system releases the lock when its process dies, so no lock is ever stale."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise InputError(f"Another tspo process is writing {path}. Wait for it, or choose another --out.") from None
    except (OSError, ImportError):
        # Some network file systems have no locks, and a run without one is better than none.
        return
