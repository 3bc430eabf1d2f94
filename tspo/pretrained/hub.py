"""The two requests that a download makes of the hub. Both block, and neither retries."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from tspo.executors.base import IMPORTING, one_line
from tspo.pretrained.cache import COMMIT
from tspo.pretrained.checkpoint import Unavailable

# A hub that is silent this long counts as unreachable: a slow line still answers, and a search loses little.
SILENCE_SECONDS = 10.0
# A SHA-256 for large files, and git's SHA-1 for small ones.
CHECKSUM = re.compile(r"[0-9a-f]{64}|[0-9a-f]{40}")


@dataclass(frozen=True)
class Remote:
    """A file of a model on the hub."""

    model: str
    commit: str
    file: str
    checksum: str
    size: int


def unreachable(model: str, cause: str) -> Unavailable:
    return Unavailable(
        f"Cannot download {model}: {cause}. Check the network and try again, or name a folder that holds the model."
    )


def refused(model: str, status: int) -> Unavailable:
    if status not in (401, 403, 404):
        return unreachable(model, f"the hub answered with HTTP {status}")
    return Unavailable(
        f"The hub refused {model} (HTTP {status}): it has no such Chronos model or revision, or not for you. "
        "Check the name or the folder's path; for a private or gated model, set HF_TOKEN."
    )


def describe(model: str, revision: str, file: str) -> Remote | int:
    """The file, or the HTTP status with which the hub refused it."""
    with IMPORTING:
        from huggingface_hub import get_hf_file_metadata
        from huggingface_hub.errors import HfHubHTTPError

    with _asking(model):
        try:
            found = get_hf_file_metadata(_url(model, revision, file), timeout=SILENCE_SECONDS)
        except HfHubHTTPError as error:
            return error.response.status_code
    # Both become names of files, so nothing else may pass.
    commit, checksum = found.commit_hash or "", found.etag or ""
    if not COMMIT.fullmatch(commit) or not CHECKSUM.fullmatch(checksum) or found.size is None:
        raise unreachable(model, f"the server gave no revision, checksum or size for {file}")
    if revision not in ("main", commit):
        raise unreachable(model, f"the server offers revision {commit} in place of {revision}")
    return Remote(model, commit, file, checksum, found.size)


def pieces(remote: Remote, start: int) -> Iterator[tuple[int, bytes]]:
    """Positions and bytes of the file from `start` on, or from 0 where the server cannot skip."""
    with IMPORTING:
        from huggingface_hub import get_session
        from huggingface_hub.utils import build_hf_headers  # type: ignore[attr-defined, unused-ignore]

    with _asking(remote.model):
        headers = build_hf_headers() | {"Accept-Encoding": "identity"} | ({"Range": f"bytes={start}-"} if start else {})
        url = _url(remote.model, remote.commit, remote.file)
        # The client drops the token when it is redirected to another host.
        session: Any = get_session()
        with session.stream("GET", url, headers=headers, timeout=SILENCE_SECONDS, follow_redirects=True) as response:
            if response.status_code not in (200, 206):
                raise refused(remote.model, response.status_code)
            position = start if response.status_code == 206 else 0
            for piece in response.iter_bytes():
                yield position, piece
                position += len(piece)


def _url(model: str, revision: str, file: str) -> str:
    from huggingface_hub import constants

    return f"{constants.ENDPOINT}/{model}/resolve/{revision}/{file}"


@contextlib.contextmanager
def _asking(model: str) -> Iterator[None]:
    try:
        yield
    except Unavailable:
        raise
    except Exception as error:  # noqa: BLE001 - each release of huggingface_hub has another HTTP client's errors
        raise unreachable(model, f"the hub cannot be reached ({one_line(error)})") from None
