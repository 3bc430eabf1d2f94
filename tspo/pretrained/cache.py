"""One model's place in the Hugging Face cache, laid out as huggingface_hub does, so that the two share it."""

import contextlib
import re
from dataclasses import dataclass
from pathlib import Path

from tspo.executors.base import IMPORTING
from tspo.pretrained import contents
from tspo.storage.files import write_whole

COMMIT = re.compile(r"[0-9a-f]{40}")


@dataclass(frozen=True)
class Cached:
    root: Path

    @classmethod
    def of(cls, name: str) -> "Cached":
        with IMPORTING:
            from huggingface_hub import constants

        return cls(Path(constants.HF_HUB_CACHE).absolute() / f"models--{name.replace('/', '--')}")

    def snapshot(self, commit: str) -> Path:
        return self.root / "snapshots" / commit

    def blob(self, checksum: str) -> Path:
        return self.root / "blobs" / checksum

    def partial(self, checksum: str) -> Path:
        # Not huggingface_hub's own name for it, since that library discards what it finds half done.
        return self.root / "blobs" / f"{checksum}.tspo.incomplete"

    def lock(self, checksum: str) -> Path:
        return self.root.parent / ".locks" / self.root.name / f"{checksum}.lock"

    def find(self, commit: str | None) -> str | None:
        """The commit, or without one the main branch's as last seen, if all of its files are here."""
        with contextlib.suppress(OSError):
            commit = commit or (self.root / "refs" / "main").read_text(errors="replace").strip()
            if COMMIT.fullmatch(commit) and contents.is_complete(self.snapshot(commit)):
                return commit
        return None

    def set_main(self, commit: str) -> None:
        (self.root / "refs").mkdir(exist_ok=True)
        write_whole(self.root / "refs" / "main", commit)

    def link(self, commit: str, file: str, checksum: str) -> None:
        """Put a whole blob into its snapshot. The caller holds its lock."""
        path = self.snapshot(commit) / file
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)
        try:
            path.symlink_to(Path("..", "..", "blobs", checksum))
        except OSError:
            # Windows and some network drives allow no links.
            self.blob(checksum).replace(path)
