"""A checkpoint says which pretrained model is meant, and the errors here say why it cannot be used."""

from dataclasses import dataclass

from tspo.errors import InputError

INSTALL = 'Install tspo with its extra: pip install ".[pretrained]".'


class Unavailable(InputError):
    """The pretrained model cannot be obtained or loaded on this machine at present."""


@dataclass(frozen=True)
class Checkpoint:
    """It is a hub id with a commit hash, or an absolute folder with a digest of its config and weights."""

    name: str
    revision: str


def code_refused(source: object, key: str) -> Unavailable:
    return Unavailable(
        f"{source} asks for code or files from outside its library ({key!r} in its settings), "
        "which tspo never loads. Name a model that has only settings and weights."
    )
