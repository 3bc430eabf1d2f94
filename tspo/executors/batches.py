"""Work on several items at once, where one item's failure must cost the others nothing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from tspo.executors.base import attempt

Item = TypeVar("Item")
Value = TypeVar("Value")


@dataclass(frozen=True)
class _Call:
    function: Callable[[Any], Any]
    modules = ()

    def __call__(self, items: Any) -> Any:
        return self.function(items)


def together_or_alone(function: Callable[[Sequence[Item]], list[Value]], items: Sequence[Item]) -> list[Value | str]:
    """The function's value for each item, or the reason why it failed on that one."""
    if (together := attempt(_Call(function), items)).error is None:
        return together.value
    return [together.error] if len(items) == 1 else [together_or_alone(function, [each])[0] for each in items]
