"""Cutting one search to its share of the time: how many folds it has, or how many of the pooled series."""

from dataclasses import dataclass, replace

import numpy as np

from tspo.api.request import Request
from tspo.evaluation.folds import MIN_FOLDS, suited_folds, validation_horizon
from tspo.evaluation.metrics import Metric
from tspo.evolution.conduct import Means
from tspo.evolution.pace import Pace
from tspo.evolution.pretrained import Network, affordable_folds, space_for
from tspo.evolution.problem import Problem, pose
from tspo.evolution.space import Space
from tspo.pipeline.plan import Plan
from tspo.pipeline.preparation import is_intermittent
from tspo.pretrained.network import MODULE
from tspo.runtime.clock import Clock

# The seeds cost about this many times Telescope on a full set of folds. With less time there are fewer folds.
SEEDS_IN_TELESCOPES = 12.0
POOLED_SAMPLE = 24


@dataclass(frozen=True)
class Sizing:
    """For the search `name` of the series in `group`, which must be done when the clock shows `end` seconds left."""

    request: Request
    means: Means
    network: Network | None
    clock: Clock
    end: float
    name: str
    group: list[int]

    def pace(self, problem: Problem) -> Pace:
        limits = self.clock, self.end, self.request.space.settings.time_limit, len(self.group) - 1
        if self.network is None:
            return Pace(*limits)
        return Pace(*limits, self.network.forecast_seconds(problem), self.means.executor.room_for(MODULE))

    def problem(self, plan: Plan, telescope_seconds: float) -> Problem | None:
        """`plan` is Telescope's for the first series. Each decision goes into the journal."""
        job, group, space = self.means.job, self.group, space_for(self.request.space, self.network)
        # How many times over the allowance would pay for the seeds.
        seconds = (self.clock.left - self.end) * self.means.executor.width
        ease = seconds / (SEEDS_IN_TELESCOPES * telescope_seconds + 1e-9)
        if len(group) > 1:
            size = self._decide("sample", int(np.clip(ease / 4, 4, POOLED_SAMPLE)))
            sample = sorted(np.random.default_rng(self.request.seed).permutation(group)[:size].tolist())
            return pose(job, sample, plan, space, self._metric(sample))
        metric = self._metric(group)
        if space.validation.folds or space.validation.kind != "rolling":
            return pose(job, group, plan, space, metric)
        length = len(job.series[group[0]])
        suited = suited_folds(length, validation_horizon(length, plan.horizon))
        folds = self._decide("folds", min(max(int(suited * min(ease / 2, 1)), MIN_FOLDS), suited))
        problem = pose(job, group, plan, _with_folds(space, folds), metric)
        if problem is None or self.network is None:
            return problem
        fewer = self._decide("pretrained-folds", affordable_folds(problem, self.pace(problem)))
        return (
            problem if fewer >= len(problem.scorer.rows) else pose(job, group, plan, _with_folds(space, fewer), metric)
        )

    def _decide(self, what: str, choice: int) -> int:
        return self.means.journal.decide(f"decision/{self.name}/{what}", choice)

    def _metric(self, group: list[int]) -> Metric:
        intermittent = sum(is_intermittent(self.means.job.series[each].values) for each in group)
        if self.request.metric is None and 2 * intermittent > len(group):
            self.means.progress.notice(
                "A series of mostly zeros is validated by RMSE, because absolute errors favour forecasting zero. "
                "--metric overrides that."
            )
            return Metric("rmse")
        return self.request.metric_for(self.request.space.settings.metric)


def _with_folds(space: Space, folds: int) -> Space:
    return replace(space, validation=replace(space.validation, folds=folds))
