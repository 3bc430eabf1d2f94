import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from telescope_core.arrays import Floats
from tspo.pretrained.families.base import Family, Query, Traits

SIZES = ("context_length", "hidden_size", "intermediate_size", "num_attention_heads", "num_hidden_layers")
PATCH = 32
# The model forecasts this many steps at a time, and then reads its own forecast.
PASS = 128


class TimesFm(Family):
    name, library, package = "TimesFM 2.5", "timesfm", "timesfm"
    # Its licence is Apache 2.0. That of TimesFM 3, which the same library holds, forbids commercial use.
    default = "google/timesfm-2.5-200m-pytorch"

    @classmethod
    def recognises(cls, config: Mapping[str, Any]) -> bool:
        has_sizes = all(type(config.get(name)) is int and config[name] > 0 for name in SIZES)
        # The earlier versions have no separate head for quantiles.
        return config.get("model_type") == "timesfm" and "quantile_horizon_length" in config and has_sizes

    @classmethod
    def traits(cls, config: Mapping[str, Any], source: object) -> Traits:
        # The limit is for the context and the horizon together, so half of it is left to each.
        return Traits(context=config["context_length"] // 2, horizon=PASS, patch=PATCH)

    def __init__(self, folder: Path, config: Mapping[str, Any], device: str) -> None:
        import torch
        from safetensors.torch import load_file

        # The library's own loader would copy the weights. These stay mapped from their file, which all workers share.
        with torch.device("meta"):
            self.module = untrained(config)
        weights = {name: each for path in folder.glob("model*.safetensors") for name, each in load_file(path).items()}
        self.module.load_state_dict(weights, assign=True, strict=False)
        if not any(each.is_meta for each in self.module.parameters()):
            self.module.to(device, torch.float32).eval()
        self.levels, self._device = tuple(self.module.config.quantiles), device
        # Only the forecast from the last patch is wanted, and the heads are an eighth of the work on the others.
        for head in (self.module.output_projection_point, self.module.output_projection_quantiles):
            head.register_forward_pre_hook(lambda _, inputs: inputs[0][:, -1:])

    def predict(self, queries: Sequence[Query], horizon: int) -> Floats:
        import torch

        length = PATCH * math.ceil(max(len(each.target) for each in queries) / PATCH)
        rows = np.array([np.r_[np.full(length - len(each.target), np.nan), each.target] for each in queries])
        values = torch.from_numpy(rows.astype(np.float32)).to(self._device)
        first, spreads, later = self.module.decode(horizon, values.nan_to_num(), values.isnan())
        passes = [first[:, -1]] if later is None else [first[:, -1], later.flatten(1, 2)]
        # Each head gives the mean first, and then the quantiles.
        quantiles, spreads = (each[:, :horizon, 1:].cpu().numpy() for each in (torch.cat(passes, dim=1), spreads))
        # As far as the head for quantiles reaches, it gives their distances from the median.
        steps, median = spreads.shape[1], [self.levels.index(0.5)]
        quantiles[:, :steps] = quantiles[:, :steps, median] + spreads - spreads[..., median]
        return quantiles


def untrained(config: Mapping[str, Any]) -> Any:
    """Build the library's network at the size that the config gives."""
    from timesfm.timesfm_2p5.timesfm_2p5_torch import TimesFM_2p5_200M_torch_module as Module

    usual, width = Module.config, config["hidden_size"]
    layer = replace(
        usual.stacked_transformers.transformer,
        model_dims=width,
        hidden_dims=config["intermediate_size"],
        num_heads=config["num_attention_heads"],
    )
    sized = replace(
        usual,
        tokenizer=replace(usual.tokenizer, hidden_dims=width, output_dims=width),
        stacked_transformers=replace(
            usual.stacked_transformers, num_layers=config["num_hidden_layers"], transformer=layer
        ),
        output_projection_point=replace(usual.output_projection_point, input_dims=width, hidden_dims=width),
        output_projection_quantiles=replace(usual.output_projection_quantiles, input_dims=width, hidden_dims=width),
    )
    return type("Sized", (Module,), {"config": sized})()
