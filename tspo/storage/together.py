"""Replacing several files of a folder in one step, so that a kill leaves all of them old or all of them new."""

import contextlib
import ctypes
import os
import shutil
import sys
import uuid
from collections.abc import Callable
from pathlib import Path

# These are the arguments of Linux's renameat2 that swap two paths.
_WORKING_DIRECTORY, _EXCHANGE = -100, 2


def replace_together(folder: Path, write: Callable[[Path], None], last: str) -> None:
    """`write` replaces and adds whole files in the folder that it is given. The file `last` must be its last.

    It is given a twin of hard links, which then changes places with the folder. Where the system cannot do that, the
    files are replaced one by one, and until `last` is, the same command writes them all again.
    """
    folder = folder.resolve()
    twin = folder.with_name(f".{folder.name}.draft")
    shutil.rmtree(twin, ignore_errors=True)
    try:
        try:
            shutil.copytree(folder, twin, symlinks=True, copy_function=os.link)
        except OSError:
            write(folder)
            return
        write(twin)
        if not _exchanged(folder, twin):
            _mirror(twin, folder, last)
            return
        # The original directory returns to its place, because a shell may have it as its working directory.
        with contextlib.suppress(OSError):
            _mirror(folder, twin, last)
            _exchanged(folder, twin)
    finally:
        shutil.rmtree(twin, ignore_errors=True)


def _exchanged(first: Path, second: Path) -> bool:
    if sys.platform != "linux" or not (rename := getattr(ctypes.CDLL(None), "renameat2", None)):
        return False
    return not rename(_WORKING_DIRECTORY, bytes(first), _WORKING_DIRECTORY, bytes(second), _EXCHANGE)


def _mirror(source: Path, target: Path, last: str) -> None:
    """The files of subfolders go first, because they may keep what the others replace."""
    for path in sorted(source.rglob("*"), key=lambda each: (each.name == last, -len(each.parts))):
        place = target / path.relative_to(source)
        if path.is_file() and not (place.exists() and place.samefile(path)):
            place.parent.mkdir(parents=True, exist_ok=True)
            os.link(path, draft := target / f".{uuid.uuid4().hex}.draft")
            draft.replace(place)
