"""This module mutes one thread's warnings and limits the libraries' thread pools, while other threads go on.

`warnings.catch_warnings` cannot do this: it mutes the whole process, and threads that overlap in it leave filters
behind. The libraries use it too, so their filters must be kept from the other threads as well. One gap remains:
while a library records warnings, as matplotlib does during its import, it also receives those of other threads.
"""

import contextlib
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import Any


class SharedSetting:
    """It wraps a context that changes the whole process: the first thread in enters it, and the last leaves it."""

    def __init__(self, context: Callable[[], Iterator[Any]]) -> None:
        self._context, self._entered = contextlib.contextmanager(context), contextlib.ExitStack()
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


class _ThreadState(threading.local):
    is_muted = False


_thread = _ThreadState()


class _MatchesIfMuted(type):
    # This must run no Python code: CPython can crash if threads switch while it walks through the filters.
    __subclasscheck__ = staticmethod(partial(getattr, _thread, "is_muted"))


class _MutedWarning(Warning, metaclass=_MatchesIfMuted):
    """Every warning of a muted thread belongs to this category, and no warning of another thread does."""


_MUTE = ("ignore", None, _MutedWarning, None, 0)


class _Filters(list[Any]):
    """It stands in for `warnings.filters`. `kept` is the list to put back, which only unmuted threads can change."""

    def __init__(self, filters: Any, kept: list[Any]) -> None:
        super().__init__(filters)
        self.kept = kept

    def __getitem__(self, at: Any) -> Any:
        found = super().__getitem__(at)
        # `catch_warnings` installs a slice of the filters.
        return _Filters(found, self.kept if _thread.is_muted else self.kept[:]) if isinstance(at, slice) else found

    def insert(self, at: Any, item: Any) -> None:
        if not _thread.is_muted:
            super().insert(at + 1, item)
            self.kept.insert(at, item)
        # A library may rely on catching a warning as an error. Its other filters only change what is shown.
        elif item[0] == "error":
            super().insert(at, item)

    def remove(self, item: Any) -> None:
        if not _thread.is_muted:
            super().remove(item)
            self.kept.remove(item)


@SharedSetting
def _restoring_filters() -> Iterator[None]:
    yield
    warnings.filters = getattr(warnings.filters, "kept", warnings.filters)


@contextlib.contextmanager
def muted() -> Iterator[None]:
    """Ignore this thread's warnings, and leave none of the filters that its code adds."""
    with _restoring_filters():
        if _MUTE not in (filters := warnings.filters):
            warnings.filters = _Filters([_MUTE, *filters], getattr(filters, "kept", list(filters)))
        was_muted, _thread.is_muted = _thread.is_muted, True
        try:
            yield
        finally:
            _thread.is_muted = was_muted


@SharedSetting
def _restoring_blas() -> Iterator[dict[Any, Any]]:
    """Restore the limits of BLAS last. They hold for the whole process, so a second thread would restore them to 1."""
    originals: dict[Any, Any] = {}
    yield originals
    for limits in reversed(originals.values()):
        # Leaving this context restores the limits, and lets other threads change them again.
        with limits:
            pass


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """Limit the thread pools of BLAS and OpenMP to one thread."""
    pools = _thread_pools(len(sys.modules))
    with _restoring_blas() as originals:
        originals.setdefault(pools, pools.select(user_api="blas").limit())
        with pools.limit(limits=1):
            yield


@lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> Any:
    """Find the thread pools. That takes milliseconds, so it is repeated only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
