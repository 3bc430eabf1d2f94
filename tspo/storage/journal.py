"""The journal records every result and every decision of a run as it comes.

After a header, each line is a CRC-32, a key and a JSON value, separated by tabs. A torn last line is the trace of a
kill or a power cut, and is dropped. A key's second part, up to any dot, names the section that it belongs to. Of two
entries with one key, the later counts.
"""

import contextlib
import json
import os
import time
import zlib
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

from tspo.errors import InputError
from tspo.storage.files import check_version, reading, write_whole, writing

FORMAT_VERSION = 1
# Forcing each line to the disk would cost more than the cheapest evaluations, so it is done this often at most.
SYNC_SECONDS = 0.25


def _lines(file: BinaryIO, path: Path) -> Iterator[tuple[str, int, bytes]]:
    """Yield each whole line's key, position and value, and leave the file at the end of the last one."""
    header, plain = file.readline(), None
    with contextlib.suppress(ValueError, RecursionError):
        plain = json.loads(header)
    if plain is None or not header.endswith(b"\n"):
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
    """Return the entries whose keys start with `prefix`. It is safe while the run is still writing."""
    with reading(path), path.open("rb") as file:
        return {key: json.loads(value) for key, _, value in _lines(file, path) if key.startswith(prefix)}


def line_of(key: str, value: Any) -> bytes:
    body = f"{key}\t{json.dumps(value, separators=(',', ':'))}".encode()
    return b"%08x\t%s\n" % (zlib.crc32(body), body)


def split_line(line: bytes) -> tuple[str, bytes]:
    """Return a line's key, and its value as JSON."""
    _, key, value = line.split(b"\t", 2)
    return key.decode(), value


def _section_of(key: str) -> str:
    return key.split("/")[1].partition(".")[0] if "/" in key else ""


class Section:
    """A section is one search's part of a journal. `earlier` holds its stored entries, and `keep` gets new lines."""

    def __init__(self, earlier: Mapping[str, bytes], keep: Callable[[bytes], None]) -> None:
        self._earlier, self._keep = earlier, keep

    def recall(self, key: str) -> Any | None:
        return json.loads(self._earlier[key]) if key in self._earlier else None

    def record(self, key: str, value: Any) -> None:
        self._keep(line_of(key, value))

    def decide(self, key: str, choice: Any) -> Any:
        """Return what was decided under this key before. If nothing was, record `choice` and return it."""
        if (earlier := self.recall(key)) is not None:
            return earlier
        self.record(key, choice)
        return choice


class _OnDisk(Mapping[str, bytes]):
    """It maps the keys of the lines at these positions to their values, and reads each only when asked."""

    def __init__(self, file: BinaryIO, positions: Iterable[int]) -> None:
        self._file = file
        self._positions = {self._entry(position)[0]: position for position in positions}

    def _entry(self, position: int) -> tuple[str, bytes]:
        self._file.seek(position)
        return split_line(self._file.readline())

    def __getitem__(self, key: str) -> bytes:
        return self._entry(self._positions[key])[1]

    def __iter__(self) -> Iterator[str]:
        return iter(self._positions)

    def __len__(self) -> int:
        return len(self._positions)


class Journal:
    """Only each line's position stays in memory. Without a path, only the sections that are lent out are kept."""

    def __init__(self, path: Path | None = None) -> None:
        self._path = path
        self._positions: dict[str, array[int]] = defaultdict(lambda: array("q"))
        self._lent: dict[str, dict[str, bytes]] = {}
        self._synced = 0.0
        if path is None:
            return
        if not path.exists():
            write_whole(path, json.dumps({"format_version": FORMAT_VERSION}) + "\n")
        with reading(path), path.open("rb") as file:
            for key, position, _ in _lines(file, path):
                self._positions[_section_of(key)].append(position)
            self._end = file.tell()
        with writing(path):
            os.truncate(path, self._end)
            self._writer = path.open("ab", buffering=0)
            self._reader = path.open("rb")

    def section(self, name: str) -> Section:
        return Section(self._entries(name), self.append)

    def lend(self, name: str) -> dict[str, bytes]:
        """Return a section's entries for a search in another process, which sends its new lines to `append`."""
        if self._path is None:
            self._lent.setdefault(name, {})
        return dict(self._entries(name))

    def take_back(self, name: str) -> None:
        self._lent.pop(name, None)

    def append(self, line: bytes) -> None:
        key, value = split_line(line)
        if self._path is None:
            self._lent.get(_section_of(key), {})[key] = value
            return
        with writing(self._path):
            rest = line
            while rest:
                rest = rest[self._writer.write(rest) :]
            if time.monotonic() - self._synced >= SYNC_SECONDS:
                os.fsync(self._writer.fileno())
                self._synced = time.monotonic()
        self._positions[_section_of(key)].append(self._end)
        self._end += len(line)

    def close(self) -> None:
        if self._path is not None:
            self._reader.close()
            with contextlib.suppress(OSError), self._writer:
                os.fsync(self._writer.fileno())

    def _entries(self, name: str) -> Mapping[str, bytes]:
        if self._path is None:
            return dict(self._lent.get(name, {}))
        return _OnDisk(self._reader, self._positions.get(name, ()))
