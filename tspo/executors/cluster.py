"""The same tasks on a Dask cluster. Nothing here waits long for the network, so a sick cluster costs no deadline."""

import asyncio
import contextlib
import pickle
import queue
import sys
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from tspo.errors import InputError
from tspo.executors.base import CRASHED, IMPORTING, Executor, Outcome, T, Task, attempt, late, one_line, packed
from tspo.version import __version__

CONNECT_SECONDS = 5.0
ANSWER_SECONDS = 0.5
COUNT_SECONDS = 2.0
NO_WORKERS_SECONDS = 60.0
# Tasks in flight for each thread, so that none waits for the network.
DEPTH = 3

# On a worker: unpickled jobs that no thread is using, each with its caches. Only the latest few searches keep theirs.
_idle_jobs: dict[str, list[Any]] = {}
KEPT_SEARCHES = 4
RETRIES = 3


def _modules_loaded() -> int:
    with IMPORTING:
        return len(sys.modules)


def _attempt_beside_imports(task: Task, job: Any, on_start: Callable[[], None]) -> Outcome:
    """A failure during an import is tried again: libraries look into `sys.modules`, at another thread's half work."""
    before = _modules_loaded()
    outcome = attempt(task, job, on_start)
    for _ in range(RETRIES):
        if outcome.error is None or outcome.killed or (now := _modules_loaded()) == before:
            break
        before, outcome = now, attempt(task, job)
    return outcome


def run_remotely(pickled: bytes, data: bytes, search: str, limit: float | None) -> Outcome:
    """Runs on a worker. A late task keeps its own thread, and gives Dask's back."""
    with IMPORTING:
        idle = _idle_jobs[search] = _idle_jobs.pop(search, [])
        for old in list(_idle_jobs)[:-KEPT_SEARCHES]:
            del _idle_jobs[old]
        job, task = idle.pop() if idle else pickle.loads(data), pickle.loads(pickled)
    messages: queue.Queue[Outcome | None] = queue.Queue()

    def work() -> None:
        messages.put(_attempt_beside_imports(task, job, lambda: messages.put(None)))

    threading.Thread(target=work, daemon=True).start()
    try:
        outcome = messages.get() or messages.get(timeout=limit)
    except queue.Empty:
        outcome = None
    if outcome is None:
        return late(limit or 0.0)
    idle.append(job)
    return outcome


def _entry_point() -> Callable[..., Any]:
    """A nested function travels by value: the scheduler needs no tspo, and a worker without ours can say so."""

    def evaluate(version: str, *arguments: Any) -> Any:
        try:
            from tspo.version import __version__ as theirs
        except ImportError:
            return "no tspo"
        if theirs != version:
            return f"tspo {theirs}"
        from tspo.executors.cluster import run_remotely as run

        return run(*arguments) if arguments else None

    return evaluate


class Cluster(Executor):
    """`scheduler` is an address, or a `distributed.Client`, which stays open afterwards."""

    def __init__(self, job: Any, scheduler: Any) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError('--scheduler needs Dask. Install tspo with its extra: pip install ".[dask]".') from None
        data = packed(job)
        self._owned = not isinstance(scheduler, distributed.Client)
        self._client = _connect(scheduler) if self._owned else scheduler
        self._search, self._entry = uuid.uuid4().hex, _entry_point()
        self._next_count, self._empty_counts = 0.0, 0
        try:
            self._count_threads()
            self._check_versions()
            # A task's result, unlike scattered data, is made again when the workers that hold it die.
            self._data = self._submit(bytes, data, key=f"tspo-job-{self._search}")
        except BaseException:
            self.close()
            raise

    def run(
        self, tasks: Iterable[T], stop: Callable[[], bool] = lambda: False, limit: float | None = None
    ) -> Iterator[tuple[T, Outcome]]:
        waiting = iter(tasks)
        flying: dict[Any, tuple[T, bool]] = {}
        done: queue.Queue[tuple[Any, Any]] = queue.Queue()
        suspects: list[T] = []

        def submit(task: T, alone: bool) -> None:
            arguments = __version__, pickle.dumps(task), self._data, self._search, limit
            future = self._submit(self._entry, *arguments, key=f"tspo-{uuid.uuid4().hex}")
            flying[future] = task, alone
            asyncio.run_coroutine_threadsafe(_fetch(future, done), self._client.loop.asyncio_loop)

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
                    future, answer = done.get(timeout=0.1)
                    task, alone = flying.pop(future)
                    outcome = _outcome(answer)
                    # Dask blames every task on a dying worker. Running one alone shows whether it is the cause.
                    if outcome is None and not alone:
                        suspects.append(task)
                    else:
                        yield task, outcome or Outcome(error=CRASHED, killed=True)
        finally:
            if flying and self._client.status == "running":
                self._ask(self._client.cancel, list(flying))

    def has_loaded(self, module: str) -> bool:
        return False

    def close(self) -> None:
        if self._owned:
            with contextlib.suppress(OSError):
                self._client.close(timeout=ANSWER_SECONDS)

    def _submit(self, function: Callable[..., Any], *arguments: Any, key: str) -> Any:
        if self._client.status != "running":
            raise _lost()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(function, *arguments, key=key)

    def _ask(self, method: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any | None:
        """What this method of the client gives, or None if the cluster does not answer at once."""

        async def call() -> Any:
            return await method(*arguments, **keywords)

        answer = asyncio.run_coroutine_threadsafe(call(), self._client.loop.asyncio_loop)
        try:
            return answer.result(ANSWER_SECONDS)
        except (OSError, CancelledError):
            return None

    def _count_threads(self) -> None:
        if time.monotonic() < self._next_count:
            return
        if self._client.status != "running":
            raise _lost()
        threads = self._ask(self._client.nthreads)
        self._next_count = time.monotonic() + COUNT_SECONDS
        if threads:
            self.width, self._empty_counts = sum(threads.values()), 0
            return
        # Counted, not timed: while this process was busy elsewhere, the workers may well have been there.
        self._empty_counts += 1
        if self._empty_counts * COUNT_SECONDS > NO_WORKERS_SECONDS:
            if threads is None:
                raise _lost()
            raise InputError("The Dask cluster has no workers. Start some with `dask worker`, then add --resume.")

    def _check_versions(self) -> None:
        """Each task checks too, which covers the workers that are slow to answer or join later."""
        for answer in (self._ask(self._client.run, self._entry, __version__, on_error="ignore") or {}).values():
            _outcome(answer)


async def _fetch(future: Any, done: queue.Queue[tuple[Any, Any]]) -> None:
    """On the client's own loop, where waiting for a lost result to be made again holds nobody up."""
    try:
        done.put((future, await future))
    except Exception as error:  # noqa: BLE001
        done.put((future, error))


def _outcome(answer: Any) -> Outcome | None:
    """None if the task's worker died."""
    from distributed import KilledWorker

    if isinstance(answer, str):
        raise InputError(f"A Dask worker has {answer}, but this is tspo {__version__}. Install the same version on it.")
    if isinstance(answer, KilledWorker):
        return None
    if isinstance(answer, CancelledError | OSError):
        raise _lost()
    if isinstance(answer, Exception):
        raise InputError(
            f"A Dask worker cannot load the search ({one_line(answer)}). "
            "Give it the same Python, the same libraries and the modules of your own models."
        )
    return answer


def _connect(scheduler: Any) -> Any:
    from distributed import Client

    address = str(getattr(scheduler, "scheduler_address", scheduler))
    # Without an address, Dask would pick one, or start a cluster of its own.
    with contextlib.suppress(OSError, ValueError, TypeError):
        if address.strip():
            return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    raise InputError(
        f"No Dask scheduler answers at {address!r}. Start one with `dask scheduler`, or correct --scheduler."
    )


def _lost() -> InputError:
    return InputError("The connection to the Dask scheduler was lost. Bring it back, then add --resume.")
