"""This module finds a named model's files on this machine, and downloads them if they are missing."""

import contextlib
import re
from collections.abc import Callable
from pathlib import Path

from tspo.executors.base import IMPORTING
from tspo.pretrained import contents
from tspo.pretrained.checkpoint import INSTALL, Checkpoint, Unavailable
from tspo.pretrained.downloading import COMMIT, download
from tspo.pretrained.families import is_installed
from tspo.progress import Progress

# This is the hub's own rule for ids. It also keeps a name from leading out of the cache, or to another address.
HUB_ID = re.compile(r"(?!.*(?:--|\.\.))\w[\w.-]{0,95}/\w[\w.-]{0,95}", re.ASCII)


def obtain(
    name: str, revision: str | None = None, stop: Callable[[], bool] = lambda: False, progress: Progress | None = None
) -> Checkpoint:
    """Return the model in the folder `name`, or else the one with that hub id, which is downloaded unless cached.

    With a `revision`, it is exactly that one. `stop` ends a download, which a later call resumes.
    """
    return _locate(name, revision, stop, progress or Progress())[0]


def folder_of(checkpoint: Checkpoint) -> Path:
    """Return the folder of exactly this revision, and download it if this machine lacks it."""
    if not isinstance(checkpoint.revision, str):
        raise _bad_revision(checkpoint.name, checkpoint.revision)
    return _locate(checkpoint.name, checkpoint.revision, lambda: False, Progress())[1]


def _locate(name: str, revision: str | None, stop: Callable[[], bool], progress: Progress) -> tuple[Checkpoint, Path]:
    if not is_installed():
        raise Unavailable(f"The pretrained model {name} needs torch and its family's library. {INSTALL}")
    is_id = isinstance(name, str) and HUB_ID.fullmatch(name) is not None
    is_commit = isinstance(revision, str) and COMMIT.fullmatch(revision) is not None
    # A folder that happens to have a stored hub model's name must not stand in for it.
    if not (is_id and is_commit) and (folder := folder_named(name)):
        contents.check(folder)
        if revision not in (None, digest := contents.digest_of(folder)):
            raise Unavailable(
                f"The pretrained model in {folder} has changed since it was chosen. Restore it, or run the search anew."
            )
        return Checkpoint(str(folder), digest), folder
    if not is_id:
        raise Unavailable(
            f"The pretrained model {name!r} is neither a folder on this machine nor a hub id such as owner/model. "
            "Check the path; a model from any other place must be copied to a folder first."
        )
    if revision is not None and not is_commit:
        raise _bad_revision(name, revision)
    folder = _from_hub(name, revision, stop, progress)
    contents.check(folder)
    return Checkpoint(name, folder.name), folder


def folder_named(name: str) -> Path | None:
    with contextlib.suppress(OSError, RuntimeError, TypeError, ValueError):
        if name and (path := Path(name).expanduser()).is_dir():
            return path.resolve()
    return None


def _from_hub(name: str, revision: str | None, stop: Callable[[], bool], progress: Progress) -> Path:
    """Return the revision's folder in the Hugging Face cache. The default is the main branch as last seen."""
    with IMPORTING:
        from huggingface_hub import constants

    root = Path(constants.HF_HUB_CACHE).absolute() / f"models--{name.replace('/', '--')}"
    with contextlib.suppress(OSError):
        commit = revision or (root / "refs" / "main").read_text("utf-8", errors="replace").strip()
        if COMMIT.fullmatch(commit) and contents.is_complete(root / "snapshots" / commit):
            return root / "snapshots" / commit
    if constants.HF_HUB_OFFLINE:
        raise Unavailable(
            f"{name}{f' (revision {revision})' if revision else ''} is not on this machine, and HF_HUB_OFFLINE "
            "forbids downloading it. Unset that, or name a folder that holds the model."
        )
    return root / "snapshots" / download(name, revision, root, stop, progress)


def _bad_revision(name: str, revision: object) -> Unavailable:
    return Unavailable(f"{revision!r} is no revision of {name}. Give the commit's whole hash of 40 characters.")
