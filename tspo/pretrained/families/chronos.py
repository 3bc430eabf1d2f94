"""This family holds Amazon's Chronos models: the original, Bolt, Chronos-2 and Chronos-3."""

import contextlib
import inspect
import logging
import math
import threading
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from telescope_core.arrays import Floats
from tspo.executors.quiet import SharedSetting
from tspo.pretrained import speed
from tspo.pretrained.checkpoint import code_refused
from tspo.pretrained.families.base import Example, Family, Query, Traits

ORIGINAL, BOLT, SECOND = "ChronosPipeline", "ChronosBoltPipeline", "Chronos2Pipeline"
DECILES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
# Cross-learning would show an early fold its future. The others judge by signs and digits, which standardising changes.
TURNED_OFF = ("cross_learning", "clip_nonnegative", "snap_integers")
# Fine-tuning corrects only this share of the blocks, the last ones, which spares the others the backward pass.
TUNED_SHARE = 1 / 3
# The original model draws its samples from torch's one generator, which threads must take in turn.
_SAMPLING = threading.Lock()


class Chronos(Family):
    name, library, package = "Chronos", "chronos", "chronos-forecasting"
    # Its licence is Apache 2.0.
    default = "amazon/chronos-2"

    @classmethod
    def recognises(cls, config: Mapping[str, Any]) -> bool:
        own = config.get("chronos_config")
        return isinstance(own, dict) and type(own.get("context_length")) is int and own["context_length"] > 0

    @classmethod
    def traits(cls, config: Mapping[str, Any], source: object) -> Traits:
        own, kind = config["chronos_config"], _kind(config)
        # The library calls whichever of its own names the config gives here.
        if own.get("tokenizer_class", "MeanScaleUniformBins") != "MeanScaleUniformBins":
            raise code_refused(source, "tokenizer_class")
        takes_covariates = kind not in (ORIGINAL, BOLT)
        return Traits(
            context=own["context_length"],
            horizon=own.get("prediction_length") or own.get("max_output_patches", 1) * own.get("output_patch_size", 16),
            patch=16,
            paths=len(DECILES),
            takes_gaps=True,
            takes_covariates=takes_covariates,
            reads_together=takes_covariates,
            can_be_tuned=kind == SECOND,
            averages_flip=takes_covariates and kind != SECOND,
        )

    def __init__(self, folder: Path, config: Mapping[str, Any], device: str) -> None:
        import chronos
        import torch

        # Weights stored as float32 stay mapped from their file, so that all workers share one copy.
        with _without_logs():
            self._pipeline: Any = chronos.BaseChronosPipeline.from_pretrained(
                str(folder), dtype=torch.float32, local_files_only=True, trust_remote_code=False, use_safetensors=True
            )
        self.module, self._samples = self._pipeline.inner_model.to(device), _kind(config) == ORIGINAL
        self.levels = DECILES if self._samples else tuple(map(float, self._pipeline.quantiles))
        if device == "cpu" and _kind(config) == SECOND:
            for layer in self.module.modules():
                if type(layer).__name__ == "GroupSelfAttention":
                    _skip_lone_attention(layer)
                    # This layer transposes its input, and torch then multiplies it four times as slowly.
                    layer.layer_norm.register_forward_hook(lambda _, __, output: output.contiguous())
                elif isinstance(layer, torch.nn.ReLU):
                    layer.inplace = True
        # Only for these two kinds was bfloat16 checked against float32.
        if device == "cpu" and _kind(config) in (BOLT, SECOND):
            speed.use_bfloat16_if_fast(self.module.encoder)

    def predict(self, queries: Sequence[Query], horizon: int) -> Floats:
        if self._samples:
            return np.array([self._sampled(each, horizon) for each in queries])
        inputs = [
            _with_covariates(each.target, each.past, each.known) if each.past or each.known else _tensor(each.target)
            for each in queries
        ]
        return self._quantiles(inputs, horizon)

    def predict_together(self, queries: Sequence[Query], horizon: int) -> Floats:
        """The series form one multivariate input, in which a covariate that several of them share stands once."""
        length = max(len(each.target) for each in queries)
        targets = np.array([_padded(each.target, length) for each in queries])
        past = _distinct([_padded(values, length) for each in queries for values in each.past])
        known = _distinct([_padded(values, length + horizon) for each in queries for values in each.known])
        return self._quantiles([_with_covariates(targets, past, known)], horizon)

    def _quantiles(self, inputs: list[Any], horizon: int) -> Floats:
        accepted = inspect.signature(self._pipeline.predict).parameters
        options = {name: False for name in TURNED_OFF if name in accepted}
        with _without_logs():
            forecasts = self._pipeline.predict(inputs, prediction_length=horizon, **options)
        rows = [each.reshape(-1, len(self.levels), horizon).cpu().numpy() for each in forecasts]
        return np.concatenate(rows).transpose(0, 2, 1)

    def _sampled(self, query: Query, horizon: int) -> Floats:
        """Each query starts from the same seed, since a batch would share out one stream of random numbers."""
        import torch

        device = self.module.device
        devices, kind = ([], "cuda") if device.type == "cpu" else ([device], device.type)
        with _SAMPLING, torch.random.fork_rng(devices, device_type=kind), _without_logs():
            torch.default_generator.manual_seed(0)
            if devices:
                getattr(torch, kind).manual_seed(0)
            paths = self._pipeline.predict([_tensor(query.target)], prediction_length=horizon)[0]
        return np.quantile(paths.cpu().double().numpy(), DECILES, axis=0).T

    def tuned_layers(self) -> tuple[str, ...]:
        blocks = len(self.module.encoder.block)
        last = range(blocks - math.ceil(TUNED_SHARE * blocks), blocks)
        return (*(f"encoder.block.{index}." for index in last), "output_patch_embedding")

    def loss(self, examples: Sequence[Example]) -> Any:
        """The batch has a row for each series and each covariate, with NaN for what is unknown or is not scored."""
        import torch

        length, horizon = len(examples[0][0].target), len(examples[0][1])
        unknown, pasts, futures, truths, groups = np.full(horizon, np.nan), [], [], [], []
        for group, (query, truth) in enumerate(examples):
            rows = [query.target, *query.past, *query.known]
            pasts += [each[:length] for each in rows]
            futures += [each[length:] if len(each) > length else unknown for each in rows]
            truths += [truth, *[unknown] * (len(rows) - 1)]
            groups += [group] * len(rows)
        tables = {"context": pasts, "future_covariates": futures, "future_target": truths}
        return self.module(
            **{name: _tensor(np.array(rows)).to(self.module.device) for name, rows in tables.items()},
            group_ids=torch.tensor(groups, device=self.module.device),
            num_output_patches=math.ceil(horizon / self.module.chronos_config.output_patch_size),
        ).loss


def _kind(config: Mapping[str, Any]) -> str:
    return str(config.get("chronos_pipeline_class", ORIGINAL))


def _tensor(values: Floats) -> Any:
    import torch

    return torch.from_numpy(np.array(values, dtype=np.float32))


def _padded(values: Floats, length: int) -> Floats:
    return np.r_[np.full(length - len(values), np.nan), values]


def _distinct(covariates: Sequence[Floats]) -> list[Floats]:
    return list({each.astype(np.float32).tobytes(): each for each in covariates}.values())


def _with_covariates(target: Floats, past: Sequence[Floats], known: Sequence[Floats]) -> dict[str, Any]:
    length = target.shape[-1]
    ended = {f"past {at:04}": _tensor(values) for at, values in enumerate(past)}
    ahead = {f"known {at:04}": _tensor(values) for at, values in enumerate(known)}
    return {
        "target": _tensor(target),
        "past_covariates": ended | {name: values[:length] for name, values in ahead.items()},
        "future_covariates": {name: values[length:] for name, values in ahead.items()},
    }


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


@SharedSetting
def _without_logs() -> Iterator[None]:
    from transformers.utils import logging as reporting

    with contextlib.ExitStack() as stack:
        hook = reporting.set_tqdm_hook(lambda _, args, kwargs: reporting.EmptyTqdm(*args, **kwargs))
        stack.callback(reporting.set_tqdm_hook, hook)
        # Some of the library's loggers are named after their files, and so have no common parent.
        for name in ["transformers", *(name for name in list(logging.root.manager.loggerDict) if "chronos" in name)]:
            logger = logging.getLogger(name)
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        yield
