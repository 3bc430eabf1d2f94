"""Fine-tuning learns an adapter for a pretrained model from the examples of one series."""

import itertools
import time
from collections.abc import Callable, Sequence

import numpy as np

from tspo.pretrained import adapters
from tspo.pretrained.checkpoint import Checkpoint
from tspo.pretrained.families.base import Example, Family
from tspo.pretrained.loading import load
from tspo.pretrained.quiet import quietly

# A low rank keeps the adapter small, which matters because the recipe stores it.
RANK = 4
# These are Adam's rates for an adapter's two sides. They rise over `WARM_UP` of the training, then fall to zero.
RATES = (1e-3, 4e-3)
WARM_UP = 0.1


def tune(
    checkpoint: Checkpoint, device: str, draw: Callable[[], Sequence[Example]], steps: int, seconds: float, seed: int
) -> str:
    """Train an adapter for these steps or seconds, whichever end first. `draw` gives the examples of one step."""
    import torch

    model = load(checkpoint, device)
    factors = _untrained(model, seed)
    sides = [{"params": list(each)} for each in zip(*factors.values())]
    optimiser, started = torch.optim.Adam(sides), time.perf_counter()
    with quietly(), adapters.applied(factors), torch.enable_grad():
        for step in itertools.count():
            if (done := max((step + 0.5) / steps, (time.perf_counter() - started) / seconds)) >= 1:
                break
            for side, rate in zip(optimiser.param_groups, RATES):
                side["lr"] = rate * min(done / WARM_UP, 1 - done)
            model.loss(draw()).backward()
            if torch.nn.utils.clip_grad_norm_(list(itertools.chain(*factors.values())), 1.0).isfinite():
                optimiser.step()
            optimiser.zero_grad()
    return adapters.to_text(factors)


def _untrained(model: Family, seed: int) -> adapters.Factors:
    """The product of each layer's two factors is zero, so the adapter starts without an effect."""
    import torch

    rng, factors = np.random.default_rng(seed), {}
    for name, layer in adapters.linear_layers(model.module).items():
        if name.startswith(model.tuned_layers()):
            down = rng.normal(0, layer.in_features**-0.5, (RANK, layer.in_features))
            pair = (torch.from_numpy(each).to(layer.weight) for each in (down, np.zeros((layer.out_features, RANK))))
            factors[name] = (next(pair).requires_grad_(), next(pair).requires_grad_())
    return factors
