"""Fine-tuning Chronos-2 on examples from one series. What it learns is an adapter."""

import itertools
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from telescope_core.arrays import Floats
from tspo.pretrained import adapters, network
from tspo.pretrained.batching import Query
from tspo.pretrained.checkpoint import Checkpoint
from tspo.pretrained.quiet import quietly

# A query, and the values that followed it.
Example = tuple[Query, Floats]

RANK = 4
# Only this share of the blocks, the last, is adapted, which spares the others the backward pass.
ADAPTED_SHARE = 1 / 3
# Adam's rates for an adapter's two sides. They rise over this share of the training, and then fall to zero.
RATES = (1e-3, 4e-3)
WARM_UP = 0.1


def tune(
    checkpoint: Checkpoint, device: str, draw: Callable[[], Sequence[Example]], steps: int, seconds: float, seed: int
) -> str:
    """An adapter, after these steps or these seconds, whichever end first. `draw` gives the examples of one step."""
    import torch

    model = network.load(checkpoint, device).pipeline.inner_model
    factors = _untrained(model, seed)
    sides = [{"params": list(each)} for each in zip(*factors.values())]
    optimiser, started = torch.optim.Adam(sides), time.perf_counter()
    with quietly(), adapters.applied(factors), torch.enable_grad():
        for step in itertools.count():
            if (done := max((step + 0.5) / steps, (time.perf_counter() - started) / seconds)) >= 1:
                break
            for side, rate in zip(optimiser.param_groups, RATES):
                side["lr"] = rate * min(done / WARM_UP, 1 - done)
            model(**_batch(model, draw())).loss.backward()
            if torch.nn.utils.clip_grad_norm_(list(itertools.chain(*factors.values())), 1.0).isfinite():
                optimiser.step()
            optimiser.zero_grad()
    return adapters.to_text(factors)


def _untrained(model: Any, seed: int) -> adapters.Factors:
    """Their product is zero."""
    import torch

    blocks, rng = len(model.encoder.block), np.random.default_rng(seed)
    adapted = [f"encoder.block.{index}." for index in range(blocks - math.ceil(ADAPTED_SHARE * blocks), blocks)]
    factors = {}
    for name, layer in adapters.linear_layers(model).items():
        if name.startswith((*adapted, "output_patch_embedding")):
            down = rng.normal(0, layer.in_features**-0.5, (RANK, layer.in_features))
            pair = (torch.from_numpy(each).to(layer.weight) for each in (down, np.zeros((layer.out_features, RANK))))
            factors[name] = (next(pair).requires_grad_(), next(pair).requires_grad_())
    return factors


def _batch(model: Any, examples: Sequence[Example]) -> dict[str, Any]:
    """A row for each series and for each of its covariates, with NaN for what is not to be seen or not to be scored."""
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
    return {name: torch.from_numpy(np.array(rows, np.float32)).to(model.device) for name, rows in tables.items()} | {
        "group_ids": torch.tensor(groups, device=model.device),
        "num_output_patches": math.ceil(horizon / model.chronos_config.output_patch_size),
    }
