"""A range holds the values that one gene may take."""

import math
import random
from dataclasses import dataclass
from typing import Any

from tspo.errors import InputError

# A mutation moves a number by up to this share of its range, so that the child stays near its parent.
MAX_MOVE = 0.25


@dataclass(frozen=True)
class Choice:
    values: tuple[Any, ...]

    @property
    def varies(self) -> bool:
        return len(self.values) > 1

    def draw(self, rng: random.Random) -> Any:
        return rng.choice(self.values)

    def move(self, value: Any, rng: random.Random) -> Any:
        return rng.choice([each for each in self.values if each != value] or self.values)


@dataclass(frozen=True)
class Interval:
    """An interval holds only whole numbers if both of its ends are whole."""

    low: float
    high: float
    log: bool = False

    @property
    def values(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def varies(self) -> bool:
        return self.low < self.high

    def draw(self, rng: random.Random) -> float:
        return self._at(rng.random())

    def move(self, value: Any, rng: random.Random) -> float:
        if not isinstance(value, int | float) or not self.low <= value <= self.high or not self.varies:
            return self.draw(rng)
        low, here, high = (math.log(each) if self.log else each for each in (self.low, value, self.high))
        moved = self._at(min(max((here - low) / (high - low) + rng.uniform(-MAX_MOVE, MAX_MOVE), 0), 1))
        return self.draw(rng) if moved == value else moved

    def _at(self, share: float) -> float:
        value = self.low * (self.high / self.low) ** share if self.log else self.low + share * (self.high - self.low)
        is_whole = isinstance(self.low, int) and isinstance(self.high, int)
        # Three digits keep a recipe readable.
        return min(max(round(value) if is_whole else float(f"{value:.3g}"), self.low), self.high)


Range = Choice | Interval


def parse_range(given: Any) -> Range:
    """Read a list of choices, a table of `low`, `high` and `log`, a (low, high) tuple, or one fixed value."""
    if isinstance(given, tuple) and len(given) == 2 and all(map(_is_number, given)):
        given = {"low": given[0], "high": given[1]}
    if not isinstance(given, dict):
        values = list(given) if isinstance(given, list | tuple | range) else [given]
        if not values or not all(map(_is_plain, values)):
            raise InputError(f"give at least one choice, each a number, a text, or true or false; got {given!r}.")
        return Choice(tuple(tuple(each) if isinstance(each, list) else each for each in values))
    low, high, log = given.get("low"), given.get("high"), given.get("log", False)
    if set(given) - {"low", "high", "log"} or not (_is_number(low) and _is_number(high) and isinstance(log, bool)):
        raise InputError(f"a range has the numbers low and high, and may have log = true; got {given!r}.")
    interval = Interval(given["low"], given["high"], log)
    if interval.low > interval.high or (log and interval.low <= 0):
        raise InputError(f"low must not exceed high, and must be above 0 with log; got {given!r}.")
    return interval


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(_is_number(each) for each in value)
    return value is None or isinstance(value, str | bool) or _is_number(value)
