"""The options --pretrained and --device."""

import os
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from tspo.errors import InputError
from tspo.pretrained import network
from tspo.pretrained.checkpoint import DEFAULT, INSTALL, Unavailable, is_installed

Pretrained = str | PathLike[str] | None


@dataclass(frozen=True)
class PretrainedChoice:
    """`name` None means no model. With `is_auto`, a search goes on without the model if it must."""

    name: str | None
    is_auto: bool
    device: str

    @property
    def is_named(self) -> bool:
        return self.name is not None and not self.is_auto


def choose_pretrained(pretrained: Pretrained, device: str) -> PretrainedChoice:
    if device not in network.DEVICES:
        raise InputError(f"--device must be one of {', '.join(network.DEVICES)}; got {device!r}.")
    if pretrained in (None, "none"):
        return PretrainedChoice(None, False, device)
    if pretrained == "auto":
        return PretrainedChoice(DEFAULT if is_installed() else None, True, device)
    if not isinstance(pretrained, str | PathLike) or not os.fspath(pretrained).strip():
        raise InputError(f"--pretrained must be auto, none, a model's name or a folder; got {pretrained!r}.")
    name = os.fspath(pretrained)
    if not is_installed():
        raise Unavailable(f"--pretrained {name} needs the extra for pretrained models. {INSTALL}")
    folder = Path(os.path.expanduser(name))  # noqa: PTH111
    return PretrainedChoice(str(folder.resolve()) if os.path.isdir(folder) else name, False, device)  # noqa: PTH112


def refuse_for_stored(choice: PretrainedChoice) -> None:
    if choice.is_named:
        raise InputError("A stored pipeline keeps the --pretrained of its search. Drop the option, or search again.")
