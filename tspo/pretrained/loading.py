"""Each process loads a pretrained model only once."""

import re
import threading
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from tspo.errors import InputError
from tspo.executors.base import IMPORTING, find_broken, one_line
from tspo.pretrained import adapters, contents
from tspo.pretrained.checkpoint import Checkpoint, Unavailable
from tspo.pretrained.families import family_of
from tspo.pretrained.families.base import TORCH, Family, Traits
from tspo.pretrained.fetching import folder_of
from tspo.pretrained.quiet import quietly

DEVICES = ("auto", "cpu", "cuda", "mps")
# A long-lived worker may serve searches with other models in turn, but must not gather every model that it ever saw.
MAX_LOADED = 6

_loaded: dict[tuple[Checkpoint, str], Family] = {}
_LOADING = threading.Lock()


@dataclass(frozen=True)
class Description:
    """This much is known of a model before it is loaded. `megabytes` is the size of its weights."""

    family: type[Family]
    traits: Traits
    megabytes: float

    @property
    def modules(self) -> tuple[str, ...]:
        return TORCH, self.family.library


@lru_cache(maxsize=64)
def describe(checkpoint: Checkpoint) -> Description:
    """Describe a model without importing its library. It is downloaded if this machine lacks it."""
    folder = folder_of(checkpoint)
    with contents.reading(folder):
        config, size = contents.config_of(folder), sum(each.stat().st_size for each in contents.weight_files(folder))
    family = family_of(config, folder)
    return Description(family, family.traits(config, folder), size / 1e6)


def load(checkpoint: Checkpoint, device: str = "auto") -> Family:
    key = checkpoint, device
    if model := _loaded.get(key):
        return model
    with _LOADING:
        if key not in _loaded:
            _loaded[key] = _read(folder_of(checkpoint), describe(checkpoint), device)
            if len(_loaded) > MAX_LOADED:
                del _loaded[next(iter(_loaded))]
        return _loaded[key]


def _read(folder: Path, description: Description, device: str) -> Family:
    if breakage := find_broken(description.modules):
        raise Unavailable(breakage.message)
    # Some libraries import much of themselves only as a model is built.
    with IMPORTING, quietly():
        try:
            model = description.family(folder, contents.config_of(folder), _torch_device(device))
            _check_weights(model.module, folder)
            adapters.make_adaptable(model.module.requires_grad_(False))
        except (InputError, MemoryError):
            raise
        except Exception as error:  # noqa: BLE001 - the libraries have no common error for a bad model
            raise Unavailable(
                f"Cannot load the pretrained model in {folder} ({one_line(error)}). If it is a new kind, "
                f"upgrade {description.family.package}; if it is damaged, delete it and fetch it anew."
            ) from None
    if 0.5 not in model.levels or list(model.levels) != sorted(set(model.levels)):
        raise contents.damaged(folder, "its quantile levels do not ascend, or lack 0.5")
    return model


def _torch_device(device: str) -> str:
    """`auto` leaves Apple's GPU alone, because no forecast has been checked on one."""
    import torch

    if device == "auto":
        return "cuda" if torch.cuda.is_available() else "cpu"
    if device == "cuda" and not torch.cuda.is_available():
        raise InputError("--device cuda needs a GPU, and torch finds none. Use --device cpu, or torch's CUDA build.")
    if device == "mps" and not torch.backends.mps.is_available():
        raise InputError("--device mps needs a GPU of Apple's, and torch finds none. Use --device cpu.")
    return device


def _check_weights(module: Any, folder: Path) -> None:
    """Refuse weights that do not match the layers. The libraries only warn, and fill a missing layer at random."""
    stored = contents.tensor_names(folder)
    parameters = dict(module.named_parameters(remove_duplicate=False))
    # Tied parameters are stored under one of their names.
    filled = {id(parameter) for name, parameter in parameters.items() if name in stored}
    if missing := [name for name, parameter in parameters.items() if id(parameter) not in filled]:
        raise contents.damaged(folder, f"its weights lack {missing[0]}")
    unused = stored - parameters.keys() - dict(module.named_buffers(remove_duplicate=False)).keys()
    harmless = getattr(module, "_keys_to_ignore_on_load_unexpected", None) or ()
    if extra := sorted(name for name in unused if not any(re.search(pattern, name) for pattern in harmless)):
        raise contents.damaged(folder, f"its {contents.CONFIG} has no place for the weights {extra[0]}")
