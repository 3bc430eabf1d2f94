"""A long task sends these messages to the process that waits for it."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(frozen=True)
class Note:
    """The content of a note is handed to the `on_note` of `Executor.run`."""

    content: bytes


@dataclass(frozen=True)
class Step:
    """It announces work that may take `limit` seconds. If the task dies in that work, its outcome has the label."""

    label: str | None = None
    limit: float | None = None


Message = Note | Step
# The thread that runs a task sets this to the function that carries its messages.
channel: ContextVar[Callable[[Message], None]] = ContextVar("channel")


def tell(message: Message) -> None:
    """Send a message from within a task that a worker runs."""
    channel.get()(message)
