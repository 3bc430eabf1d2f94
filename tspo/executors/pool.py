"""A pool runs tasks in local worker processes, each of which can be killed alone."""

import sys
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

from tspo.errors import InputError
from tspo.executors.base import CRASHED, Executor, Outcome, T, late, packed
from tspo.executors.notes import Note
from tspo.executors.processes import KILL, Worker, acquire_worker, has_idle_core, release_worker

# The pool looks at its workers this often, so that a deadline or Ctrl-C seems to act at once.
POLL_SECONDS = 0.05
# Starting a worker and importing a library may take this long on a loaded machine or a network drive.
START_SECONDS = 300.0
# After this many failed starts in a row for each worker, the cause is unlikely to pass.
START_ATTEMPTS = 3
# An abandoned task gets this long to end before its worker is killed, because a new worker's imports take seconds.
GRACE_SECONDS = 1.5
HEAVY_GRACE_SECONDS = 6.0
# To save memory, a heavy library goes to one worker in this many, or to this many workers if that is more.
HEAVY_EVERY = 4


def usable_cores() -> int:
    """Count the cores that the affinity and the container's quota leave to this process."""
    from loky import cpu_count

    return int(cpu_count())


def start_early(modules: Collection[str]) -> None:
    """Have the first worker of the next pool import these on a spare core, while this process reads the data."""
    if usable_cores() > 1:
        worker = acquire_worker()
        worker.send("load", modules)
        release_worker(worker)


class Pool(Executor):
    """A pool starts up to `width` workers as it gets work for them. `memory` is each one's limit in megabytes.

    `heavy` is a module that takes so long to import, and so much memory, that only some of the workers get it.
    """

    has_workers = True

    def __init__(self, job: Any, width: int, memory: float, heavy: str | None = None) -> None:
        self.width, self._heavy = width, heavy
        self._data = packed(job)
        self._memory = memory
        self._workers: list[Worker] = []
        self._failed_starts = 0
        self._cores = usable_cores()
        self._first: Any = None
        self._killed_once: list[Any] = []
        self._on_note: Callable[[Any, bytes], None] | None = None

    def run(
        self,
        tasks: Iterable[T],
        stop: Callable[[], bool] = lambda: False,
        limit: float | None = None,
        on_note: Callable[[T, bytes], None] | None = None,
    ) -> Iterator[tuple[T, Outcome]]:
        waiting, self._on_note = iter(tasks), on_note
        again: list[T] = []
        finished: list[tuple[T, Outcome]] = []
        try:
            while True:
                stopped, exhausted = stop(), False
                held: list[T] = []
                while not stopped and not exhausted and self._has_room() and len(held) < self.width:
                    task = again.pop() if again else next(waiting, None)
                    if task is None:
                        exhausted = True
                    elif not self._assign(task):
                        held.append(task)
                again += reversed(held)
                # The results are handed over only now, so that no worker idles while the caller records them.
                yield from finished
                if finished and not stopped:
                    finished = []
                    continue
                if stopped or (exhausted and not again and not any(worker.wanted for worker in self._workers)):
                    return
                finished = self._collect(limit, again)
                self._prepare_another()
        finally:
            for worker in self._workers:
                if worker.wanted:
                    worker.wanted, worker.since = False, time.monotonic()

    def room_for(self, module: str) -> int:
        if module != self._heavy:
            return self.width
        return min(self.width, self._cores, max(self.width // HEAVY_EVERY, HEAVY_EVERY))

    def give_to_all(self, module: str) -> None:
        self._heavy = None if module == self._heavy else self._heavy

    def has_loaded(self, module: str) -> bool:
        return any(module in worker.modules for worker in self._workers)

    def settle(self, stop: Callable[[], bool]) -> None:
        while not stop() and any(each.task is not None and self._heavy in each.modules for each in self._workers):
            self._collect(None, [])

    def dismiss(self) -> None:
        while self._workers:
            self._workers.pop().kill()

    def close(self) -> None:
        for worker in self._workers:
            if worker.task is None:
                worker.send("release")
                release_worker(worker)
            else:
                worker.kill()
        self._workers = []

    def _has_room(self) -> bool:
        return sum(worker.task is not None for worker in self._workers) < self.width

    def _assign(self, task: Any) -> bool:
        """Give the task to a worker. Return False if it must wait for one that has the heavy module."""
        is_heavy = self._heavy in task.modules
        idle = [each for each in self._workers if each.task is None]
        suited = [each for each in idle if (self._heavy in each.modules) == is_heavy]
        holders = sum(self._heavy in each.modules for each in self._workers)
        if self._heavy and is_heavy and not suited and holders >= self.room_for(self._heavy):
            return False
        worker = next(iter(suited or idle), None) or self._add_worker()
        worker.modules.update(task.modules)
        worker.task, worker.wanted, worker.started, worker.since = task, True, False, time.monotonic()
        worker.step = None
        worker.send("task", task)
        self._first = self._first or task
        return True

    def _prepare_another(self) -> None:
        """While the first task runs alone, start another worker on its imports, if a core is idle."""
        is_waiting = any(worker.task is self._first for worker in self._workers)
        if is_waiting and len(self._workers) < min(self.width, self._cores) and has_idle_core():
            self._add_worker().send("load", self._first.modules)

    def _add_worker(self) -> Worker:
        self._workers.append(worker := acquire_worker())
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
            elif worker.wanted and self._was_killed_from_outside(worker, outcome):
                again.append(worker.task)
            elif worker.wanted:
                finished.append((worker.task, replace(outcome, step=worker.step.label if worker.step else None)))
            worker.task, worker.wanted = None, False
        return finished

    def _read(self, worker: Worker) -> Outcome | None:
        while True:
            try:
                message = worker.connection.recv()
            except (EOFError, OSError):
                # Waiting keeps the worker's own exit code, which the kill that follows would replace.
                worker.process.join(1)
                return Outcome(error=CRASHED, seconds=time.monotonic() - worker.since, killed=True)
            if isinstance(message, Outcome):
                return message
            if isinstance(message, Note):
                if worker.wanted and self._on_note:
                    self._on_note(worker.task, message.content)
            else:
                self.start_seconds = self.start_seconds or time.monotonic() - worker.since
                worker.step, worker.started, self._failed_starts = message, True, 0
                worker.since = time.monotonic() if worker.wanted else worker.since
            # On Windows, `poll` raises if the worker has died meanwhile, and `wait` does not.
            if not wait([worker.connection], 0):
                return None if worker.wanted else self._overrun(worker, None)

    def _overrun(self, worker: Worker, limit: float | None) -> Outcome | None:
        seconds = time.monotonic() - worker.since
        allowed = worker.step.limit if worker.step else limit if worker.started else START_SECONDS
        if not worker.wanted and self._heavy in worker.modules:
            allowed = HEAVY_GRACE_SECONDS
        elif not worker.wanted and not self._has_room():
            allowed = GRACE_SECONDS
        if allowed is not None and seconds > allowed:
            return late(seconds)
        if worker.started and worker.megabytes() > self._memory:
            return Outcome(error="it passed the memory limit", seconds=seconds, killed=True)
        return None

    def _was_killed_from_outside(self, worker: Worker, outcome: Outcome) -> bool:
        """SIGKILL comes from outside: from a user, or a system short of memory. The task gets one more chance."""
        if outcome.error != CRASHED or worker.process.exitcode != -KILL or worker.task in self._killed_once:
            return False
        self._killed_once.append(worker.task)
        return True

    def _note_failed_start(self, outcome: Outcome) -> None:
        self._failed_starts += 1
        if self._failed_starts >= START_ATTEMPTS * self.width:
            raise InputError(
                f"The worker processes fail as they start ({outcome.error}). Check that there is memory for them "
                "(try --jobs 1), and that a new Python process can import tspo and the modules of your own models."
            )
