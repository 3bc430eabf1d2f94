"""Forecasting with a pretrained model, which each process loads once."""

import inspect
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from telescope_core.arrays import Floats
from tspo.errors import InputError
from tspo.pretrained import adapters, contents, loading
from tspo.pretrained.batching import Query, batches, padded, trimmed
from tspo.pretrained.checkpoint import Checkpoint, Traits, traits_of
from tspo.pretrained.fetching import folder_of
from tspo.pretrained.loading import MODULE
from tspo.pretrained.quiet import quietly

__all__ = ["DEVICES", "MODULE", "Model", "Query", "is_loaded", "load", "predict"]

DEVICES = ("auto", "cpu", "cuda")
DECILES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
# A long-lived worker may serve two searches in turn, but must not gather every model that it ever saw.
MAX_LOADED = 2
# The first would show an early fold its future. The others judge by signs and digits, which standardising changed.
TURNED_OFF = ("cross_learning", "clip_nonnegative", "snap_integers")


@dataclass(frozen=True)
class Model:
    pipeline: Any
    traits: Traits
    levels: tuple[float, ...]
    samples: bool


_loaded: dict[tuple[Checkpoint, str], Model] = {}
_LOADING = threading.Lock()
# Sampling draws from torch's one generator.
_SAMPLING = threading.Lock()


def is_loaded(checkpoint: Checkpoint, device: str = "auto") -> bool:
    return (checkpoint, device) in _loaded


def load(checkpoint: Checkpoint, device: str = "auto") -> Model:
    if device not in DEVICES:
        raise InputError(f"device must be one of {', '.join(DEVICES)}, not {device!r}.")
    key = checkpoint, device
    if model := _loaded.get(key):
        return model
    with _LOADING:
        if key not in _loaded:
            _loaded[key] = _read(checkpoint, device)
            if len(_loaded) > MAX_LOADED:
                del _loaded[next(iter(_loaded))]
        return _loaded[key]


def _read(checkpoint: Checkpoint, device: str) -> Model:
    folder = folder_of(checkpoint)
    pipeline = loading.read(folder, device)
    samples = pipeline.forecast_type.name == "SAMPLES"
    levels = DECILES if samples else tuple(float(level) for level in pipeline.quantiles)
    if 0.5 not in levels or list(levels) != sorted(set(levels)):
        raise contents.damaged(folder, "its quantile levels do not ascend, or lack 0.5")
    return Model(pipeline, traits_of(checkpoint), levels, samples)


def predict(
    checkpoint: Checkpoint,
    device: str,
    queries: Sequence[Query],
    horizon: int,
    together: bool = False,
    adapter: str = "",
) -> tuple[tuple[float, ...], Floats]:
    """The model's quantile levels, and its quantiles as (queries, horizon, levels). They may cross.

    No query's values bear on another's forecast, and the shapes of the others only on its rounding; unless they are
    read `together`, as series that end at the same time.
    """
    model = load(checkpoint, device)
    queries = [trimmed(query, horizon, model.traits.context, model.traits.takes_covariates) for query in queries]
    quantiles = np.empty((len(queries), horizon, len(model.levels)))
    with quietly(), adapters.applied(adapters.from_text(adapter, model.pipeline.inner_model)):
        if model.samples:
            for at, query in enumerate(queries):
                quantiles[at] = _sampled(model.pipeline, query, horizon)
        else:
            # Beyond one pass, the library continues each series along each of its deciles.
            copies = len(DECILES) if horizon > model.pipeline.model_prediction_length else 1
            queries = padded(queries, horizon) if together else queries
            for batch in [list(range(len(queries)))] if together else batches(queries, horizon, copies):
                quantiles[batch] = _direct(model, [queries[at] for at in batch], horizon, together)
    if not np.isfinite(quantiles).all():
        raise contents.damaged(folder_of(checkpoint), "its forecasts are not finite")
    return model.levels, quantiles


def _direct(model: Model, queries: list[Query], horizon: int, together: bool) -> Floats:
    import torch

    accepted = inspect.signature(model.pipeline.predict).parameters
    options: dict[str, Any] = {name: False for name in TURNED_OFF if name in accepted}
    if together and "cross_learning" in accepted:
        options |= {"cross_learning": True, "batch_size": sum(1 + len(each.past + each.known) for each in queries)}
    inputs = [_with_covariates(query) if query.past or query.known else _tensor(query.target) for query in queries]
    with torch.no_grad():
        forecasts = model.pipeline.predict(inputs, prediction_length=horizon, **options)
    return np.stack([forecast.reshape(len(model.levels), horizon).numpy().T for forecast in forecasts])


def _with_covariates(query: Query) -> dict[str, Any]:
    length = len(query.target)
    past = {f"past {at:04}": _tensor(values) for at, values in enumerate(query.past)}
    known = {f"known {at:04}": _tensor(values) for at, values in enumerate(query.known)}
    return {
        "target": _tensor(query.target),
        "past_covariates": past | {name: values[:length] for name, values in known.items()},
        "future_covariates": {name: values[length:] for name, values in known.items()},
    }


def _sampled(pipeline: Any, query: Query, horizon: int) -> Floats:
    """One query at a time and from the same seed, since a batch would share its random numbers out."""
    import torch

    gpus = [pipeline.inner_model.device] if pipeline.inner_model.device.type == "cuda" else []
    with _SAMPLING, torch.random.fork_rng(gpus), torch.no_grad():
        torch.default_generator.manual_seed(0)
        if gpus:
            torch.cuda.manual_seed(0)
        paths = pipeline.predict([_tensor(query.target)], prediction_length=horizon)[0]
    return np.quantile(paths.double().numpy(), DECILES, axis=0).T


def _tensor(values: Floats) -> Any:
    import torch

    return torch.from_numpy(np.array(values, dtype=np.float32))
