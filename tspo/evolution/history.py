"""The line of descent of every individual that a search has evaluated."""

import math
from collections.abc import Hashable, Iterable
from typing import Any

COLUMNS = ("id", "generation", "parents", "change", "pipeline", "validation_error", "folds")


class History:
    """`rows` have the `COLUMNS`. An individual is known by a key, and its parents by their ids."""

    def __init__(self) -> None:
        self.rows: list[dict[str, Any]] = []
        self._ids: dict[Hashable, int] = {}

    def __contains__(self, key: Hashable) -> bool:
        return key in self._ids

    def ids_of(self, keys: Iterable[Hashable]) -> list[int]:
        return [self._ids[each] for each in dict.fromkeys(keys) if each in self._ids]

    def add(
        self,
        key: Hashable,
        generation: int,
        parents: Iterable[Hashable],
        change: str,
        line: str,
        error: float,
        folds: str,
    ) -> None:
        """`folds` says on which the error was taken. An individual that did not finish them has no error."""
        self._ids[key] = number = len(self.rows)
        values = number, generation, self.ids_of(parents), change, line, error if math.isfinite(error) else None, folds
        self.rows.append(dict(zip(COLUMNS, values)))
