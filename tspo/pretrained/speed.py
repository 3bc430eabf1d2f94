"""Making a loaded model faster on a processor, without copying its weights."""

import contextlib
import functools
from pathlib import Path
from typing import Any

# Without these instructions bfloat16 is emulated, and several times slower than float32.
BFLOAT16_FLAGS = frozenset({"avx512_bf16", "amx_bf16"})
# The models whose forecasts were compared in both precisions.
BFLOAT16_MODELS = ("Chronos2Model", "ChronosBoltModelForForecasting")


@functools.cache
def has_bfloat16() -> bool:
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        return any(BFLOAT16_FLAGS.intersection(line.split()) for line in lines if line.startswith("flags"))
    return False


def tune(model: Any) -> None:
    if type(model).__name__ == "Chronos2Model":
        for module in model.modules():
            if type(module).__name__ == "GroupSelfAttention":
                _skip_lone_attention(module)
    if type(model).__name__ in BFLOAT16_MODELS and has_bfloat16():
        _multiply_in_bfloat16(model.encoder)


def _multiply_in_bfloat16(encoder: Any) -> None:
    """Only the encoder, which is nearly all the work: the scaling and the quantiles need float32's digits."""
    import torch

    plain = encoder.forward

    def forward(*args: Any, **kwargs: Any) -> Any:
        # Autocast's cache would be a private copy of the weights in every worker.
        with torch.autocast("cpu", torch.bfloat16, cache_enabled=False):
            return plain(*args, **kwargs)

    encoder.forward = forward


def _skip_lone_attention(layer: Any) -> None:
    """A series without covariates attends to itself alone, with weight 1, so queries and keys need no computing."""
    from chronos.chronos2 import layers

    plain, attention = layer.forward, getattr(layer, "self_attention", None)
    parts = [(layers, "AttentionOutput"), (layer, "layer_norm"), (attention, "v"), (attention, "o")]
    if not all(hasattr(owner, part) for owner, part in parts):
        return

    def forward(states: Any, *args: Any, **kwargs: Any) -> Any:
        mask = kwargs.get("attention_mask")
        usual = not args and mask is not None and {*kwargs} <= {"attention_mask", "output_attentions"}
        if not usual or kwargs.get("output_attentions") or not _sees_one(mask):
            return plain(states, *args, **kwargs)
        mixed: Any = layer.self_attention.o(layer.self_attention.v(layer.layer_norm(states)))
        return layers.AttentionOutput(hidden_states=states + mixed)

    layer.forward = forward


def _sees_one(mask: Any) -> bool:
    """The mask is 0 where a series may be seen."""
    return bool(mask.is_floating_point() and (mask == 0).sum(-1).max() == 1)
