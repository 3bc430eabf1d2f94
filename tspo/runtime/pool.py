"""Local worker processes, each of which can be killed alone."""

import contextlib
import multiprocessing.util
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

import cloudpickle

from tspo.errors import InputError
from tspo.runtime.executor import Executor, Outcome, T, late
from tspo.runtime.worker import IDLE_SECONDS, serve

POLL_SECONDS = 0.05
# Starting a worker and importing a library may take this long on a loaded machine or a network drive.
START_SECONDS = 300.0
START_ATTEMPTS = 3
# A task that nobody waits for any more gets this long to end, because a new worker needs seconds for its imports.
GRACE_SECONDS = 1.5
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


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
        self.process.start()
        theirs.close()
        self.owner = os.getpid(), threading.get_ident()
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
        return 0.0


def _kill(process: Any, connection: Any) -> None:
    if process.is_alive():
        with contextlib.suppress(OSError):
            os.kill(process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
    process.join()
    connection.close()


_resting: list[_Worker] = []
_resting_lock = threading.Lock()


def _hire() -> _Worker:
    with _resting_lock:
        for worker in [each for each in _resting if each.owner == (os.getpid(), threading.get_ident())]:
            _resting.remove(worker)
            if worker.process.is_alive() and time.monotonic() - worker.since < IDLE_SECONDS - 2:
                return worker
            worker.kill()
    return _Worker()


class Pool(Executor):
    """Up to `width` workers, started when there is work for them. `memory` is each one's limit in megabytes."""

    def __init__(self, job: Any, width: int, memory: float) -> None:
        self.width = width
        self._data = cloudpickle.dumps(job)
        self._memory = memory
        self._workers: list[_Worker] = []
        self._failed_starts = 0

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
                worker.since = time.monotonic()
                with _resting_lock:
                    _resting.append(worker)
            else:
                worker.kill()
        self._workers = []

    def _has_room(self) -> bool:
        return sum(worker.task is not None for worker in self._workers) < self.width

    def _assign(self, task: Any) -> None:
        worker = next((each for each in self._workers if each.task is None), None)
        if worker is None:
            self._workers.append(worker := _hire())
            worker.send("job", [str(Path(entry).resolve()) for entry in sys.path], self._data)
        worker.task, worker.wanted, worker.started, worker.since = task, True, False, time.monotonic()
        worker.send("task", task)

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
                self._note_failed_start()
                again.append(worker.task)
            elif worker.wanted:
                finished.append((worker.task, outcome))
            worker.task, worker.wanted = None, False
        return finished

    def _read(self, worker: _Worker) -> Outcome | None:
        try:
            outcome = worker.connection.recv()
        except (EOFError, OSError):
            return Outcome(error="it crashed its process", seconds=time.monotonic() - worker.since, killed=True)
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

    def _note_failed_start(self) -> None:
        self._failed_starts += 1
        if self._failed_starts >= START_ATTEMPTS * self.width:
            raise InputError(
                "The worker processes die as they start. Check that there is memory for them (try --jobs 1), "
                "and that a new Python process can import tspo and the modules of your own models."
            )
