"""A plan: all that a pipeline knows about one series except the data. It is what pipeline.json holds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from telescope_core.arrays import Floats
from tspo.combining.intervals import ErrorModel
from tspo.forecasting.ensemble import Bounds, Ensemble
from tspo.models.registry import OwnModels
from tspo.pipeline.checks import check_recipe
from tspo.preparation.stages.annotations import Annotations
from tspo.recipe import Inputs, Recipe, Scheme
from tspo.series import TimeSeries, check_horizon
from tspo.series.limits import MIN_OBSERVATIONS

# With up to this many values, there are too few to hold any back for validation.
TOO_SHORT = 10


@dataclass(frozen=True)
class Plan:
    """`annotations` are those of the series that it was last fitted to.

    The values before the time `chosen_until`, a stamp of the grid, had a say in its members or their weights.
    """

    ensemble: Ensemble
    horizon: int
    errors: ErrorModel = field(default_factory=ErrorModel)
    bounds: Bounds = field(default_factory=Bounds)
    seed: int = 0
    annotations: Annotations = field(default_factory=Annotations)
    chosen_until: int | None = None

    @property
    def inputs(self) -> Inputs:
        """All recipes of a plan have the same inputs."""
        return self.ensemble.recipes[0].scheme.inputs

    @property
    def scheme(self) -> Scheme:
        """The plan's annotations are those of this scheme: the first that diagnoses, if any does."""
        return max((each.scheme for each in self.ensemble.recipes), key=lambda scheme: scheme.diagnose)

    def suited(self, recipe: Recipe) -> Recipe:
        """Give the recipe this series' inputs, since a covariate's future or an event may be known for some only."""
        if recipe.scheme.inputs == self.inputs:
            return recipe
        inputs = replace(self.inputs, is_shared=recipe.scheme.inputs.is_shared)
        return (
            recipe if recipe.scheme.inputs == inputs else replace(recipe, scheme=replace(recipe.scheme, inputs=inputs))
        )

    def with_ensemble(self, ensemble: Ensemble) -> "Plan":
        return replace(self, ensemble=replace(ensemble, recipes=tuple(map(self.suited, ensemble.recipes))))

    def chosen_on(self, series: TimeSeries) -> "Plan":
        return replace(self, chosen_until=int(series.grid.stamps(np.array([len(series)]))[0]))

    def has_seen(self, series: TimeSeries, position: int) -> bool:
        return self.chosen_until is not None and bool(series.grid.stamps(np.array([position]))[0] < self.chosen_until)

    def truth(self, series: TimeSeries, stops: Sequence[int], horizon: int) -> Floats:
        """Give a row of values after each stop, with NaN where they are unknown, unscored or past a change of level."""
        values = np.where(self.annotations.unscored(series, self.inputs), np.nan, series.values)
        targets, shifts = np.array(stops, dtype=np.int64)[:, None] + np.arange(horizon), self.annotations.shifts
        is_beyond = np.searchsorted(shifts, targets, "right") > np.searchsorted(shifts, targets[:, :1])
        return np.where(is_beyond, np.nan, np.r_[values, np.full(horizon, np.nan)][targets])

    def usual_values(self, series: TimeSeries) -> Floats:
        """The series' values without gaps, closed days, shocks and the time before its launch."""
        known = np.isfinite(series.values)
        usual = known & ~self.annotations.unscored(series, self.inputs)
        return series.values[usual if usual.sum() >= MIN_OBSERVATIONS else known]

    def to_plain(self) -> dict[str, Any]:
        rest = {"horizon": self.horizon, "errors": self.errors.to_plain(), **vars(self.bounds), "seed": self.seed}
        rest |= {} if self.annotations == Annotations() else {"marks": self.annotations.to_plain()}
        return (
            self.ensemble.to_plain() | rest | ({} if self.chosen_until is None else {"chosen_until": self.chosen_until})
        )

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
        annotations = Annotations.from_plain(plain["marks"]) if "marks" in plain else Annotations()
        until = int(plain["chosen_until"]) if "chosen_until" in plain else None
        return cls(ensemble, check_horizon(plain["horizon"]), errors, bounds, int(plain["seed"]), annotations, until)
