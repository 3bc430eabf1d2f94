"""A plan: all that a pipeline knows about one series except the data. It is what pipeline.json holds."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from tspo.combining.intervals import ErrorModel
from tspo.forecasting.ensemble import Bounds, Ensemble
from tspo.models.registry import OwnModels
from tspo.pipeline.checks import check_recipe
from tspo.preparation.stages.marks import Marks
from tspo.recipe import Inputs, Scheme
from tspo.series import check_horizon


@dataclass(frozen=True)
class Plan:
    """`marks` are those of the series that it was last fitted to."""

    ensemble: Ensemble
    horizon: int
    errors: ErrorModel = field(default_factory=ErrorModel)
    bounds: Bounds = field(default_factory=Bounds)
    seed: int = 0
    marks: Marks = field(default_factory=Marks)

    @property
    def inputs(self) -> Inputs:
        """All the recipes of a plan have the same."""
        return self.ensemble.recipes[0].scheme.inputs

    @property
    def scheme(self) -> Scheme:
        """The one that speaks for all: the first that diagnoses, if any does."""
        return max((each.scheme for each in self.ensemble.recipes), key=lambda scheme: scheme.diagnose)

    def to_plain(self) -> dict[str, Any]:
        rest = {"horizon": self.horizon, "errors": asdict(self.errors), **asdict(self.bounds), "seed": self.seed}
        return self.ensemble.to_plain() | rest | ({} if self.marks == Marks() else {"marks": self.marks.to_plain()})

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
        marks = Marks.from_plain(plain["marks"]) if "marks" in plain else Marks()
        return cls(ensemble, check_horizon(plain["horizon"]), errors, bounds, int(plain["seed"]), marks)
