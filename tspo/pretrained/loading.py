"""Reading a model's folder into a pipeline of the Chronos library."""

import re
from pathlib import Path
from typing import Any

from tspo.errors import InputError
from tspo.executors import base
from tspo.pretrained import adapters, contents, speed
from tspo.pretrained.checkpoint import INSTALL, Unavailable
from tspo.pretrained.quiet import quietly

MODULE = "chronos"


def read(folder: Path, device: str) -> Any:
    try:
        base.load([MODULE])
    except Exception as error:  # noqa: BLE001 - a broken installation of torch fails in many ways
        raise Unavailable(f"chronos-forecasting cannot be imported ({base.one_line(error)}). {INSTALL}") from None
    # transformers imports much of itself only as a model is built.
    with base.IMPORTING, quietly():
        on_gpu = _uses_gpu(device)
        try:
            pipeline = _pipeline(folder)
            _check_weights(pipeline.inner_model, folder)
            adapters.make_adaptable(pipeline.inner_model.requires_grad_(False))
            if on_gpu:
                pipeline.inner_model.to("cuda")
            else:
                speed.tune(pipeline.inner_model)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # noqa: BLE001 - the libraries have no common error for a bad model
            raise Unavailable(
                f"Cannot load the pretrained model in {folder} ({base.one_line(error)}). "
                "If it is a new kind, upgrade chronos-forecasting; if it is damaged, delete it and fetch it anew."
            ) from None
    return pipeline


def _uses_gpu(device: str) -> bool:
    import torch

    found = device != "cpu" and torch.cuda.is_available()
    if device == "cuda" and not found:
        raise InputError("--device cuda needs a GPU, and torch finds none. Use --device cpu, or torch's CUDA build.")
    return found


def _pipeline(folder: Path) -> Any:
    import chronos
    import torch

    # Weights stored as float32 stay mapped from their file, so that all workers share one copy.
    return chronos.BaseChronosPipeline.from_pretrained(
        str(folder), dtype=torch.float32, local_files_only=True, trust_remote_code=False, use_safetensors=True
    )


def _check_weights(model: Any, folder: Path) -> None:
    """transformers only warns when it fills a layer at random, or leaves a stored one out."""
    stored = contents.tensor_names(folder)
    parameters = dict(model.named_parameters(remove_duplicate=False))
    # Tied parameters are stored under one of their names.
    filled = {id(parameter) for name, parameter in parameters.items() if name in stored}
    if missing := [name for name, parameter in parameters.items() if id(parameter) not in filled]:
        raise contents.damaged(folder, f"its weights lack {missing[0]}")
    unused = stored - parameters.keys() - dict(model.named_buffers(remove_duplicate=False)).keys()
    harmless = getattr(model, "_keys_to_ignore_on_load_unexpected", None) or ()
    if extra := sorted(name for name in unused if not any(re.search(pattern, name) for pattern in harmless)):
        raise contents.damaged(folder, f"its {contents.CONFIG} has no place for the weights {extra[0]}")
