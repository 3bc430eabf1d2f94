"""The life of one worker process."""

import contextlib
import ctypes
import os
import pickle
import signal
import sys
import threading
import time
from typing import Any

from tspo.runtime.executor import attempt

# A worker without a job waits this long for the next search, which then need not import the libraries again.
IDLE_SECONDS = 20.0
PR_SET_PDEATHSIG = 1


def serve(connection: Any, parent: int) -> None:
    """Answer ("job", path, data), ("task", task) and ("rest",) until the parent goes."""
    _die_with(parent)
    # Ctrl-C and SIGTERM may reach the whole process group. The parent decides what becomes of its workers.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    with contextlib.suppress(ImportError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    nowhere = os.open(os.devnull, os.O_WRONLY)
    for stream in (1, 2):
        os.dup2(nowhere, stream)
    job = None
    with contextlib.suppress(EOFError, OSError):
        while job is not None or connection.poll(IDLE_SECONDS):
            kind, *content = connection.recv()
            if kind == "task":
                connection.send(attempt(content[0], job, lambda: connection.send(None)))
            elif kind == "job":
                sys.path[:] = content[0]
                job = pickle.loads(content[1])
            else:
                job = None


def _die_with(parent: int) -> None:
    if sys.platform == "linux":
        # The kernel does it, so it works even while native code holds the interpreter.
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    # On Windows the parent's id never changes, and the closed pipe ends the worker instead.
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
