"""Torch is kept silent and on one thread here, and its settings are restored afterwards."""

import contextlib
from collections.abc import Iterator

from tspo.executors.quiet import SharedSetting, muted


@SharedSetting
def _restoring() -> Iterator[int]:
    """Yield the number of threads that torch had, and restore its random generator afterwards."""
    import torch

    # Even a forecast without sampling draws a random number, for its data loader.
    with torch.random.fork_rng([]):
        yield torch.get_num_threads()


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    import torch

    # This call makes torch set the thread up now. If it did so later, it would undo the limit.
    torch.get_num_threads()
    with muted(), _restoring() as threads:
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)
