"""The same tasks on a Dask cluster."""

import contextlib
import pickle
import queue
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import cloudpickle

from tspo.errors import InputError
from tspo.runtime.executor import Executor, Outcome, T, Task, attempt, late
from tspo.version import __version__

CONNECT_SECONDS = 5.0
NO_WORKERS_SECONDS = 60.0
# Tasks in flight for each thread, so that none waits for the network.
DEPTH = 3

# On a worker: unpickled jobs that no thread is using, each with its caches. Only the latest few searches keep theirs.
_idle_jobs: dict[str, list[Any]] = {}
_idle_lock = threading.Lock()
KEPT_SEARCHES = 4


def _run_remotely(task: Task, data: bytes, search: str, limit: float | None, version: str) -> Outcome | str:
    """Runs on a worker. A late task keeps its own thread, and gives Dask's back."""
    if version != __version__:
        return __version__
    with _idle_lock:
        idle = _idle_jobs[search] = _idle_jobs.pop(search, [])
        for old in list(_idle_jobs)[:-KEPT_SEARCHES]:
            del _idle_jobs[old]
        job = idle.pop() if idle else pickle.loads(data)
    messages: queue.Queue[Outcome | None] = queue.Queue()
    threading.Thread(target=lambda: messages.put(attempt(task, job, lambda: messages.put(None))), daemon=True).start()
    try:
        outcome = messages.get() or messages.get(timeout=limit)
    except queue.Empty:
        outcome = None
    if outcome is None:
        return late(limit or 0.0)
    idle.append(job)
    return outcome


class Cluster(Executor):
    """`scheduler` is an address, or a `distributed.Client`, which stays open afterwards."""

    def __init__(self, job: Any, scheduler: Any) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError('--scheduler needs Dask. Install tspo with its extra: pip install ".[dask]".') from None
        self._owned = not isinstance(scheduler, distributed.Client)
        self._client = _connect(str(scheduler)) if self._owned else scheduler
        self._search = uuid.uuid4().hex
        try:
            self._check_versions()
        except InputError:
            self.close()
            raise
        # A task's result, unlike scattered data, is made again when the workers that hold it die.
        self._data = self._client.submit(bytes, cloudpickle.dumps(job), key=f"tspo-job-{self._search}")
        self._seen_workers = time.monotonic()
        self._count_threads()

    def run(
        self, tasks: Iterable[T], stop: Callable[[], bool] = lambda: False, limit: float | None = None
    ) -> Iterator[tuple[T, Outcome]]:
        waiting = iter(tasks)
        flying: dict[Any, tuple[T, bool]] = {}
        done: queue.Queue[Any] = queue.Queue()
        suspects: list[T] = []

        def submit(task: T, alone: bool) -> None:
            future = self._client.submit(_run_remotely, task, self._data, self._search, limit, __version__, pure=False)
            flying[future] = task, alone
            future.add_done_callback(done.put)

        try:
            while not stop():
                self._count_threads()
                while len(flying) < DEPTH * self.width and (task := next(waiting, None)) is not None:
                    submit(task, alone=False)
                if not flying and not suspects:
                    return
                if not flying:
                    submit(suspects.pop(), alone=True)
                with contextlib.suppress(queue.Empty):
                    future = done.get(timeout=0.1)
                    task, alone = flying.pop(future)
                    outcome = self._outcome(future)
                    # Dask blames every task on a dying worker. Running one alone shows whether it is the cause.
                    if outcome is None and not alone:
                        suspects.append(task)
                    else:
                        yield task, outcome or Outcome(error="it crashed its process", killed=True)
        finally:
            if flying and self._client.status == "running":
                self._client.cancel(list(flying))

    def close(self) -> None:
        if self._owned:
            self._client.close()

    def _outcome(self, future: Any) -> Outcome | None:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        try:
            outcome = future.result()
        except KilledWorker:
            return None
        except (CancelledError, OSError):
            raise _lost() from None
        if isinstance(outcome, str):
            raise _mismatch(outcome)
        return outcome

    def _count_threads(self) -> None:
        if time.monotonic() < getattr(self, "_next_count", 0.0):
            return
        self._next_count = time.monotonic() + 2
        if self._client.status != "running":
            raise _lost()
        try:
            threads = sum(self._client.nthreads().values())
        except OSError:
            raise _lost() from None
        self.width = max(threads, 1)
        if threads:
            self._seen_workers = time.monotonic()
        elif time.monotonic() - self._seen_workers > NO_WORKERS_SECONDS:
            raise InputError("The Dask cluster has no workers. Start some with `dask worker`, then add --resume.")

    def _check_versions(self) -> None:
        # A nested function travels by value, so it runs on a worker that lacks tspo too.
        def installed() -> str | None:
            try:
                from tspo.version import __version__ as theirs
            except ImportError:
                return None
            return theirs

        for version in self._client.run(installed).values():
            if version != __version__:
                raise _mismatch(version)


def _connect(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {address!r}. Start one with `dask scheduler`, or correct --scheduler."
        ) from None


def _lost() -> InputError:
    return InputError("The connection to the Dask scheduler was lost. Bring it back, then add --resume.")


def _mismatch(version: str | None) -> InputError:
    theirs = f"tspo {version}" if version else "no tspo"
    return InputError(f"A Dask worker has {theirs}, but this is tspo {__version__}. Install the same version on it.")
