"""The parts of a constructed feature, and its text.

A feature is stored as text such as `mean(both(same(calendar("weekday")), same(input("promo"))), 8)`. Reading it only
builds a tree of the parts below, so a stored feature can never run code.
"""

import ast
import json
import re
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from typing import Any

from tspo.errors import InputError

# An expression is the name of a part, followed by its arguments. Those are expressions, numbers or names.
Expression = tuple[Any, ...]
# A tree with more levels than this is no longer something that a reader can follow.
MAX_DEPTH = 6


class Kind(IntEnum):
    """The first five are what parts give, and the others are the kinds of their constants."""

    # A signal has a value at each time that is known ahead, such as a promotion or the weekday.
    SIGNAL = 0
    # Steps are those of the past that resemble the step to be forecast.
    STEPS = 1
    # A level is in the series' units, and a factor is a ratio of two levels.
    LEVEL = 2
    FACTOR = 3
    OTHER = 4
    COUNT = 5
    FEW = 6
    OFFSET = 7
    SHARE = 8
    CYCLE = 9
    REACH = 10
    INPUT = 11
    EVENT = 12
    FIELD = 13
    OWN = 14


FIELDS = {
    "minute": "the minute",
    "hour": "the hour",
    "weekday": "the weekday",
    "weekend": "the weekend",
    "day": "the day of the month",
    "days_left": "the days left in the month",
    "working_day": "the working day of the month",
    "week": "the week of the year",
    "month": "the month",
    "date": "the day of the year",
    "working_days": "the number of working days",
    "holidays": "the holidays",
}
# A constant of each kind is a whole number within these limits. They bound the time that a stored feature can take.
_LIMITS = {
    Kind.COUNT: (1, 100_000),
    Kind.FEW: (1, 64),
    Kind.OFFSET: (-1_000, 1_000),
    Kind.SHARE: (0, 100),
    Kind.CYCLE: (1, 1_000_000),
    Kind.REACH: (0, 12),
}


@dataclass(frozen=True)
class Part:
    """`phrase` has a place for the words of each argument."""

    gives: Kind
    takes: tuple[Kind, ...]
    phrase: str


PARTS = {
    "input": Part(Kind.SIGNAL, (Kind.INPUT,), "{0}"),
    "event": Part(Kind.SIGNAL, (Kind.EVENT,), "the event {0}"),
    "calendar": Part(Kind.SIGNAL, (Kind.FIELD,), "{0}"),
    "phase": Part(Kind.SIGNAL, (Kind.CYCLE,), "the place in a cycle of {0} steps"),
    "shift": Part(Kind.SIGNAL, (Kind.SIGNAL, Kind.OFFSET), "{0} {1}"),
    "window": Part(Kind.SIGNAL, (Kind.SIGNAL, Kind.FEW), "the mean of {0} over {1} steps"),
    "decay": Part(Kind.SIGNAL, (Kind.SIGNAL, Kind.FEW), "the sum of {0}, halved every {1} steps"),
    "since": Part(Kind.SIGNAL, (Kind.SIGNAL,), "the steps since a change in {0}"),
    "until": Part(Kind.SIGNAL, (Kind.SIGNAL,), "the steps until a change in {0}"),
    "minus": Part(Kind.SIGNAL, (Kind.SIGNAL, Kind.SIGNAL), "{0} less {1}"),
    "times": Part(Kind.SIGNAL, (Kind.SIGNAL, Kind.SIGNAL), "{0} times {1}"),
    "all": Part(Kind.STEPS, (), ""),
    "nonzero": Part(Kind.STEPS, (), "that are not zero"),
    "same": Part(Kind.STEPS, (Kind.SIGNAL,), "that agree in {0}"),
    "both": Part(Kind.STEPS, (Kind.STEPS, Kind.STEPS), "{0} and {1}"),
    "mean": Part(Kind.LEVEL, (Kind.STEPS, Kind.COUNT), "the mean of the last {1} values {0}"),
    "median": Part(Kind.LEVEL, (Kind.STEPS, Kind.FEW), "the median of the last {1} values {0}"),
    "percentile": Part(Kind.LEVEL, (Kind.STEPS, Kind.FEW, Kind.SHARE), "percentile {2} of the last {1} values {0}"),
    "scaled": Part(Kind.LEVEL, (Kind.LEVEL, Kind.FACTOR), "{0}, times {1}"),
    "lift": Part(Kind.FACTOR, (Kind.STEPS, Kind.COUNT), "the lift on the last {1} steps {0}"),
    "course": Part(Kind.FACTOR, (Kind.CYCLE, Kind.REACH), "the course {0} steps ago{1}"),
    "shared_course": Part(Kind.FACTOR, (Kind.CYCLE, Kind.REACH), "the course of all series {0} steps ago{1}"),
    "shared_level": Part(Kind.FACTOR, (Kind.FEW,), "the lift of all series on their last {0} steps"),
    "ratio": Part(Kind.FACTOR, (Kind.LEVEL, Kind.LEVEL), "{0}, over {1}"),
    "step": Part(Kind.OTHER, (), "the steps ahead"),
    "series": Part(Kind.OTHER, (), "which series it is"),
    "surprise": Part(Kind.OTHER, (Kind.SIGNAL, Kind.FEW), "{0} less its mean over the last {1} steps"),
    "own": Part(Kind.OTHER, (Kind.OWN,), "your feature {0}"),
}
_OPENING = re.compile(r"[a-z_]+\(")


def is_constructed(feature: str) -> bool:
    return _OPENING.match(feature) is not None


def kind_of(feature: str) -> Kind:
    return PARTS[parse(feature)[0]].gives


def text_of(expression: Expression) -> str:
    name, *arguments = expression
    shown = (text_of(it) if isinstance(it, tuple) else json.dumps(it, ensure_ascii=False) for it in arguments)
    return f"{name}({', '.join(shown)})"


def parts_of(expression: Expression) -> list[Expression]:
    """List the expression and all those within it."""
    return [expression, *(part for each in expression if isinstance(each, tuple) for part in parts_of(each))]


def depth_of(expression: Expression) -> int:
    return 1 + max((depth_of(each) for each in expression if isinstance(each, tuple)), default=0)


def tidied(given: Any) -> Any:
    """Write equal features alike, so that none is computed twice."""
    if not isinstance(given, tuple):
        return given
    expression = (given[0], *map(tidied, given[1:]))
    if expression[0] != "both":
        return expression
    first, *others = sorted(set(_conditions(expression)) - {("all",)}, key=repr) or [("all",)]
    for each in others:
        first = ("both", first, each)
    return first


def _conditions(steps: Expression) -> list[Expression]:
    return [each for inner in steps[1:] for each in _conditions(inner)] if steps[0] == "both" else [steps]


@lru_cache(maxsize=8_192)
def parse(feature: str) -> Expression:
    try:
        expression = _read(ast.parse(feature, mode="eval").body, None)
        if PARTS[expression[0]].gives == Kind.STEPS:
            raise ValueError("it chooses steps, and gives no number")
        if depth_of(expression) > MAX_DEPTH:
            raise ValueError(f"it has more than {MAX_DEPTH} levels")
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError) as error:
        reason = error if isinstance(error, ValueError) else "its brackets, commas or quotes are wrong"
        raise InputError(f"The feature {feature!r} cannot be read: {reason}. The manual lists the parts.") from None
    return expression


def _read(node: ast.expr, wanted: Kind | None) -> Any:
    if wanted is not None and wanted > Kind.OTHER:
        return _constant(ast.literal_eval(node), wanted)
    if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id in PARTS) or node.keywords:
        raise ValueError(f"{ast.unparse(node)} is none of its parts")
    name, part = node.func.id, PARTS[node.func.id]
    if wanted not in (None, part.gives):
        raise ValueError(f"{name} does not fit where it stands")
    if len(node.args) != len(part.takes):
        raise ValueError(f"{name} takes {len(part.takes)} arguments")
    return (name, *map(_read, node.args, part.takes))


def _constant(value: Any, kind: Kind) -> Any:
    if kind in _LIMITS:
        low, high = _LIMITS[kind]
        if type(value) is not int or not low <= value <= high:
            raise ValueError(f"{value!r} is not a whole number from {low} to {high}")
    elif not isinstance(value, str) or (kind == Kind.FIELD and value not in FIELDS):
        raise ValueError(
            f"{value!r} is not one of {', '.join(FIELDS)}" if kind == Kind.FIELD else "a name needs quotes"
        )
    return value


def phrase(feature: str) -> str:
    """Say what the feature is, in words."""
    return _words(parse(feature), Kind.OTHER)


def _words(given: Any, kind: Kind) -> str:
    if kind == Kind.FIELD:
        return FIELDS[given]
    if kind == Kind.OFFSET:
        return f"{abs(given)} step{'' if abs(given) == 1 else 's'} {'later' if given > 0 else 'earlier'}"
    if kind == Kind.REACH:
        return f", smoothed over {2 * given + 1} steps" if given else ""
    if not isinstance(given, tuple):
        return f"'{given}'" if isinstance(given, str) else str(given)
    name, part = given[0], PARTS[given[0]]
    words = list(map(_words, given[1:], part.takes))
    if name == "both":
        first, second = words
        is_list = "that agree in" in first and second.startswith("that agree in ")
        return " and ".join(filter(None, [first, second.removeprefix("that agree in ") if is_list else second]))
    text = part.phrase.format(*words).strip()
    return (
        re.sub(r"the (mean|median) of the last 1 values( that)? ?", r"the last value\2 ", text)
        .strip()
        .replace("value that are", "value that is")
        .replace("value that agree ", "value that agrees ")
    )
