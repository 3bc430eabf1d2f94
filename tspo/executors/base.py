"""What every executor does, and the one that stays in this process."""

import importlib
import pickle
import sys
import threading
import time
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import cloudpickle

from tspo.errors import InputError

MAX_MESSAGE = 300
CRASHED = "it crashed its process"
# Libraries with circular imports fail when two threads import them at once, as those of a Dask worker would.
IMPORTING = threading.RLock()


class Task(Protocol):
    """A pure function of the job's data. Importing its `modules` does not count as its time."""

    @property
    def modules(self) -> Collection[str]: ...

    def __call__(self, job: Any, /) -> Any: ...


T = TypeVar("T", bound=Task)


@dataclass(frozen=True)
class Outcome:
    """A task's value, or why there is none. `killed` means that it took its process down or passed a limit."""

    value: Any = None
    error: str | None = None
    seconds: float = 0.0
    killed: bool = False
    is_input_error: bool = False


def attempt(task: Task, job: Any, on_start: Callable[[], None] = lambda: None) -> Outcome:
    """The one place where any failure of a candidate becomes a result."""
    started = time.perf_counter()
    try:
        load(task.modules)
        on_start()
        started = time.perf_counter()
        return Outcome(task(job), seconds=time.perf_counter() - started)
    except InputError as error:
        return Outcome(error=str(error), seconds=time.perf_counter() - started, is_input_error=True)
    except (Exception, SystemExit) as error:  # noqa: BLE001
        seconds = time.perf_counter() - started
        return Outcome(error=one_line(error), seconds=seconds, killed=isinstance(error, MemoryError))


def load(modules: Iterable[str]) -> None:
    with IMPORTING, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for module in sorted(modules):
            importlib.import_module(module)


def one_line(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:MAX_MESSAGE]


def packed(job: Any) -> bytes:
    """The job as it travels to the workers."""
    try:
        return cloudpickle.dumps(job)
    except (TypeError, ValueError, AttributeError, RuntimeError, pickle.PickleError) as error:
        raise InputError(
            f"Your models cannot be sent to the workers ({one_line(error)}). "
            "Keep locks, connections and open files out of an estimator until it is fitted."
        ) from None


def late(limit: float) -> Outcome:
    return Outcome(error="it passed the time limit", seconds=limit, killed=True)


class Executor:
    """Runs tasks in this process, one after another. It cannot stop one that has begun."""

    width = 1

    def __init__(self, job: Any) -> None:
        self._job = job

    def run(
        self, tasks: Iterable[T], stop: Callable[[], bool] = lambda: False, limit: float | None = None
    ) -> Iterator[tuple[T, Outcome]]:
        """Each task with its outcome, as they finish, until `stop` says so. `limit` is in seconds for each task.

        A task is drawn from `tasks` only when it can start, so the caller may decide late.
        """
        waiting = iter(tasks)
        while not stop() and (task := next(waiting, None)) is not None:
            yield task, attempt(task, self._job)

    def room_for(self, module: str) -> int:
        """How many tasks that need this module can run at once."""
        return self.width

    def has_loaded(self, module: str) -> bool:
        """Whether a task that needs it is known to start without importing it."""
        return module in sys.modules

    def settle(self, stop: Callable[[], bool]) -> None:
        """Let workers that are dear to replace end their abandoned tasks, so that they can serve the next search."""

    def close(self) -> None:
        """Release the workers."""
