"""A worker process runs this program to download a model into the Hugging Face cache.

`hf_hub_download` starts a stopped file anew, verifies no checksum and needs an ETag. So this program calls the two
functions that it is built on, and stores plain files in the snapshot, as that library does where links are not allowed.
"""

import hashlib
import io
import json
import os
import re
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TypeVar

from huggingface_hub import HfFileMetadata, constants, get_hf_file_metadata, hf_hub_url
from huggingface_hub.errors import HfHubHTTPError
from huggingface_hub.file_download import http_get
from huggingface_hub.utils import WeakFileLock, build_hf_headers, httpx  # type: ignore[attr-defined, unused-ignore]

from tspo.errors import InputError
from tspo.executors.base import one_line
from tspo.pretrained import contents
from tspo.pretrained.checkpoint import Unavailable
from tspo.pretrained.downloading import COMMIT, POLL_SECONDS, Report, unreachable
from tspo.storage.files import DISK_FULL, write_whole

T = TypeVar("T")
SHA256 = re.compile(r"[0-9a-f]{64}")
PARTIAL = ".tspo.incomplete"
# These seconds pass before each retry. huggingface_hub does not retry a download that gets a server error.
PAUSES = (0.5, 1.0, 2.0, 4.0)
TRANSIENT = (408, 429, 500, 502, 503, 504)
# The library's default is 10 MB, which on a slow line would look like silence and be lost at every stop.
CHUNK_BYTES = 16_384


class _Refused(Unavailable):
    def __init__(self, name: str, status: int) -> None:
        super().__init__(
            f"The hub refused {name} (HTTP {status}): it has no such model or revision, or not for you. "
            "Check the name or the folder's path; for a private or gated model, set HF_TOKEN."
        )
        self.status = status


class _PartialFile(io.FileIO):
    """`http_get` empties the file if the server cannot resume, and would do so without end if it always breaks off."""

    restarts = 0

    def truncate(self, size: int | None = None) -> int:
        self.restarts += 1
        if self.restarts > 2:
            raise ConnectionError("the server breaks off again and again, and cannot resume")
        return super().truncate(size)


class _Download:
    """`revision` is a commit from the hub's first answer on, so that all files belong to the same one."""

    def __init__(self, name: str, revision: str, root: Path) -> None:
        self.name, self.revision, self.root = name, revision, root
        self.report = Report()
        self.described: dict[str, HfFileMetadata] = {}
        self.weights: list[str] = []

    def run(self) -> None:
        try:
            self._fetch_all()
            self.report.commit = self.revision
        except InputError as error:
            self.report.error = str(error)
        except OSError as error:
            remedy = "Free some space" if error.errno in DISK_FULL else "Check the permissions"
            self.report.error = (
                f"Cannot store {self.name} in {self.root.parent}: {error}. "
                f"{remedy}, or set HF_HOME or HF_HUB_CACHE to another folder."
            )

    def bytes_done(self) -> int:
        return sum(_size(self._partial(file)) or _size(self._stored(file)) for file in self.weights)

    def _fetch_all(self) -> None:
        is_main = self.revision == "main"
        if self._exists(contents.ADAPTER):
            raise contents.adapter_refused(self.name)
        # The settings come first, so that no weights are fetched for a model that would be refused.
        contents.check_config(contents.settings_in(self._fetch(contents.CONFIG)), self.name)
        if self._exists(contents.GENERATION):
            contents.refuse_code(contents.settings_in(self._fetch(contents.GENERATION)), self.name)
        if self._exists(contents.WEIGHTS):
            weights = [contents.WEIGHTS]
        elif self._exists(contents.INDEX):
            weights = contents.shards_in(self._fetch(contents.INDEX))
        else:
            raise Unavailable(
                f"{self.name} has no {contents.WEIGHTS}, and pickled weights can run code. Name a model that has one."
            )
        self.report.bytes_total = sum(self._describe(file).size or 0 for file in weights)
        self.weights = weights
        for file in weights:
            self._fetch(file)
        if is_main:
            (self.root / "refs").mkdir(exist_ok=True)
            write_whole(self.root / "refs" / "main", self.revision)

    def _exists(self, file: str) -> bool:
        try:
            self._describe(file)
        except _Refused as error:
            # Some mirrors answer 403 for a file that does not exist.
            if error.status not in (403, 404):
                raise
        return file in self.described

    def _describe(self, file: str) -> HfFileMetadata:
        if file not in self.described:
            found = self._ask(lambda: get_hf_file_metadata(hf_hub_url(self.name, file, revision=self.revision)))
            if not COMMIT.fullmatch(commit := found.commit_hash or ""):
                raise unreachable(self.name, f"{constants.ENDPOINT} names no revision, so it is not a model hub")
            if self.revision not in ("main", commit):
                raise unreachable(self.name, f"the server offers revision {commit} in place of {self.revision}")
            self.revision, self.described[file] = commit, found
        return self.described[file]

    def _fetch(self, file: str) -> Path:
        self._describe(file)
        stored, partial = self._stored(file), self._partial(file)
        if stored.is_file():
            return stored
        lock = self.root.parent / ".locks" / self.root.name / "tspo.lock"
        for path in (lock, stored, partial):
            path.parent.mkdir(parents=True, exist_ok=True)
        with WeakFileLock(lock):
            if not stored.is_file():
                if file in self.weights:
                    for outdated in set(partial.parent.glob(f"*{PARTIAL}")) - {partial}:
                        outdated.unlink()
                self._receive(file, partial)
                partial.replace(stored)
        return stored

    def _receive(self, file: str, partial: Path) -> None:
        url, size = hf_hub_url(self.name, file, revision=self.revision), self.described[file].size
        # The server refuses to resume at the file's end, so unless bytes are known to be missing, one is fetched again.
        if (have := _size(partial)) and have >= (size or 0):
            os.truncate(partial, (size or have) - 1)
        with _PartialFile(partial, "a+") as out:
            self._ask(
                lambda: http_get(url, out, resume_size=out.tell(), expected_size=size, headers=build_hf_headers())
            )
            os.fsync(out.fileno())
            out.seek(0)
            is_damaged = self._checksum(file) not in (None, hashlib.file_digest(out, "sha256").hexdigest())
        if is_damaged:
            partial.unlink()
            raise unreachable(self.name, f"{file} arrived damaged, and was discarded")

    def _ask(self, request: Callable[[], T]) -> T:
        """Make a request of the hub, and repeat it after a failure that may pass."""
        self.report.awaits_hub = True
        pauses = list(PAUSES)
        try:
            while True:
                try:
                    return request()
                except HfHubHTTPError as error:
                    if (status := error.response.status_code) in (401, 403, 404):
                        raise _Refused(self.name, status) from None
                    cause, may_pass = f"the hub answered with HTTP {status}", status in TRANSIENT
                except (OSError, httpx.HTTPError) as error:
                    if isinstance(error, OSError) and (error.filename or error.errno in DISK_FULL):
                        raise
                    cause = f"the hub cannot be reached ({one_line(error)})"
                    # Without a network there is no retry, or every search on such a machine would have to wait.
                    may_pass = not isinstance(error, OSError | httpx.ConnectError)
                if not (may_pass and pauses):
                    raise unreachable(self.name, cause)
                time.sleep(pauses.pop(0))
        finally:
            self.report.awaits_hub = False
            self.report.answers += 1

    def _checksum(self, file: str) -> str | None:
        """The hub's ETag of a weights file is its SHA-256. A mirror's may be anything."""
        etag = self.described[file].etag or ""
        return etag if file in self.weights and SHA256.fullmatch(etag) else None

    def _partial(self, file: str) -> Path:
        return self.root / "blobs" / f"{self._checksum(file) or f'{self.revision}.{file}'}{PARTIAL}"

    def _stored(self, file: str) -> Path:
        return self.root / "snapshots" / self.revision / file


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0


def main(name: str, revision: str, root: str) -> None:
    """Report until the download has ended. If the parent has died, printing fails, which ends this process."""
    constants.DOWNLOAD_CHUNK_SIZE = CHUNK_BYTES
    download = _Download(name, revision, Path(root))
    work = threading.Thread(target=download.run, daemon=True)
    work.start()
    is_running = True
    while is_running:
        work.join(POLL_SECONDS)
        is_running = work.is_alive()
        print(json.dumps(asdict(download.report) | {"bytes_done": download.bytes_done()}), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
