"""The clock keeps the time budget, and notices when the user wants to stop."""

import contextlib
import math
import os
import re
import signal
import threading
import time
from collections.abc import Callable, Iterator
from datetime import timedelta
from pathlib import Path
from types import FrameType

from tspo.errors import InputError

_IMPORTED = time.monotonic()
# A shell that ends in `exec tspo` hands over its own, earlier start. So no more than this counts as starting Python.
MAX_START_SECONDS = 0.5
# `timeout` and `sudo` pass on a signal that the process group got too. A repeat within this time is ignored.
ECHO_SECONDS = {signal.SIGINT: 0.03, signal.SIGTERM: 1.0}
_UNITS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3_600, "d": 86_400}


def parse_budget(budget: float | str | timedelta | None) -> float | None:
    """Convert a time such as `90`, `10m` or `2h` to seconds."""
    if budget is None:
        return None
    text = str(budget.total_seconds() if isinstance(budget, timedelta) else budget)
    match = re.fullmatch(r"(\d+\.?\d*(?:e-?\d+)?|\.\d+) ?(s|min|m|h|d|)", text.strip().lower())
    if match is None or not 0 < float(match[1]) < math.inf:
        raise InputError(f"--time-budget must be a positive time such as 90, 10m or 2h; got {budget!r}.")
    return float(match[1]) * _UNITS[match[2]]


def process_start() -> float:
    """Return the `time.monotonic` at which this process began, or failing that, at which tspo was imported."""
    with contextlib.suppress(OSError, ValueError, AttributeError):
        ticks = int(Path("/proc/self/stat").read_text("utf-8").rpartition(")")[2].split()[19])
        age = time.clock_gettime(time.CLOCK_BOOTTIME) - ticks / os.sysconf("SC_CLK_TCK")
        return max(min(time.monotonic() - age, _IMPORTED), _IMPORTED - MAX_START_SECONDS)
    return _IMPORTED


class Clock:
    """The clock counts from `started`, which is a reading of `time.monotonic`."""

    def __init__(self, budget: float | None = None, started: float | None = None) -> None:
        self.budget = budget
        self.started = time.monotonic() if started is None else started
        self.interrupted = False

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    @property
    def left(self) -> float:
        return math.inf if self.budget is None else self.budget - self.elapsed

    @contextlib.contextmanager
    def listening(self, signals: tuple[signal.Signals, ...], on_first: Callable[[], object]) -> Iterator[None]:
        """The first of these signals sets `interrupted`; the second raises KeyboardInterrupt."""
        first = 0.0

        def handle(number: int, frame: FrameType | None) -> None:
            nonlocal first
            if not first:
                first, self.interrupted = time.monotonic(), True
                # The stream may be closed, or in the middle of the write that this signal interrupted.
                with contextlib.suppress(OSError, RuntimeError):
                    on_first()
            elif time.monotonic() - first > ECHO_SECONDS[signal.Signals(number)]:
                raise KeyboardInterrupt

        is_main = threading.current_thread() is threading.main_thread()
        previous = {each: signal.signal(each, handle) for each in signals if is_main}
        try:
            yield
        finally:
            for each, handler in previous.items():
                signal.signal(each, signal.SIG_DFL if handler is None else handler)
