"""The parent process starts, keeps and kills its workers here."""

import contextlib
import math
import multiprocessing.resource_tracker
import multiprocessing.util
import os
import signal
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tspo.errors import InputError
from tspo.executors.notes import Step
from tspo.executors.worker import IDLE_SECONDS, PARENTS_SIGNALS, serve

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
# These variables say where pretrained models are stored and run, so a worker is reused only if they are unchanged.
MODEL_VARIABLES = ("HF_", "CUDA_")
KILL = getattr(signal, "SIGKILL", signal.SIGTERM)


def has_idle_core() -> bool:
    """Return whether a core will be free while this process waits. If the system does not tell, assume so."""
    with contextlib.suppress(OSError, IndexError, ValueError):
        running = int(Path("/proc/loadavg").read_text("utf-8").split()[3].partition("/")[0])
        return running <= (os.cpu_count() or 1)
    return True


def free_megabytes() -> float:
    """Return the memory that this machine and its container can still give, or infinity if that is unknown."""

    def entry(path: str, name: str) -> float:
        lines = Path(path).read_text(encoding="ascii").splitlines()
        return next((float(line.split()[1]) for line in lines if line.split()[0] == name), math.inf)

    free = math.inf
    with contextlib.suppress(OSError, ValueError):
        free = entry("/proc/meminfo", "MemAvailable:") / 1e3
        limit = float(Path("/sys/fs/cgroup/memory.max").read_text(encoding="ascii"))
        free = min(free, (limit - entry("/sys/fs/cgroup/memory.stat", "anon")) / 1e6)
    return free


class Worker:
    def __init__(self) -> None:
        from loky.backend import get_context

        # loky's processes neither fork this one nor import its main module, so no script needs a main guard.
        context = get_context("loky")
        self.connection, theirs = context.Pipe()
        self.process = context.Process(target=serve, args=(theirs, os.getpid()), env=ONE_THREAD, daemon=True)
        with _signals_held():
            self.process.start()
        theirs.close()
        self.origin = _origin()
        self.task: Any = None
        self.step: Step | None = None
        self.modules: set[str] = set()
        self.started = self.wanted = False
        self.since = time.monotonic()
        self.kill = multiprocessing.util.Finalize(self, _kill, (self.process, self.connection), exitpriority=10)

    def send(self, *message: Any) -> None:
        # A worker that has died shows it at the next read.
        with contextlib.suppress(OSError):
            self.connection.send(message)

    def megabytes(self) -> float:
        """Return the worker's resident memory, or 0 if the system does not tell."""
        with contextlib.suppress(OSError, IndexError):
            pages = int(Path(f"/proc/{self.process.pid}/statm").read_text("utf-8").split()[1])
            return pages * os.sysconf("SC_PAGE_SIZE") / 1e6
        with contextlib.suppress(ImportError):
            import psutil

            with contextlib.suppress(psutil.Error):
                return psutil.Process(self.process.pid).memory_info().rss / 1e6
        return 0.0


@contextlib.contextmanager
def _signals_held() -> Iterator[None]:
    """Block signals while a worker starts. It inherits the block, so Ctrl-C cannot end it before it ignores that."""
    if os.name != "posix":
        yield
        return
    # Starting this tracker, which loky would do, lifts the block.
    multiprocessing.resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, PARENTS_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _origin() -> tuple[object, ...]:
    """Return what a new worker would inherit, and the thread that would start it, since it dies with that thread."""
    settings = {name: value for name, value in os.environ.items() if name.startswith(MODEL_VARIABLES)}
    return os.getpid(), threading.current_thread(), Path.cwd(), settings


def _kill(process: Any, connection: Any) -> None:
    if process.is_alive():
        with contextlib.suppress(OSError):
            os.kill(process.pid, KILL)
    process.join()
    connection.close()


_idle: list[Worker] = []
_idle_lock = threading.Lock()


def acquire_worker() -> Worker:
    with _idle_lock:
        for worker in list(_idle):
            is_stale = time.monotonic() - worker.since > IDLE_SECONDS - 2
            if is_stale or worker.origin == _origin():
                _idle.remove(worker)
                if not is_stale and worker.process.is_alive():
                    return worker
                worker.kill()
    try:
        return Worker()
    except OSError as error:
        raise InputError(f"Cannot start a worker process: {error.strerror or error}. Lower --jobs.") from None


def release_worker(worker: Worker) -> None:
    worker.since = time.monotonic()
    with _idle_lock:
        _idle.append(worker)
