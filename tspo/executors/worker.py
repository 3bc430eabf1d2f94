"""This is the program that a local worker process runs."""

import contextlib
import ctypes
import os
import pickle
import signal
import sys
import threading
import time
from typing import Any

from tspo.executors.base import Outcome, attempt, find_broken, one_line
from tspo.executors.notes import channel

# A worker without a job waits this long for the next search, which then need not import the libraries again.
IDLE_SECONDS = 20.0
PR_SET_PDEATHSIG = 1
# These signals may reach the whole process group, but the parent decides what becomes of its workers.
PARENTS_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def serve(connection: Any, parent: int) -> None:
    """Answer ("job", path, data), ("load", modules), ("task", task) and ("release",) until the parent goes."""
    _die_with(parent)
    _withdraw(connection)
    job, has_job = None, False
    channel.set(connection.send)
    with contextlib.suppress(EOFError, OSError):
        while has_job or connection.poll(IDLE_SECONDS):
            kind, *content = connection.recv()
            if kind == "task":
                connection.send(attempt(content[0], job, lambda: connection.send(None)))
            elif kind == "job":
                sys.path[:], has_job = content[0], True
                try:
                    job = pickle.loads(content[1])
                except Exception as error:  # noqa: BLE001
                    # The parent reads this in answer to its first task, and ends the worker.
                    connection.send(Outcome(error=one_line(error), killed=True))
            elif kind == "load":
                # The task that needs a broken library reports it.
                find_broken(content[0])
            else:
                job, has_job = None, False


def _withdraw(connection: Any) -> None:
    """Leave the terminal and its signals to the parent, and leave no core dump."""
    for number in PARENTS_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    if os.name == "posix":
        signal.pthread_sigmask(signal.SIG_UNBLOCK, PARENTS_SIGNALS)
        # A program that a model starts would hold the pipe open, and so hide a crash.
        os.set_inheritable(connection.fileno(), False)
    with contextlib.suppress(ImportError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    nowhere = os.open(os.devnull, os.O_RDWR)
    for stream in {0, 1, 2} - {connection.fileno()}:
        os.dup2(nowhere, stream)
    # Python's streams for a Windows console raise once their descriptors lead elsewhere.
    sys.stdout = sys.stderr = os.fdopen(nowhere, "w", encoding="utf-8", errors="replace", closefd=False)


def _die_with(parent: int) -> None:
    if sys.platform == "linux":
        # The kernel sends this signal, so it works even while native code holds the interpreter.
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    # On Windows the parent's id never changes, and the closed pipe ends the worker instead.
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
