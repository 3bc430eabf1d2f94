"""A Dask worker runs each task through this module."""

import contextlib
import math
import pickle
import queue
import threading
import time
from dataclasses import replace
from typing import Any

from tspo.executors.base import IMPORTING, Outcome, attempt_beside_imports, late
from tspo.executors.notes import Message, Note, Step, channel

# Notes go through the scheduler, so they are collected for this long.
NOTE_SECONDS = 5.0
# A cancelled task gives its Dask thread back within this time.
POLL_SECONDS = 0.5
# A worker keeps the unpickled jobs and their caches for only this many searches, which bounds its memory.
KEPT_SEARCHES = 4
_idle_jobs: dict[str, list[Any]] = {}


class _Abandoned(BaseException):
    """This ends a task that nobody waits for, as soon as it next sends a message."""


def run_remotely(
    pickled: bytes, data: bytes, search: str, key: bytes, limit: float | None
) -> tuple[list[bytes], Outcome]:
    """Run a task, and return its outcome with the notes that were not yet sent to the topic `search`.

    The task runs in a thread of its own, so that Dask gets its thread back if the task is late or cancelled.
    """
    with IMPORTING:
        idle = _idle_jobs[search] = _idle_jobs.pop(search, [])
        for old in list(_idle_jobs)[:-KEPT_SEARCHES]:
            del _idle_jobs[old]
        job, task = idle.pop() if idle else pickle.loads(data), pickle.loads(pickled)
    messages: queue.Queue[Message | Outcome] = queue.Queue()
    is_abandoned = threading.Event()

    def send(message: Message) -> None:
        if is_abandoned.is_set():
            raise _Abandoned
        messages.put(message)

    def work() -> None:
        channel.set(send)
        with contextlib.suppress(_Abandoned):
            messages.put(attempt_beside_imports(task, job, lambda: send(Step(None, limit))))
        idle.append(job)

    threading.Thread(target=work, daemon=True).start()
    try:
        return _watch(messages, search, key.decode())
    finally:
        is_abandoned.set()


def _watch(messages: "queue.Queue[Message | Outcome]", search: str, key: str) -> tuple[list[bytes], Outcome]:
    from distributed import get_worker

    worker, step, notes = get_worker(), Step(), list[bytes]()
    since = sent = time.monotonic()
    while getattr(worker.state.tasks.get(key), "state", None) != "cancelled":
        left = since + (math.inf if step.limit is None else step.limit) - time.monotonic()
        try:
            message = messages.get(timeout=min(max(left, 0), POLL_SECONDS))
        except queue.Empty:
            if left <= 0:
                break
        else:
            if isinstance(message, Outcome):
                return notes, message
            if isinstance(message, Note):
                notes.append(message.content)
            else:
                step, since = message, time.monotonic()
        if notes and time.monotonic() - sent > NOTE_SECONDS:
            worker.log_event(search, (key, notes))
            notes, sent = [], time.monotonic()
    return notes, replace(late(step.limit or 0.0), step=step.label)
