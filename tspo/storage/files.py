"""Files are written whole or not at all, and checked when they are read back."""

import contextlib
import errno
import json
import os
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tspo.errors import InputError

# These errors mean that a disk or a quota is full.
DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# Like pipes and devices, these paths must not be replaced, even where they lead to a plain file.
STREAMS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal into one clear message."""
    try:
        yield
    except OSError as error:
        remedy = "Check that the folder exists and may be written, or choose another place."
        if error.errno in DISK_FULL:
            remedy = "Free some space on the disk; a search then goes on from where it stopped with --resume."
        elif isinstance(error, PermissionError) and sys.platform == "win32":
            remedy = f"If another program, such as Excel, has the file open, close it. {remedy}"
        raise InputError(f"Cannot write {path}: {error.strerror or error}. {remedy}") from None


def write_whole(path: Path, content: bytes | str) -> None:
    # A file's name may hold bytes that are no text, and summary.json quotes it.
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    with writing(path):
        if str(path).startswith(STREAMS) or (path.exists() and not path.is_file()):
            with path.open("ab") as file:
                file.write(data)
            return
        path = path.resolve()
        draft = path.with_name(f".{uuid.uuid4().hex}.draft")
        try:
            with draft.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    # The new name must survive a power cut too. Not every system can do this for a folder.
    with contextlib.suppress(OSError):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def write_json(path: Path, plain: Any, is_indented: bool = True) -> None:
    write_whole(path, json.dumps(plain, indent=1 if is_indented else None, ensure_ascii=False, allow_nan=False) + "\n")


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. Check the path.") from None


def read_bytes(path: Path) -> bytes:
    with reading(path):
        return path.read_bytes()


def read_json(path: Path, version: int) -> dict[str, Any]:
    """Read one of tspo's JSON files, which must have this format version or an earlier one."""
    data = read_bytes(path)
    try:
        plain = json.loads(data)
    except (ValueError, RecursionError):
        raise damaged(path) from None
    check_version(plain, version, path)
    return plain


def check_version(plain: Any, version: int, source: object) -> None:
    found = plain.get("format_version") if isinstance(plain, dict) else None
    if not isinstance(found, int) or found < 1:
        raise damaged(source)
    if found > version:
        raise InputError(f"{source} has format version {found}, newer than this tspo's {version}. Upgrade tspo.")


def damaged(source: object) -> InputError:
    return InputError(
        f"{source} is damaged, or was not written by tspo. Restore it from a copy, or run the search anew."
    )
