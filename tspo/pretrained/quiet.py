"""Keeping torch silent and on one thread, and leaving its settings as they were found."""

import contextlib
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any


class SharedSetting:
    """Wraps a context that changes the whole process, so that the first thread in enters it and the last leaves it."""

    def __init__(self, context: Callable[[], contextlib.AbstractContextManager[Any]]) -> None:
        self._context, self._entered = context, contextlib.ExitStack()
        self._lock, self._users = threading.Lock(), 0
        self._value: Any = None

    @contextlib.contextmanager
    def __call__(self) -> Iterator[Any]:
        with self._lock:
            if not self._users:
                self._value = self._entered.enter_context(self._context())
            self._users += 1
        try:
            yield self._value
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._entered.close()


@SharedSetting
@contextlib.contextmanager
def _restoring() -> Iterator[int]:
    """It yields the number of threads that torch had."""
    import torch

    # Even a forecast without sampling draws a random number, for its data loader.
    with warnings.catch_warnings(action="ignore"), torch.random.fork_rng([]):
        yield torch.get_num_threads()


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    import torch

    # Asking makes torch set this thread up, which would otherwise undo the limit later.
    torch.get_num_threads()
    with _restoring() as threads:
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)
