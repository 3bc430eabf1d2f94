"""A command must not write its outputs over the files that it reads."""

import contextlib
import os
import stat
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from tspo.errors import InputError

# These options of a series name a file.
FILE_OPTIONS = ("future", "events")


def sources_of(series: Any, options: Mapping[str, Any], *others: Any) -> list[Any]:
    return [series, *(options.get(name) for name in FILE_OPTIONS), *others]


def refuse_overwriting(outputs: Iterable[Path | None], sources: Iterable[Any]) -> None:
    """`sources` are paths, "-" for standard input, or open files; anything else is not on the disk."""
    read = {identity for each in sources if (identity := _identity(each))}
    written: set[object] = set()
    for path in filter(None, outputs):
        identity = _identity(path.absolute())
        if identity in read:
            raise InputError(f"Writing {path} would overwrite a file that this command reads. Choose another place.")
        if (place := identity or os.path.realpath(path)) in written:
            raise InputError(f"Two outputs would be written to {path}. Give each a name of its own.")
        written.add(place)


def _identity(source: Any) -> tuple[int, int] | None:
    """Return the device and the inode of a plain file, which all its names and links share."""
    with contextlib.suppress(OSError, ValueError, AttributeError, TypeError, RuntimeError):
        if not isinstance(source, str | os.PathLike):
            found = os.fstat(source.fileno())
        else:
            found = os.fstat(sys.stdin.fileno()) if os.fsdecode(source) == "-" else Path(source).expanduser().stat()
        return (found.st_dev, found.st_ino) if stat.S_ISREG(found.st_mode) else None
    return None
