"""This module makes a loaded model faster on a processor, without copying its weights."""

import contextlib
import functools
from pathlib import Path
from typing import Any

# Without these instructions bfloat16 is emulated, and several times slower than float32.
BFLOAT16_FLAGS = frozenset({"avx512_bf16", "amx_bf16"})


@functools.cache
def has_bfloat16() -> bool:
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open(encoding="utf-8") as lines:
        return any(BFLOAT16_FLAGS.intersection(line.split()) for line in lines if line.startswith("flags"))
    return False


def use_bfloat16_if_fast(layers: Any) -> None:
    """Run these inner layers in bfloat16. The scaling before them and the quantiles after them need float32."""
    import torch

    plain = layers.forward

    def forward(*args: Any, **kwargs: Any) -> Any:
        # Autocast's cache would be a private copy of the weights in every worker.
        with torch.autocast("cpu", torch.bfloat16, cache_enabled=False):
            return plain(*args, **kwargs)

    if has_bfloat16():
        layers.forward = forward
