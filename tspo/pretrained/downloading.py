"""Downloading a model into the cache, so that it can be stopped at any moment and resumed by any process."""

import contextlib
import errno
import hashlib
import os
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from tspo.errors import InputError
from tspo.executors.base import IMPORTING
from tspo.pretrained import contents, hub
from tspo.pretrained.cache import Cached
from tspo.pretrained.checkpoint import Unavailable
from tspo.progress import Progress

# Often enough that a deadline or Ctrl-C seems to act at once.
POLL_SECONDS = 0.05
# Other tools hold the same lock and show us no progress, so they get time for a whole download.
LOCK_SECONDS = 900.0


def download(name: str, revision: str | None, stop: Callable[[], bool], progress: Progress) -> str:
    """Fetch the revision, or the main branch, and return its commit.

    A thread does the work, since a call to the network cannot be interrupted. Only the caller's shows progress.
    """
    if stop():
        raise _stopped(name)
    work = _Download(name, revision)
    announced = False
    work.start()
    try:
        while True:
            work.join(POLL_SECONDS)
            ended = not work.is_alive()
            if total := work.total:
                if not announced:
                    progress.say(f"Downloading {name} ({total / 1e6:.0f} MB) to {work.cached.root.parent}, once.")
                    announced = True
                progress.update(f"downloading {name}: {work.done / 1e6:.0f} of {total / 1e6:.0f} MB", work.done / total)
            if ended:
                return work.result()
            if stop():
                raise _stopped(name)
            # A look-up of the host's name obeys no time-out.
            if time.monotonic() - work.heard > 2 * hub.SILENCE_SECONDS:
                raise hub.unreachable(name, "the hub does not answer")
    finally:
        work.cancelled.set()


def _stopped(name: str) -> Unavailable:
    return Unavailable(f"The download of {name} was stopped before its end. Run again, or allow more time: it resumes.")


class _Download(threading.Thread):
    def __init__(self, model: str, revision: str | None) -> None:
        super().__init__(name="tspo-download", daemon=True)
        self.cached = Cached.of(model)
        self.cancelled = threading.Event()
        self.heard = time.monotonic()
        self.total = 0
        self._model, self._revision = model, revision
        self._bytes: dict[str, int] = {}
        self._outcome: str | Exception = _stopped(model)

    @property
    def done(self) -> int:
        return min(sum(self._bytes.values()), self.total)

    def result(self) -> str:
        if isinstance(self._outcome, Exception):
            raise self._outcome
        return self._outcome

    def run(self) -> None:
        try:
            with self._writing():
                self._outcome = self._fetch_all()
        except Exception as error:  # noqa: BLE001 - raised again in the caller's thread
            self._outcome = error

    def _fetch_all(self) -> str:
        config = self._describe(self._revision or "main", contents.CONFIG)
        if isinstance(config, int):
            if config == 404 and self._optional(self._revision or "main", contents.ADAPTER):
                raise contents.adapter_refused(self._model)
            raise hub.refused(self._model, config)
        if self._optional(config.commit, contents.ADAPTER):
            raise contents.adapter_refused(self._model)
        # The settings come first, so that no weights are fetched for a model that would be refused.
        contents.check_config(contents.settings_in(self._fetch(config)), self._model)
        if generation := self._optional(config.commit, contents.GENERATION):
            contents.refuse_code(contents.settings_in(self._fetch(generation)), self._model)
        weights = self._weights(config.commit)
        # The keys are fixed from here on, since the caller's thread sums the values.
        self._bytes = {remote.file: _size(self.cached.partial(remote.checksum)) for remote in weights}
        self.total = sum(remote.size for remote in weights)
        for remote in weights:
            self._fetch(remote)
        if self._revision is None:
            self.cached.set_main(config.commit)
        return config.commit

    def _weights(self, commit: str) -> list[hub.Remote]:
        whole = self._describe(commit, contents.WEIGHTS)
        if isinstance(whole, hub.Remote):
            return [whole]
        if index := self._optional(commit, contents.INDEX):
            return [self._required(commit, file) for file in contents.shards_in(self._fetch(index))]
        if whole != 404:
            raise hub.refused(self._model, whole)
        raise Unavailable(
            f"{self._model} has no {contents.WEIGHTS}, and pickled weights can run code. Name a model that has one."
        )

    def _describe(self, revision: str, file: str) -> hub.Remote | int:
        self._go_on()
        return hub.describe(self._model, revision, file)

    def _required(self, revision: str, file: str) -> hub.Remote:
        if isinstance(found := self._describe(revision, file), int):
            raise hub.refused(self._model, found)
        return found

    def _optional(self, revision: str, file: str) -> hub.Remote | None:
        found = self._describe(revision, file)
        # Some mirrors answer 403 for a file that does not exist.
        if isinstance(found, int) and found not in (403, 404):
            raise hub.refused(self._model, found)
        return None if isinstance(found, int) else found

    def _fetch(self, remote: hub.Remote) -> Path:
        path = self.cached.snapshot(remote.commit) / remote.file
        with self._locked(remote):
            if not path.is_file():
                blob = self.cached.blob(remote.checksum)
                if not blob.is_file() or _size(blob) != remote.size:
                    self._receive(remote).replace(blob)
                self.cached.link(remote.commit, remote.file, remote.checksum)
        self._go_on(remote, remote.size)
        return path

    def _receive(self, remote: hub.Remote) -> Path:
        partial = self.cached.partial(remote.checksum)
        partial.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("ab") as file:
            if file.tell() < remote.size:
                for position, piece in hub.pieces(remote, file.tell()):
                    self._go_on(remote, position)
                    if position == 0:
                        file.truncate(0)
                    file.write(piece)
                    file.flush()
                    if position + len(piece) > remote.size:
                        break
            os.fsync(file.fileno())
        if _size(partial) < remote.size:
            raise hub.unreachable(self._model, f"{remote.file} broke off")
        if self._checksum(partial, remote) != remote.checksum:
            partial.unlink()
            raise hub.unreachable(self._model, f"{remote.file} arrived damaged, and was discarded")
        return partial

    def _checksum(self, path: Path, remote: hub.Remote) -> str:
        is_git = len(remote.checksum) == 40
        digest = hashlib.sha1(b"blob %d\0" % remote.size, usedforsecurity=False) if is_git else hashlib.sha256()
        with path.open("rb") as file:
            while piece := file.read(1 << 20):
                self._go_on()
                digest.update(piece)
        return digest.hexdigest()

    @contextlib.contextmanager
    def _locked(self, remote: hub.Remote) -> Iterator[None]:
        with IMPORTING:
            import filelock

        path = self.cached.lock(remote.checksum)
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(path)
        size, grown = 0, time.monotonic()
        while not lock.is_locked:
            if (now := _size(self.cached.partial(remote.checksum))) > size:
                size, grown = now, time.monotonic()
            if time.monotonic() - grown > LOCK_SECONDS:
                raise Unavailable(f"Another process holds {path} and makes no progress. End it, and try again.")
            self._go_on(remote, size)
            with contextlib.suppress(filelock.Timeout):
                lock.acquire(timeout=POLL_SECONDS)
        try:
            yield
        finally:
            lock.release()

    def _go_on(self, remote: hub.Remote | None = None, done: int = 0) -> None:
        """Give a sign of life, or end if the caller has left."""
        if self.cancelled.is_set():
            raise _stopped(self._model)
        self.heard = time.monotonic()
        if remote is not None and remote.file in self._bytes:
            self._bytes[remote.file] = done

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise Unavailable(str(error)) from None
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            raise Unavailable(
                f"Cannot store {self._model} in {self.cached.root.parent}: {error.strerror or error}. "
                f"{'Free some space' if full else 'Make that folder writable'}, or set HF_HUB_CACHE to another."
            ) from None


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0
