"""Every family of pretrained models implements the interface here."""

import importlib.util
import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from telescope_core.arrays import Floats

# Every family runs on this library. It is so heavy that only some workers import it.
TORCH = "torch"


@dataclass(frozen=True)
class Query:
    """A query is a series with its covariates. Those in `past` end with it, and those in `known` a horizon later."""

    target: Floats
    past: tuple[Floats, ...] = ()
    known: tuple[Floats, ...] = ()


# Fine-tuning learns from a query together with the values that followed it.
Example = tuple[Query, Floats]


@dataclass(frozen=True, kw_only=True)
class Traits:
    """The traits say what a model can do.

    It reads at most `context` values, in patches of `patch` values, and forecasts `horizon` steps in one pass. For
    each further pass it reads the series again `paths` times. A model that `averages_flip` already averages its
    forecast with that of the negated series.
    """

    context: int
    horizon: int
    patch: int
    paths: int = 0
    takes_gaps: bool = False
    takes_covariates: bool = False
    reads_together: bool = False
    can_be_tuned: bool = False
    averages_flip: bool = False

    def patches(self, length: int, horizon: int) -> int:
        """Count the patches that the model works through to forecast one series. Its time grows with their number."""
        read = math.ceil(min(length, self.context) / self.patch) + 1
        if not self.paths:
            return read + math.ceil(horizon / self.patch)
        passes = 1 + self.paths * (math.ceil(horizon / self.horizon) - 1)
        return passes * (read + math.ceil(min(horizon, self.horizon) / self.patch))


class Family:
    """A subclass is a kind of pretrained model, and an instance is one model that is loaded onto a torch device.

    `library` is the module that it imports, and `package` is what pip calls that. `default` is the hub id of the
    model that `--pretrained auto` takes. Name one only if its licence allows commercial use.

    Loading sets `module`, the torch module with the weights, and `levels`, the probabilities of its quantiles.
    """

    name: ClassVar[str]
    library: ClassVar[str]
    package: ClassVar[str]
    default: ClassVar[str | None] = None

    module: Any
    levels: tuple[float, ...]

    @classmethod
    def is_installed(cls) -> bool:
        return all(
            sys.modules[name] is not None if name in sys.modules else importlib.util.find_spec(name) is not None
            for name in (cls.library, TORCH)
        )

    @classmethod
    def recognises(cls, config: Mapping[str, Any]) -> bool:
        """Return whether this config.json describes a model of the family."""
        raise NotImplementedError

    @classmethod
    def traits(cls, config: Mapping[str, Any], source: object) -> Traits:
        """Read the traits without importing torch. Refuse settings that are unsafe to load, naming `source`."""
        raise NotImplementedError

    def __init__(self, folder: Path, config: Mapping[str, Any], device: str) -> None:
        raise NotImplementedError

    def predict(self, queries: Sequence[Query], horizon: int) -> Floats:
        """Return the quantiles as (queries, horizon, levels). No query may bear on the forecast of another.

        The queries are standardised, and have the same number of covariates and similar lengths. A target has NaN
        in its gaps if the model `takes_gaps`.
        """
        raise NotImplementedError

    def predict_together(self, queries: Sequence[Query], horizon: int) -> Floats:
        """Forecast series that end at the same time and inform each other, if the model `reads_together`."""
        raise NotImplementedError

    def tuned_layers(self) -> tuple[str, ...]:
        """Return the name prefixes of the layers that fine-tuning corrects, if the model `can_be_tuned`."""
        raise NotImplementedError

    def loss(self, examples: Sequence[Example]) -> Any:
        """Return the tensor that fine-tuning lowers, if the model `can_be_tuned`."""
        raise NotImplementedError
