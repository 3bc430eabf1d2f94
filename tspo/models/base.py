"""The interface that every model implements."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from telescope_core.arrays import Floats
from tspo.combining.distribution import Distribution
from tspo.preparation.component import Component
from tspo.recipe import Individual, with_defaults

# Each hyperparameter has its default, or a tuple of the allowed words with the default first.
Options = Mapping[str, Any]
# A trained regressor maps a table of features to a prediction for each row.
Predictor = Callable[[Floats], Floats]


class Model:
    """A model is fitted once, and then forecasts from that past or any longer one with the same start.

    `library` is the module that it imports. `cost` is roughly the seconds of one fit; the search orders its work by
    that, so it must not come from a clock. `max_history` caps the values that a fit sees, where older ones cost more
    time than they add accuracy. A model that can forecast only so far without a new fit sets `max_horizon` in `fit`.
    """

    library: ClassVar[str] = "numpy"
    cost: ClassVar[float] = 0.001
    options: ClassVar[Options] = {}
    takes_features: ClassVar[bool] = False
    takes_covariates: ClassVar[bool] = False
    gives_quantiles: bool = False
    learns_across: ClassVar[bool] = False
    max_history: ClassVar[int | None] = None
    max_horizon: float = np.inf

    def __init__(self, individual: Individual, seed: int) -> None:
        self.individual = individual
        self.params: dict[str, Any] = with_defaults(self.options, individual.params)
        self.seed = seed
        # These are the user's own features, for a model that may use them.
        self.own: Mapping[str, Any] = {}

    @classmethod
    def libraries(cls, individual: Individual) -> set[str]:
        """Name the modules that a fit imports. A search leaves the individual out if one of them is broken."""
        return {cls.library}

    def history(self, past: Component) -> int:
        """Return how many of the latest values a fit should see."""
        return self.max_history or len(past.values)

    def fit(self, past: Component, horizon: int) -> None:
        """Learn what does not change from one origin to the next."""

    def forecast(self, pasts: Sequence[Component], horizon: int) -> Floats:
        """Return a row of forecasts for each past."""
        return np.array([self.forecast_one(past, horizon) for past in pasts])

    @classmethod
    def distributions(cls, requests: Sequence[tuple[Any, Sequence[Component]]], horizon: int) -> list[Distribution]:
        """Forecast with each model from its pasts. A class overrides this to give quantiles or to batch its work."""
        return [Distribution(model.forecast(pasts, horizon)) for model, pasts in requests]

    def forecast_one(self, past: Component, horizon: int) -> Floats:
        raise NotImplementedError
