"""What every model does."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from telescope_core.arrays import Floats
from tspo.combining.distribution import Distribution
from tspo.preparation.component import Component
from tspo.recipe import Individual, with_defaults


class Model:
    """Fitted once, it forecasts from that past or from any later one that starts at the same position.

    `options` has each hyperparameter's default, or a tuple of the allowed words with the default first. `library` is
    what the model imports, and `cost` roughly the seconds of one fit: the search orders its work by that, so it must
    not come from a clock.
    """

    library: ClassVar[str] = "numpy"
    cost: ClassVar[float] = 0.001
    options: ClassVar[Mapping[str, Any]] = {}
    takes_features: ClassVar[bool] = False
    takes_covariates: ClassVar[bool] = False
    gives_quantiles: ClassVar[bool] = False
    learns_across: ClassVar[bool] = False

    def __init__(self, individual: Individual, seed: int) -> None:
        self.individual = individual
        self.params: dict[str, Any] = with_defaults(self.options, individual.params)
        self.seed = seed

    @classmethod
    def libraries(cls, individual: Individual) -> set[str]:
        """The modules that fitting this individual imports. It is left out where one of them fails to import."""
        return {cls.library}

    def history(self, past: Component) -> int:
        """How many of the latest values are worth their cost."""
        return len(past.values)

    def fit(self, past: Component, horizon: int) -> None:
        """Learn what does not change from one origin to the next."""

    def forecast(self, pasts: Sequence[Component], horizon: int) -> Floats:
        """One row for each past."""
        return np.array([self.forecast_one(past, horizon) for past in pasts])

    @classmethod
    def distributions(cls, requests: Sequence[tuple[Any, Sequence[Component]]], horizon: int) -> list[Distribution]:
        """For each model of this class and its pasts. One that `gives_quantiles` or gains from batches overrides it."""
        return [Distribution(model.forecast(pasts, horizon)) for model, pasts in requests]

    def forecast_one(self, past: Component, horizon: int) -> Floats:
        raise NotImplementedError

    @property
    def max_horizon(self) -> float:
        """How far it can forecast without being fitted again."""
        return np.inf
