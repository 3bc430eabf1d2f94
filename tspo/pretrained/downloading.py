"""A download runs in a worker process, which can be killed at any moment. The worker's program is `hub`."""

import contextlib
import json
import os
import re
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Generator
from dataclasses import dataclass
from pathlib import Path

from tspo.pretrained.checkpoint import Unavailable
from tspo.progress import Progress

COMMIT = re.compile(r"[0-9a-f]{40}")
# The worker is checked this often, so that a deadline or Ctrl-C seems to act at once.
POLL_SECONDS = 0.05
# A hub that sends nothing of use for this long counts as unreachable. It allows one retry after a time-out of 10 s.
SILENCE_SECONDS = 15.0
# Waiting for the disk, or for another process that downloads the same model, may take much longer.
STUCK_SECONDS = 900.0
# The hub's Xet protocol cannot resume a file, and a progress bar would get between the worker's reports.
HUB_SETTINGS = {"HF_HUB_DISABLE_XET": "1", "HF_HUB_DISABLE_PROGRESS_BARS": "1"}


@dataclass
class Report:
    """The worker prints its state as lines of JSON with these keys. The last line has a `commit` or an `error`."""

    awaits_hub: bool = False
    answers: int = 0
    bytes_done: int = 0
    # The total is None until the weights are found, and 0 if the server does not give their size.
    bytes_total: int | None = None
    commit: str = ""
    error: str = ""


def unreachable(name: str, cause: str) -> Unavailable:
    return Unavailable(
        f"Cannot download {name}: {cause}. Check the network and try again, or name a folder that holds the model."
    )


def download(name: str, revision: str | None, root: Path, stop: Callable[[], bool], progress: Progress) -> str:
    """Fetch the revision, or the main branch, into the model's folder of the cache, and return its commit."""
    stopped = Unavailable(
        f"The download of {name} was stopped before its end. Run again, or allow more time: it resumes."
    )
    if stop():
        raise stopped
    last, changed = Report(), time.monotonic()
    with contextlib.closing(_reports(name, revision or "main", root)) as reports:
        for report in reports:
            if (total := report.bytes_total) is not None:
                size = f"{total / 1e6:.0f} MB" if total else "unknown size"
                if last.bytes_total is None:
                    progress.say(f"Downloading {name} ({size}) to {root.parent}, once.")
                share = min(report.bytes_done / total, 1.0) if total else 0.0
                progress.update(f"downloading {name}: {report.bytes_done / 1e6:.0f} MB of {size}", share)
            if report.commit:
                return report.commit
            if report.error:
                raise Unavailable(report.error)
            if stop():
                break
            if report != last:
                last, changed = report, time.monotonic()
            elif report.awaits_hub and time.monotonic() - changed > SILENCE_SECONDS:
                raise unreachable(name, f"the hub has sent nothing of use for {SILENCE_SECONDS:g} s")
            elif time.monotonic() - changed > STUCK_SECONDS:
                raise Unavailable(
                    f"The download to {root} is stuck. End any other run that downloads it, and try again."
                )
    raise stopped


def _reports(name: str, revision: str, root: Path) -> Generator[Report, None, None]:
    """Start a worker, and yield its latest report at short intervals. Closing the generator kills the worker."""
    try:
        # Unlike multiprocessing, subprocess may be used by a daemonic process.
        worker = subprocess.Popen(
            [sys.executable, "-P", "-m", "tspo.pretrained.hub", name, revision, str(root)],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))} | HUB_SETTINGS,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            # These keep a terminal's Ctrl-C from the worker, on POSIX and on Windows.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError as error:
        raise Unavailable(f"Cannot start a process to download {name} ({error}). Try again.") from None
    latest, last_words = Report(), ""

    def read() -> None:
        nonlocal latest, last_words
        for line in worker.stdout or ():
            try:
                latest = Report(**json.loads(line))
            except (ValueError, TypeError):
                last_words = f"({line.decode(errors='replace').strip()})"

    # Windows cannot read a pipe with a time-out, so a thread reads it.
    reader = threading.Thread(target=read, daemon=True)
    reader.start()
    with worker:
        try:
            while reader.is_alive():
                reader.join(POLL_SECONDS)
                yield latest
            yield latest
            raise unreachable(name, f"its process ended with exit code {worker.wait()} {last_words}".strip())
        finally:
            worker.kill()
            reader.join(1.0)
