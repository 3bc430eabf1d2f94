"""Which pretrained model is meant, and what it can do."""

import importlib.util
import sys
from dataclasses import dataclass

from tspo.errors import InputError

DEFAULT = "amazon/chronos-2"
INSTALL = 'Install tspo with its extra: pip install ".[pretrained]".'
# Every later member of the family takes covariates, so the exceptions are listed.
WITHOUT_COVARIATES = ("ChronosPipeline", "ChronosBoltPipeline")


class Unavailable(InputError):
    """The pretrained model cannot be had on this machine, or not now."""


@dataclass(frozen=True)
class Checkpoint:
    """A hub id with a commit hash, or an absolute folder with a digest of its config and weights."""

    name: str
    revision: str


@dataclass(frozen=True)
class Traits:
    """`context` is the most values that the model reads, and `horizon` the most that it forecasts in one pass."""

    takes_covariates: bool
    context: int
    horizon: int


def is_installed() -> bool:
    return all(
        sys.modules[name] is not None if name in sys.modules else importlib.util.find_spec(name) is not None
        for name in ("chronos", "torch")
    )


def traits_of(checkpoint: Checkpoint) -> Traits:
    # Both modules import this one.
    from tspo.pretrained import contents, fetching

    folder = fetching.folder_of(checkpoint)
    with contents.reading(folder):
        config = contents.config_of(folder)
    takes_covariates = contents.pipeline_class(config) not in WITHOUT_COVARIATES
    sizes = config["chronos_config"]
    horizon = sizes.get("prediction_length") or sizes.get("max_output_patches", 1) * sizes.get("output_patch_size", 16)
    return Traits(takes_covariates, sizes["context_length"], horizon)
