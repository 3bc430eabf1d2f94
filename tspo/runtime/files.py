"""Writing files whole or not at all, and reading our own back."""

import contextlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tspo.errors import InputError


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal into one clear message."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Free some space or choose another place; "
            "a search goes on from where it stopped with --resume."
        ) from None


def write_whole(path: Path, content: bytes | str) -> None:
    data = content.encode() if isinstance(content, str) else content
    with writing(path):
        if path.exists() and not path.is_file():
            # A pipe or a device such as /dev/stdout must not be replaced.
            path.write_bytes(data)
            return
        path = path.resolve()
        draft = path.with_name(f".{path.name}.{os.getpid()}.draft")
        try:
            with draft.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def write_json(path: Path, plain: Any) -> None:
    write_whole(path, json.dumps(plain, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. Check the path.") from None


def read_json(path: Path, version: int) -> dict[str, Any]:
    """One of our JSON files, of this format version or an earlier one."""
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
