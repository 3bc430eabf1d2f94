"""This module checks the options --pretrained and --device."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike

from tspo.errors import InputError
from tspo.pretrained.checkpoint import INSTALL, Unavailable
from tspo.pretrained.families import default_models, is_installed
from tspo.pretrained.fetching import folder_named
from tspo.pretrained.loading import DEVICES, MAX_LOADED

Pretrained = str | PathLike[str] | Sequence[str | PathLike[str]] | None


@dataclass(frozen=True)
class PretrainedChoice:
    """`names` are hub ids or absolute folders. With `is_auto`, a search goes on without those that it cannot use."""

    names: tuple[str, ...]
    is_auto: bool
    device: str

    @property
    def is_named(self) -> bool:
        return bool(self.names) and not self.is_auto


def choose_pretrained(pretrained: Pretrained, device: str) -> PretrainedChoice:
    if device not in DEVICES:
        raise InputError(f"--device must be one of {', '.join(DEVICES)}; got {device!r}.")
    if pretrained in (None, "none"):
        return PretrainedChoice((), False, device)
    if pretrained == "auto":
        return PretrainedChoice(default_models(), True, device)
    names = _listed(pretrained)
    if not names or not all(names) or {"auto", "none"}.intersection(names):
        raise InputError(
            f"--pretrained must be auto, none, or models' names or folders with commas between; got {pretrained!r}."
        )
    if len(names) > MAX_LOADED:
        raise InputError(f"--pretrained takes up to {MAX_LOADED} models; got {len(names)}. Name fewer.")
    if not is_installed():
        raise Unavailable(f"--pretrained {','.join(names)} needs the extra for pretrained models. {INSTALL}")
    return PretrainedChoice(tuple(dict.fromkeys(str(folder_named(each) or each) for each in names)), False, device)


def _listed(pretrained: object) -> list[str]:
    """Split the option into names. A folder is one name even if it has a comma, and a wrong type is an empty name."""
    if isinstance(pretrained, str) and not folder_named(pretrained):
        return [each.strip() for each in pretrained.split(",")]
    given = pretrained if isinstance(pretrained, list | tuple) else [pretrained]
    return [os.fspath(each) if isinstance(each, str | PathLike) else "" for each in given]


def refuse_for_stored(choice: PretrainedChoice) -> None:
    if choice.is_named:
        raise InputError("A stored pipeline keeps the --pretrained of its search. Drop the option, or search again.")
