"""What every executor does, and the one that stays in this process."""

import importlib
import time
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from tspo.errors import InputError

MAX_MESSAGE = 300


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
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for module in sorted(task.modules):
                importlib.import_module(module)
        on_start()
        started = time.perf_counter()
        return Outcome(task(job), seconds=time.perf_counter() - started)
    except InputError as error:
        return Outcome(error=str(error), seconds=time.perf_counter() - started, is_input_error=True)
    except Exception as error:  # noqa: BLE001
        message = " ".join(f"{type(error).__name__}: {error}".split())[:MAX_MESSAGE]
        return Outcome(error=message, seconds=time.perf_counter() - started, killed=isinstance(error, MemoryError))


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

    def close(self) -> None:
        """Release the workers."""
