"""Work that several fits share is kept in a cache of bounded size."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")
# Every entry counts for at least this much, so that many small ones are bounded too.
ENTRY_BYTES = 4_000


class Cache:
    """It drops the least recently used entries once it holds more than `limit` bytes."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._held = 0
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()

    def get(self, key: Hashable, make: Callable[[], T], size: int = 0) -> T:
        """Return the entry under `key`, and make it first if it is missing. `size` estimates its bytes."""
        if key in self._entries:
            self._entries.move_to_end(key)
            return self._entries[key][0]
        value = make()
        self._entries[key] = value, size + ENTRY_BYTES
        self._held += size + ENTRY_BYTES
        while self._held > self._limit and len(self._entries) > 1:
            self._held -= self._entries.popitem(last=False)[1][1]
        return value
