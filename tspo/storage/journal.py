"""The journal: every result and every decision of a run, appended as it comes.

After a header, each line is a CRC-32, a key and a JSON value, separated by tabs. A torn last line is the trace of a
kill or a power cut, and is dropped.
"""

import contextlib
import json
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from tspo.errors import InputError
from tspo.storage.files import check_version, reading, write_whole, writing

FORMAT_VERSION = 1
# Forcing each line to the disk would cost more than the cheapest evaluations. A power cut loses this much work at most.
SYNC_SECONDS = 0.25


def _lines(file: BinaryIO, path: Path) -> Iterator[tuple[str, int, bytes]]:
    """Each whole line's key, position and value. It leaves the file at the end of the last one."""
    header = file.readline()
    try:
        plain = json.loads(header) if header.endswith(b"\n") else None
    except (ValueError, RecursionError):
        plain = None
    if plain is None:
        raise _damaged(path)
    check_version(plain, FORMAT_VERSION, path)
    while (position := file.tell(), line := file.readline())[1]:
        checksum, _, body = line.rstrip(b"\n").partition(b"\t")
        if not line.endswith(b"\n") or checksum != b"%08x" % zlib.crc32(body):
            if file.readline().endswith(b"\n"):
                raise _damaged(path)
            file.seek(position)
            return
        key, _, value = body.partition(b"\t")
        yield key.decode(), position, value


def _damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged. Restore it from a copy, or delete it: --resume then evaluates all anew.")


def read_journal(path: Path, prefix: str) -> dict[str, Any]:
    """The entries whose keys start with `prefix`. The run may still be writing."""
    with reading(path), path.open("rb") as file:
        return {key: json.loads(value) for key, _, value in _lines(file, path) if key.startswith(prefix)}


class Journal:
    """`recall` gives what an earlier process recorded. Without a path, nothing is kept."""

    def __init__(self, path: Path | None = None) -> None:
        self._path = path
        self._positions: dict[str, int] = {}
        self._unsynced = 0.0
        if path is None:
            return
        if not path.exists():
            write_whole(path, json.dumps({"format_version": FORMAT_VERSION}) + "\n")
        with reading(path), path.open("rb") as file:
            self._positions = {key: position for key, position, _ in _lines(file, path)}
            end = file.tell()
        with writing(path):
            os.truncate(path, end)
            self._writer = path.open("ab", buffering=0)
            self._reader = path.open("rb")

    def recall(self, key: str) -> Any | None:
        if key not in self._positions:
            return None
        self._reader.seek(self._positions[key])
        return json.loads(self._reader.readline().split(b"\t", 2)[2])

    def record(self, key: str, value: Any, seconds: float = SYNC_SECONDS) -> None:
        """`seconds` is the work that losing this entry would cost."""
        if self._path is None:
            return
        body = f"{key}\t{json.dumps(value, separators=(',', ':'))}".encode()
        rest = b"%08x\t%s\n" % (zlib.crc32(body), body)
        with writing(self._path):
            while rest:
                rest = rest[self._writer.write(rest) :]
            self._unsynced += seconds
            if self._unsynced >= SYNC_SECONDS:
                os.fsync(self._writer.fileno())
                self._unsynced = 0.0

    def decide(self, key: str, choice: Any) -> Any:
        """What was decided under this key before, else `choice`, which is recorded."""
        if (earlier := self.recall(key)) is not None:
            return earlier
        self.record(key, choice, seconds=0.0)
        return choice

    def close(self) -> None:
        if self._path is not None:
            self._reader.close()
            with contextlib.suppress(OSError), self._writer:
                os.fsync(self._writer.fileno())
