"""Keeping torch and transformers silent and on one thread, and leaving their settings as they were found."""

import contextlib
import logging
import threading
import warnings
from collections.abc import Iterator


class _Shared:
    """The settings belong to the process, so the first thread in changes them and the last one out restores them."""

    lock = threading.Lock()
    restore = contextlib.ExitStack()
    users = 0
    threads = 1


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Needs the libraries to be imported."""
    import torch

    with _Shared.lock:
        # Asking also makes torch set this thread up, which would otherwise undo the limit later.
        threads = torch.get_num_threads()
        if not _Shared.users:
            _Shared.restore, _Shared.threads = _silence(), threads
        _Shared.users += 1
        torch.set_num_threads(1)
    try:
        yield
    finally:
        with _Shared.lock:
            torch.set_num_threads(_Shared.threads)
            _Shared.users -= 1
            if not _Shared.users:
                _Shared.restore.close()


def _silence() -> contextlib.ExitStack:
    import torch
    from transformers.utils import logging as reporting

    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        # Even a forecast without sampling draws a number, for its data loader.
        stack.callback(torch.set_rng_state, torch.get_rng_state())
        hook = reporting.set_tqdm_hook(lambda _, args, kwargs: reporting.EmptyTqdm(*args, **kwargs))
        stack.callback(reporting.set_tqdm_hook, hook)
        # Some of chronos's loggers are named after their files, and so have no common parent.
        for name in ["transformers", *(name for name in list(logging.root.manager.loggerDict) if "chronos" in name)]:
            logger = logging.getLogger(name)
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        return stack.pop_all()
