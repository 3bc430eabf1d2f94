"""Local worker processes, each of which can be killed alone."""

import contextlib
import multiprocessing.resource_tracker
import multiprocessing.util
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

from tspo.errors import InputError
from tspo.runtime.executor import CRASHED, Executor, Outcome, T, late, packed
from tspo.runtime.worker import IDLE_SECONDS, PARENTS_SIGNALS, serve

POLL_SECONDS = 0.05
# Starting a worker and importing a library may take this long on a loaded machine or a network drive.
START_SECONDS = 300.0
START_ATTEMPTS = 3
# More than these importing at once would slow the first answer.
EARLY_WORKERS = 8
# A task that nobody waits for any more gets this long to end, because a new worker needs seconds for its imports.
GRACE_SECONDS = 1.5
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
KILL = getattr(signal, "SIGKILL", signal.SIGTERM)


def usable_cores() -> int:
    """Those that affinity and the container's quota leave to this process."""
    from loky import cpu_count

    return int(cpu_count())


class _Worker:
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
        self.started = self.wanted = False
        self.since = time.monotonic()
        self.kill = multiprocessing.util.Finalize(self, _kill, (self.process, self.connection), exitpriority=10)

    def send(self, *message: Any) -> None:
        # A worker that has died shows it at the next read.
        with contextlib.suppress(OSError):
            self.connection.send(message)

    def megabytes(self) -> float:
        """Resident memory, or 0 where the system does not tell."""
        with contextlib.suppress(OSError, IndexError):
            pages = int(Path(f"/proc/{self.process.pid}/statm").read_text().split()[1])
            return pages * os.sysconf("SC_PAGE_SIZE") / 1e6
        with contextlib.suppress(ImportError):
            import psutil

            with contextlib.suppress(psutil.Error):
                return psutil.Process(self.process.pid).memory_info().rss / 1e6
        return 0.0


@contextlib.contextmanager
def _signals_held() -> Iterator[None]:
    """A process started meanwhile inherits the block, so Ctrl-C cannot end it before it has chosen to ignore that."""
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
    """What a worker inherits, and the thread that starts it, with which it dies."""
    return os.getpid(), threading.current_thread(), Path.cwd()


def _kill(process: Any, connection: Any) -> None:
    if process.is_alive():
        with contextlib.suppress(OSError):
            os.kill(process.pid, KILL)
    process.join()
    connection.close()


_resting: list[_Worker] = []
_resting_lock = threading.Lock()


def _hire() -> _Worker:
    with _resting_lock:
        for worker in list(_resting):
            is_stale = time.monotonic() - worker.since > IDLE_SECONDS - 2
            if is_stale or worker.origin == _origin():
                _resting.remove(worker)
                if not is_stale and worker.process.is_alive():
                    return worker
                worker.kill()
    try:
        return _Worker()
    except OSError as error:
        raise InputError(f"Cannot start a worker process: {error.strerror or error}. Lower --jobs.") from None


def _rest(worker: _Worker) -> None:
    worker.since = time.monotonic()
    with _resting_lock:
        _resting.append(worker)


def start_early(modules: Collection[str]) -> None:
    """Have the first worker of the next pool import these on a spare core, while this process reads the data."""
    if usable_cores() > 1:
        worker = _hire()
        worker.send("load", modules)
        _rest(worker)


class Pool(Executor):
    """Up to `width` workers, started when there is work for them. `memory` is each one's limit in megabytes."""

    def __init__(self, job: Any, width: int, memory: float) -> None:
        self.width = width
        self._data = packed(job)
        self._memory = memory
        self._workers: list[_Worker] = []
        self._failed_starts = 0
        self._is_new = True
        self._shot: list[Any] = []

    def run(
        self, tasks: Iterable[T], stop: Callable[[], bool] = lambda: False, limit: float | None = None
    ) -> Iterator[tuple[T, Outcome]]:
        waiting = iter(tasks)
        again: list[T] = []
        finished: list[tuple[T, Outcome]] = []
        try:
            while True:
                stopped, exhausted = stop(), False
                while not stopped and not exhausted and self._has_room():
                    task = again.pop() if again else next(waiting, None)
                    if not (exhausted := task is None):
                        self._assign(task)
                # Handed over only now, so that no worker idles while the caller records them.
                yield from finished
                if stopped or (exhausted and not any(worker.wanted for worker in self._workers)):
                    return
                finished = self._collect(limit, again)
        finally:
            for worker in self._workers:
                if worker.wanted:
                    worker.wanted, worker.since = False, time.monotonic()

    def close(self) -> None:
        for worker in self._workers:
            if worker.task is None:
                worker.send("rest")
                _rest(worker)
            else:
                worker.kill()
        self._workers = []

    def _has_room(self) -> bool:
        return sum(worker.task is not None for worker in self._workers) < self.width

    def _assign(self, task: Any) -> None:
        worker = next((each for each in self._workers if each.task is None), None) or self._employ()
        worker.task, worker.wanted, worker.started, worker.since = task, True, False, time.monotonic()
        worker.send("task", task)
        if self._is_new:
            self._is_new = False
            # The first task is often alone. The other workers use its time for their imports.
            for _ in range(min(self.width, usable_cores(), EARLY_WORKERS) - 1):
                self._employ().send("load", task.modules)

    def _employ(self) -> _Worker:
        self._workers.append(worker := _hire())
        worker.send("job", [str(Path(entry).resolve()) for entry in sys.path], self._data)
        return worker

    def _collect(self, limit: float | None, again: list[Any]) -> list[tuple[Any, Outcome]]:
        busy = [worker for worker in self._workers if worker.task is not None]
        ready = wait([worker.connection for worker in busy], POLL_SECONDS)
        finished = []
        for worker in busy:
            outcome = self._read(worker) if worker.connection in ready else self._overrun(worker, limit)
            if outcome is None:
                continue
            if outcome.killed:
                worker.kill()
                self._workers.remove(worker)
            if worker.wanted and outcome.killed and not worker.started:
                self._note_failed_start(outcome)
                again.append(worker.task)
            elif worker.wanted and self._was_shot(worker, outcome):
                again.append(worker.task)
            elif worker.wanted:
                finished.append((worker.task, outcome))
            worker.task, worker.wanted = None, False
        return finished

    def _read(self, worker: _Worker) -> Outcome | None:
        try:
            outcome = worker.connection.recv()
        except (EOFError, OSError):
            # Its own exit code, not that of the kill that follows.
            worker.process.join(1)
            return Outcome(error=CRASHED, seconds=time.monotonic() - worker.since, killed=True)
        if outcome is None:
            worker.started, self._failed_starts = True, 0
            worker.since = time.monotonic() if worker.wanted else worker.since
        return outcome

    def _overrun(self, worker: _Worker, limit: float | None) -> Outcome | None:
        seconds = time.monotonic() - worker.since
        allowed = GRACE_SECONDS if not worker.wanted else limit if worker.started else START_SECONDS
        if allowed is not None and seconds > allowed:
            return late(seconds)
        if worker.started and worker.megabytes() > self._memory:
            return Outcome(error="it passed the memory limit", seconds=seconds, killed=True)
        return None

    def _was_shot(self, worker: _Worker, outcome: Outcome) -> bool:
        """SIGKILL comes from outside: from a user, or a system short of memory. The task gets one more chance."""
        if outcome.error != CRASHED or worker.process.exitcode != -KILL or worker.task in self._shot:
            return False
        self._shot.append(worker.task)
        return True

    def _note_failed_start(self, outcome: Outcome) -> None:
        self._failed_starts += 1
        if self._failed_starts >= START_ATTEMPTS * self.width:
            raise InputError(
                f"The worker processes fail as they start ({outcome.error}). Check that there is memory for them "
                "(try --jobs 1), and that a new Python process can import tspo and the modules of your own models."
            )
