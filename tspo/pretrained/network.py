"""This module forecasts with a pretrained model of any family."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from telescope_core.arrays import Floats
from tspo.pretrained import adapters, contents
from tspo.pretrained.batching import batches, trimmed
from tspo.pretrained.checkpoint import Checkpoint
from tspo.pretrained.families.base import Query
from tspo.pretrained.fetching import folder_of
from tspo.pretrained.loading import describe, load
from tspo.pretrained.quiet import quietly

# Recipes often show a model the same values, as when a diagnosis finds nothing. So its latest answers are kept.
REMEMBERED_BYTES = 20_000_000

_answers: OrderedDict[bytes, Floats] = OrderedDict()
_ANSWERS = threading.Lock()


def predict(
    checkpoint: Checkpoint,
    device: str,
    queries: Sequence[Query],
    horizon: int,
    together: bool = False,
    adapter: str = "",
) -> tuple[tuple[float, ...], Floats]:
    """Return the model's quantile levels, and its quantiles as (queries, horizon, levels). They may cross.

    No query's values bear on another's forecast, and the shapes of the others bear only on its rounding. The exception
    is series that end at the same time and are read `together`, by a model that can do so.
    """
    model, traits = load(checkpoint, device), describe(checkpoint).traits
    import torch

    queries = [trimmed(query, horizon, traits) for query in queries]
    together = together and traits.reads_together
    call = model.predict_together if together else model.predict
    quantiles = np.empty((len(queries), horizon, len(model.levels)))
    with quietly(), torch.no_grad(), adapters.applied(adapters.from_text(adapter, model.module)):
        for places in [list(range(len(queries)))] if together else batches(queries, horizon, traits):
            batch = [queries[at] for at in places]
            key = _digest((checkpoint, device, horizon, together, adapter), batch)
            quantiles[places] = _remembered(key, partial(call, batch, horizon))
    if not np.isfinite(quantiles).all():
        raise contents.damaged(folder_of(checkpoint), "its forecasts are not finite")
    return model.levels, quantiles


def _digest(settings: tuple[object, ...], batch: Sequence[Query]) -> bytes:
    """Hash the whole batch, so that a cached answer has the same rounding as a new one would have."""
    digest = hashlib.blake2b(repr(settings).encode())
    for query in batch:
        digest.update(repr((len(query.target), len(query.past), len(query.known))).encode())
        digest.update(np.concatenate([query.target, *query.past, *query.known]).astype(np.float32).tobytes())
    return digest.digest()


def _remembered(key: bytes, compute: Callable[[], Floats]) -> Floats:
    if (answer := _answers.get(key)) is None:
        answer = np.array(compute())
        with _ANSWERS:
            _answers[key] = answer
            while sum(each.nbytes for each in _answers.values()) > REMEMBERED_BYTES:
                _answers.popitem(last=False)
    return answer
