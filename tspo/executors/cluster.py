"""Tasks run on a Dask cluster here. Nothing waits long for the network, so a faulty cluster breaks no deadline."""

import asyncio
import contextlib
import pickle
import queue
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from tspo.errors import InputError
from tspo.executors.base import CRASHED, Executor, Outcome, T, one_line, packed
from tspo.executors.quiet import muted
from tspo.version import __version__

# The first two limits keep a silent scheduler from using up the time budget.
CONNECT_SECONDS = 5.0
ANSWER_SECONDS = 0.5
# Workers come and go, so they are counted this often. A cluster that is starting gets a minute to show some.
COUNT_SECONDS = 2.0
NO_WORKERS_SECONDS = 60.0
# Each thread is sent this many tasks, so that it never waits for the network. Long tasks, which send notes, go singly.
DEPTH = 3


def _entry_point() -> Callable[..., Any]:
    """Return a nested function, which is pickled by value. It can then run, and report, where tspo is missing."""

    def evaluate(version: str, *arguments: Any) -> Any:
        try:
            from tspo.version import __version__ as theirs
        except ImportError:
            return "no tspo"
        if theirs != version:
            return f"tspo {theirs}"
        from tspo.executors.remote import run_remotely as run

        return run(*arguments) if arguments else None

    return evaluate


class Cluster(Executor):
    """`scheduler` is an address, or a `distributed.Client`, which stays open afterwards."""

    has_workers = True
    is_local = False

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
        self,
        tasks: Iterable[T],
        stop: Callable[[], bool] = lambda: False,
        limit: float | None = None,
        on_note: Callable[[T, bytes], None] | None = None,
    ) -> Iterator[tuple[T, Outcome]]:
        waiting, depth = iter(tasks), 1 if on_note else DEPTH
        flying: dict[str, tuple[Any, T, bool]] = {}
        # Each item is a task's key with its answer, or with a list of its notes.
        arrived: queue.Queue[tuple[str, Any]] = queue.Queue()
        suspects: list[T] = []

        def submit(task: T, alone: bool) -> None:
            key = f"tspo-{uuid.uuid4().hex}"
            # The key travels as bytes, or Dask might take it for a reference to a task's result.
            arguments = __version__, pickle.dumps(task), self._data, self._search, key.encode(), limit
            flying[key] = (future := self._submit(self._entry, *arguments, key=key)), task, alone
            asyncio.run_coroutine_threadsafe(_fetch(future, arrived), self._client.loop.asyncio_loop)

        async def receive(event: tuple[float, Any]) -> None:
            arrived.put((event[1][0], list(event[1][1])))

        if on_note:
            self._client.subscribe_topic(self._search, receive)
        try:
            while not stop():
                self._count_threads()
                while len(flying) < depth * self.width and (task := next(waiting, None)) is not None:
                    submit(task, alone=False)
                if not flying and not suspects:
                    return
                if not flying:
                    submit(suspects.pop(), alone=True)
                try:
                    key, answer = arrived.get(timeout=0.1)
                except queue.Empty:
                    continue
                if key not in flying:
                    continue
                _, task, alone = flying[key]
                notes, outcome = (answer, None) if isinstance(answer, list) else _result(answer)
                for note in notes if on_note else ():
                    on_note(task, note)  # type: ignore[misc]
                if isinstance(answer, list):
                    continue
                del flying[key]
                # Dask blames every task on a dying worker. Running one alone shows whether it is the cause.
                if outcome is None and not alone:
                    suspects.append(task)
                else:
                    yield task, outcome or Outcome(error=CRASHED, killed=True)
        finally:
            if on_note and self._client.status == "running":
                self._client.unsubscribe_topic(self._search)
            if flying and self._client.status == "running":
                self._ask(self._client.cancel, [future for future, _, _ in flying.values()])

    def has_loaded(self, module: str) -> bool:
        return False

    def close(self) -> None:
        if self._owned:
            with contextlib.suppress(OSError):
                self._client.close(timeout=ANSWER_SECONDS)

    def _submit(self, function: Callable[..., Any], *arguments: Any, key: str) -> Any:
        if self._client.status != "running":
            raise _lost()
        # Dask warns of a large graph when the job's data is large.
        with muted():
            return self._client.submit(function, *arguments, key=key)

    def _ask(self, method: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any | None:
        """Call a method of the client, and return None if the cluster does not answer at once."""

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
        # Empty answers are counted, not timed, because the workers may have been there while this process was busy.
        self._empty_counts += 1
        if self._empty_counts * COUNT_SECONDS > NO_WORKERS_SECONDS:
            if threads is None:
                raise _lost()
            raise InputError("The Dask cluster has no workers. Start some with `dask worker`, then add --resume.")

    def _check_versions(self) -> None:
        """Refuse workers with another tspo. Each task checks again, for those that answer slowly or join later."""
        for answer in (self._ask(self._client.run, self._entry, __version__, on_error="ignore") or {}).values():
            _result(answer)


async def _fetch(future: Any, arrived: queue.Queue[tuple[str, Any]]) -> None:
    """This runs on the client's event loop, where waiting for a lost result to be computed again blocks nobody."""
    try:
        arrived.put((future.key, await future))
    except Exception as error:  # noqa: BLE001
        arrived.put((future.key, error))


def _result(answer: Any) -> tuple[list[bytes], Outcome | None]:
    """Return a task's last notes and its outcome. The outcome is None if its worker died."""
    from distributed import KilledWorker

    if isinstance(answer, str):
        raise InputError(f"A Dask worker has {answer}, but this is tspo {__version__}. Install the same version on it.")
    if isinstance(answer, KilledWorker):
        return [], None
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
