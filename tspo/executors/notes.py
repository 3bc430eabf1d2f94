"""What a long task tells the process that waits for it."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(frozen=True)
class Note:
    """For the `on_note` of `Executor.run`."""

    content: bytes


@dataclass(frozen=True)
class Step:
    """What the task does from now on, for `limit` seconds at most. If it dies in this, its outcome has the label."""

    label: str | None = None
    limit: float | None = None


Message = Note | Step
_channel: ContextVar[Callable[[Message], None]] = ContextVar("channel")


def tell(message: Message) -> None:
    """From within a task that a worker runs."""
    _channel.get()(message)


@contextlib.contextmanager
def sending_to(channel: Callable[[Message], None]) -> Iterator[None]:
    token = _channel.set(channel)
    try:
        yield
    finally:
        _channel.reset(token)
