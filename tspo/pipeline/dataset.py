"""The series that were read, and what the user has said about them."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from tspo.pipeline.ensemble import Bounds, Ensemble
from tspo.pipeline.plan import Plan
from tspo.pipeline.recipe import bind
from tspo.pipeline.stages.inputs import choose_inputs
from tspo.series import Collection, TimeSeries, check_horizon


@dataclass(frozen=True)
class Dataset:
    """`periods` None leaves them to be found."""

    collection: Collection
    periods: tuple[int, ...] | None
    bounds: Bounds
    holidays: str | None

    def identity(self) -> dict[str, Any]:
        """What the user has said, as a run folder stores it. What was not said is None."""
        return {"period": self.periods and list(self.periods), **asdict(self.bounds), "holidays": self.holidays}

    def plan(self, series: TimeSeries, ensemble: Ensemble, horizon: int | None, seed: int = 0) -> Plan:
        """Without a horizon: the frequency's, or as much of it as the covariates' future covers."""
        futures = [len(each.values) - len(series) for each in series.covariates]
        steps = (
            min([series.grid.default_horizon, *filter(None, futures)]) if horizon is None else check_horizon(horizon)
        )
        inputs = choose_inputs(series, steps, self.holidays)
        recipes = tuple(bind(each, self.periods, inputs) for each in ensemble.recipes)
        return Plan(replace(ensemble, recipes=recipes), steps, bounds=self.bounds, seed=seed)
