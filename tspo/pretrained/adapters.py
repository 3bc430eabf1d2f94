"""A low-rank adapter corrects a network's layers, and leaves its shared weights as they are."""

import base64
import contextlib
import io
import zipfile
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from functools import lru_cache, partial
from typing import Any

import numpy as np

from tspo.errors import InputError

# This maps each layer's name to the two matrices whose product is added to its weights.
Factors = Mapping[str, tuple[Any, Any]]
SIDES = ("down", "up")

# Threads share a loaded model, and each may forecast with an adapter of its own.
_active: ContextVar[Factors | None] = ContextVar("adapter", default=None)


def linear_layers(model: Any) -> dict[str, Any]:
    import torch

    return {name: each for name, each in model.named_modules() if isinstance(each, torch.nn.Linear)}


def make_adaptable(model: Any) -> None:
    for name, layer in linear_layers(model).items():
        layer.register_forward_hook(partial(_corrected, name))


def _corrected(name: str, layer: Any, inputs: tuple[Any, ...], output: Any) -> Any:
    if (factors := (_active.get() or {}).get(name)) is None:
        return output
    return output + inputs[0] @ factors[0].T @ factors[1].T


@contextlib.contextmanager
def applied(factors: Factors) -> Iterator[None]:
    token = _active.set(factors)
    try:
        yield
    finally:
        _active.reset(token)


def to_text(factors: Factors) -> str:
    """Encode an adapter for a recipe, as NumPy's archive of half-precision arrays in Base64."""
    arrays = {
        f"{name}.{side}": each.detach().half().cpu().numpy()
        for name, pair in factors.items()
        for side, each in zip(SIDES, pair)
    }
    np.savez(buffer := io.BytesIO(), **arrays)
    return base64.b64encode(buffer.getvalue()).decode()


@lru_cache(maxsize=4)
def from_text(text: str, model: Any) -> Factors:
    import torch

    if not text:
        return {}
    layers, factors = linear_layers(model), {}
    try:
        arrays = np.load(io.BytesIO(base64.b64decode(text)), allow_pickle=False)
        for name in {key.rpartition(".")[0] for key in arrays}:
            down, up = (torch.from_numpy(arrays[f"{name}.{side}"]).to(layers[name].weight) for side in SIDES)
            if (*up.shape, *down.shape) != (layers[name].out_features, len(down), len(down), layers[name].in_features):
                raise ValueError(name)
            factors[name] = down, up
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise InputError(
            "The pipeline's fine-tuning is damaged, or was made for another model. Run the search anew."
        ) from None
    return factors
