"""A plan: all that a pipeline knows about one series except the data. It is what pipeline.json holds."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from tspo.combining.intervals import ErrorModel
from tspo.pipeline.checks import check_recipe
from tspo.pipeline.ensemble import Bounds, Ensemble
from tspo.pipeline.models.registry import OwnModels
from tspo.pipeline.recipe import Inputs
from tspo.series import check_horizon


@dataclass(frozen=True)
class Plan:
    ensemble: Ensemble
    horizon: int
    errors: ErrorModel = field(default_factory=ErrorModel)
    bounds: Bounds = field(default_factory=Bounds)
    seed: int = 0

    @property
    def inputs(self) -> Inputs:
        """All the recipes of a plan have the same."""
        return self.ensemble.recipes[0].scheme.inputs

    def to_plain(self) -> dict[str, Any]:
        rest = {"horizon": self.horizon, "errors": asdict(self.errors), **asdict(self.bounds), "seed": self.seed}
        return self.ensemble.to_plain() | rest

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any], own: OwnModels) -> "Plan":
        ensemble = Ensemble.from_plain(plain)
        for recipe in ensemble.recipes:
            check_recipe(recipe, own)
        errors = ErrorModel.from_plain(plain["errors"])
        floor, cap = (
            None if each is None else each if each == "auto" else float(each) for each in (plain["floor"], plain["cap"])
        )
        bounds = Bounds(floor, None if cap is None else float(cap))
        return cls(ensemble, check_horizon(plain["horizon"]), errors, bounds, int(plain["seed"]))
