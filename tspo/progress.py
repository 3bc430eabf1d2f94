"""A run shows its progress as a bar on a terminal, as plain lines elsewhere, or not at all."""

import contextlib
import functools
import re
import sys
import time
from collections.abc import Iterator
from typing import Any

# Without a terminal, progress between milestones gets a line this often at most, which keeps a log short.
LINE_SECONDS = 5.0


def printable(text: str) -> str:
    """Spell out the control characters in the user's text, so that it cannot steer a terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


class Progress:
    """This base class shows nothing, and only keeps the notices."""

    def __init__(self) -> None:
        self.notices: list[str] = []

    def notice(self, text: str) -> None:
        if text not in self.notices:
            self.notices.append(text)
            self.say(f"Notice: {text}")

    def say(self, text: str) -> None:
        """Show a line that later updates do not overwrite."""

    def update(self, text: str, done: float, seconds_left: float | None = None, milestone: bool = False) -> None:
        """`done` runs from 0 to 1. A `milestone` is worth a line in a log."""


class _Lines(Progress):
    def __init__(self) -> None:
        super().__init__()
        self._last = time.monotonic()

    def say(self, text: str) -> None:
        # A closed pipe is no reason to lose a run.
        with contextlib.suppress(OSError):
            print(printable(text), file=sys.stderr, flush=True)

    def update(self, text: str, done: float, seconds_left: float | None = None, milestone: bool = False) -> None:
        if milestone or time.monotonic() - self._last > LINE_SECONDS:
            self._last = time.monotonic()
            self.say(text + _time_left(seconds_left))


class _Bar(Progress):
    def __init__(self, bar: Any) -> None:
        super().__init__()
        self._bar = bar
        self._task = bar.add_task("starting", total=1)

    def say(self, text: str) -> None:
        self._bar.console.print(printable(text), markup=False, highlight=False, emoji=False, soft_wrap=True)

    def update(self, text: str, done: float, seconds_left: float | None = None, milestone: bool = False) -> None:
        self._bar.update(self._task, description=printable(text) + _time_left(seconds_left), completed=done)


def _time_left(seconds: float | None) -> str:
    if seconds is None:
        return ""
    minutes, rest = divmod(round(max(seconds, 0)), 60)
    return f", {minutes}:{rest:02} left"


@contextlib.contextmanager
def showing(wanted: bool) -> Iterator[Progress]:
    if not wanted or not sys.stderr.isatty():
        yield _Lines() if wanted else Progress()
        return
    from rich import console, progress

    columns = progress.SpinnerColumn(), progress.BarColumn(20), progress.TextColumn("{task.description}", markup=False)
    with progress.Progress(*columns, console=console.Console(stderr=True), transient=True) as bar:
        yield _Bar(bar)


@functools.cache
def print_notice(text: str) -> None:
    """Print each notice only once, though it may come both as a warning and with the result."""
    print(f"Notice: {printable(text)}", file=sys.stderr)
