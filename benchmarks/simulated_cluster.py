"""Executors that stand in for a large cluster. The search around them is the real one."""

import heapq
import itertools
import pickle
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tspo.executors.base import Executor, Outcome, Polled
from tspo.executors.cluster import DEPTH, Cluster
from tspo.executors.notes import Note, tell
from tspo.executors.remote import NOTE_SECONDS


@dataclass(frozen=True)
class Recording:
    """What a task gave, and the notes that it sent on the way."""

    outcome: Outcome
    notes: list[bytes] = field(default_factory=list)

    def batches(self) -> list[list[bytes]]:
        count = int(self.outcome.seconds / NOTE_SECONDS) + 1
        return [self.notes[len(self.notes) * at // count : len(self.notes) * (at + 1) // count] for at in range(count)]


@dataclass(frozen=True)
class Network:
    """`latency` is a task's round trip. Each message also holds up all others for `handling` seconds and its bytes."""

    latency: float
    handling: float
    bytes_a_second: float = 125e6


class Simulated(Executor):
    """Keeps a clock of its own: this process's processor time, and the waiting. `perform` gets a task and a worker."""

    has_workers = True

    def __init__(self, job: Any, width: int, network: Network, perform: Callable[[Any, int], Recording]) -> None:
        self.width, self._network, self._perform = width, network, perform
        self.work = self._link_free = 0.0
        # The workers pass the job on to each other.
        self._free = [width.bit_length() * len(pickle.dumps(job)) / network.bytes_a_second] * width
        self.waited, self._uncounted = 0.0, time.process_time()

    @property
    def now(self) -> float:
        return time.process_time() - self._uncounted + self.waited

    def _sent(self, ready: float, size: int) -> float:
        self._link_free = max(self._link_free, ready) + self._network.handling / 2 + size / self._network.bytes_a_second
        return self._link_free

    def run(
        self, tasks: Iterable[Any], stop: Callable[[], bool] = lambda: False, limit: Any = None, on_note: Any = None
    ) -> Iterator[tuple[Any, Outcome]]:
        waiting, order, flying = iter(tasks), itertools.count(), 0
        events: list[tuple[float, int, Any, Recording, int]] = []
        while not stop():
            while flying < self.width * (1 if on_note else DEPTH) and (task := next(waiting, None)) is not None:
                arrival = self._sent(self.now, len(pickle.dumps(task))) + self._network.latency
                # As Dask does, a worker that is idle; else the first that will be.
                worker = min(range(self.width), key=lambda each: max(self._free[each], arrival))
                before = time.process_time()
                recording = self._perform(task, worker)
                self._uncounted += time.process_time() - before
                start, seconds, count = (
                    max(self._free[worker], arrival),
                    recording.outcome.seconds,
                    len(recording.batches()),
                )
                self._free[worker], self.work, flying = start + seconds, self.work + seconds, flying + 1
                for at in range(count):
                    heapq.heappush(events, (start + seconds * (at + 1) / count, next(order), task, recording, at))
            if not events:
                return
            ready, _, task, recording, at = heapq.heappop(events)
            is_last = at + 1 == len(batches := recording.batches())
            message = pickle.dumps((batches[at], recording.outcome if is_last else None))
            self.waited += max(self._sent(ready, len(message)) - self.now, 0)
            notes, outcome = pickle.loads(message)
            for note in notes:
                on_note(task, note)
            if is_last:
                flying -= 1
                yield task, outcome


@dataclass(frozen=True)
class Sleep:
    """Takes as long as the recording in this file did, and says the same."""

    path: Path
    modules = ()

    def __call__(self, job: Any) -> Outcome:
        recording = pickle.loads(self.path.read_bytes())
        for batch in (batches := recording.batches()):
            for note in batch:
                tell(Note(note))
            time.sleep(recording.outcome.seconds / len(batches))
        return recording.outcome


class Sleeping(Cluster):
    """A real Dask cluster whose tasks sleep. `path_of` gives the file with a task's recording."""

    def __init__(self, job: Any, client: Any, path_of: Callable[[Any], Path]) -> None:
        super().__init__(job, client)
        self._path_of = path_of

    def run(
        self, tasks: Iterable[Any], stop: Callable[[], bool] = lambda: False, limit: Any = None, on_note: Any = None
    ) -> Iterator[tuple[Any, Outcome]]:
        waiting, real = iter(tasks), {}

        def next_task() -> Sleep | None:
            if (task := next(waiting, None)) is None:
                return None
            real[sleep := Sleep(self._path_of(task))] = task
            return sleep

        notes = on_note and (lambda sleep, note: on_note(real[sleep], note))
        for sleep, outcome in super().run(Polled(next_task), stop, None, notes):
            yield real.pop(sleep), outcome.value


def measure_network(client: Any, folder: Path) -> Network:
    """From tasks that do nothing: one at a time, and many at once."""
    (path := folder / "nothing").write_bytes(pickle.dumps(Recording(Outcome())))
    cluster, seconds = Cluster(None, client), []
    for rounds, size in ((1, 200), (50, 1), (1, 500)):
        started = time.monotonic()
        for _ in range(rounds):
            list(cluster.run([Sleep(path)] * size))
        seconds.append((time.monotonic() - started) / rounds / size)
    return Network(max(seconds[1] - seconds[2], 0), seconds[2])
