"""Every executor derives from the one here, which runs tasks in this process."""

import importlib
import pickle
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import cloudpickle

from tspo.errors import InputError
from tspo.executors.broken import Breakage, BrokenLibrary, breakage_of
from tspo.executors.quiet import muted

# Some libraries' errors run to pages, and the journal keeps the message of every failure.
MAX_MESSAGE = 300
# A task that fails while another thread imports a library is tried again up to this many times.
RETRIES = 3
CRASHED = "it crashed its process"
LATE = "it passed the time limit"
# Libraries with circular imports fail when two threads import them at once, as those of a Dask worker would.
IMPORTING = threading.RLock()
# These modules have failed to import in this process. Trying one again can take seconds.
_broken: dict[str, Breakage] = {}


class Task(Protocol):
    """A task is a pure function of the job's data. Importing its `modules` does not count toward its time."""

    @property
    def modules(self) -> Collection[str]: ...

    def __call__(self, job: Any, /) -> Any: ...


T = TypeVar("T", bound=Task)


@dataclass(frozen=True)
class Outcome:
    """An outcome holds a task's value, or the error that explains why there is none.

    `killed` means that the task crashed its process or passed a limit, and `step` is the label of the last `Step`
    that it had announced. `broken` describes a library that it needs and that failed to import.
    """

    value: Any = None
    error: str | None = None
    seconds: float = 0.0
    killed: bool = False
    is_input_error: bool = False
    step: str | None = None
    broken: Breakage | None = None


def attempt(task: Task, job: Any, on_start: Callable[[], None] = lambda: None) -> Outcome:
    """Run a task. This is the one place where any failure of a candidate becomes a result."""
    started = time.perf_counter()
    try:
        require(task.modules)
        on_start()
        started = time.perf_counter()
        return Outcome(task(job), seconds=time.perf_counter() - started)
    except BrokenLibrary as error:
        return Outcome(error=str(error), broken=error.breakage)
    except InputError as error:
        return Outcome(error=str(error), seconds=time.perf_counter() - started, is_input_error=True)
    except (Exception, SystemExit) as error:  # noqa: BLE001
        seconds = time.perf_counter() - started
        return Outcome(error=one_line(error), seconds=seconds, killed=isinstance(error, MemoryError))


def attempt_beside_imports(task: Task, job: Any, on_start: Callable[[], None]) -> Outcome:
    """Run a task, and retry it if it failed while another thread may have left a module half imported."""
    before = _modules_loaded()
    outcome = attempt(task, job, on_start)
    for _ in range(RETRIES):
        if outcome.error is None or outcome.killed or (now := _modules_loaded()) == before:
            break
        if outcome.broken:
            _broken.clear()
        before, outcome = now, attempt(task, job)
    return outcome


def _modules_loaded() -> int:
    with IMPORTING:
        return len(sys.modules)


def find_broken(modules: Iterable[str]) -> Breakage | None:
    """Import these modules, and stop at the first that fails."""
    for module in sorted(modules):
        if known := _broken.get(module):
            return known
        try:
            with IMPORTING, muted():
                importlib.import_module(module)
        except MemoryError:
            raise
        # Libraries raise ImportError, OSError or errors of their own, such as XGBoost's ValueError.
        except Exception as error:  # noqa: BLE001
            breakage = breakage_of(module, error, one_line(error))
            # A package that is not installed fails at once, and the user may install it while this process runs.
            if not (isinstance(error, ModuleNotFoundError) and error.name == breakage.package):
                _broken[module] = breakage
            return breakage
    return None


def require(modules: Iterable[str]) -> None:
    """Import these modules, or raise the error that tells the user which library to mend."""
    if breakage := find_broken(modules):
        raise BrokenLibrary(breakage)


def one_line(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:MAX_MESSAGE]


def packed(job: Any) -> bytes:
    """Serialise the job for the workers."""
    try:
        return cloudpickle.dumps(job)
    except (TypeError, ValueError, AttributeError, RuntimeError, pickle.PickleError) as error:
        raise InputError(
            f"Your models cannot be sent to the workers ({one_line(error)}). "
            "Keep locks, connections and open files out of an estimator until it is fitted."
        ) from None


def late(limit: float) -> Outcome:
    return Outcome(error=LATE, seconds=limit, killed=True)


class Polled(Iterator[T]):
    """It draws tasks from a function, which returns None while it has none. It can be asked again after that."""

    def __init__(self, next_task: Callable[[], T | None]) -> None:
        self._next_task = next_task

    def __next__(self) -> T:
        if (task := self._next_task()) is None:
            raise StopIteration
        return task


class Executor:
    """This executor runs tasks in this process, one after another. It cannot stop one that has begun."""

    width = 1
    has_workers = False
    is_local = True
    # The first task waited this long for a worker to start and to import its libraries.
    start_seconds = 0.0

    def __init__(self, job: Any) -> None:
        self._job = job

    def run(
        self,
        tasks: Iterable[T],
        stop: Callable[[], bool] = lambda: False,
        limit: float | None = None,
        on_note: Callable[[T, bytes], None] | None = None,
    ) -> Iterator[tuple[T, Outcome]]:
        """Yield each task with its outcome as it finishes, until `stop` says so. `limit` is in seconds for each task.

        A task is drawn from `tasks` only when it can start, so the caller may decide late. An iterator that has run
        dry is asked again after each outcome. Tasks that send notes need workers, and `on_note`.
        """
        waiting = iter(tasks)
        while not stop() and (task := next(waiting, None)) is not None:
            yield task, self._attempt(task, limit)

    def room_for(self, module: str) -> int:
        """Return how many tasks that need this module can run at once."""
        return self.width

    def give_to_all(self, module: str) -> None:
        """Let every worker have this module, however heavy it is."""

    def has_loaded(self, module: str) -> bool:
        """Return whether a task that needs this module is known to start without importing it."""
        return module in sys.modules

    def settle(self, stop: Callable[[], bool]) -> None:
        """Wait for the abandoned tasks of workers that are slow to replace, so that they can serve the next search."""

    def dismiss(self) -> None:
        """End the local workers, to free their memory. Later tasks get new ones."""

    def close(self) -> None:
        """Release the workers."""

    def _attempt(self, task: Task, limit: float | None) -> Outcome:
        return attempt(task, self._job)
