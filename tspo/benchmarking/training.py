"""Training a recommender: each series is labelled with what does best on it, and forests learn the labels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tspo.benchmarking.batch import Entry, run_tasks
from tspo.executors.base import require
from tspo.preparation.workbench import Workbench
from tspo.progress import Progress
from tspo.recommend import fforms, reference, star
from tspo.recommend.generator import Donor, generate
from tspo.series import TimeSeries
from tspo.series.gaps import fill_gaps

# Unless the user says otherwise, a small collection is enlarged to about this many series.
ENOUGH = 300


@dataclass(frozen=True)
class _Labelling:
    """The examples that one series gives."""

    kind: str
    name: str
    series: TimeSeries
    periods: tuple[int, ...] | None
    horizon: int = 0
    generated: int = 0
    seed: tuple[int, ...] = ()
    modules = ("statsforecast.models",)

    def __call__(self, job: None) -> list[Any]:
        bench = Workbench(self.series)
        if self.kind == star.KIND:
            return [star.example(bench, self.periods)]
        return reference.examples(bench, self.horizon, self.generated, self.seed, self.periods)


def train_recommender(
    kind: str,
    entries: Sequence[Entry],
    *,
    horizon: int | None,
    generated: int | None,
    seed: int,
    jobs: int,
    progress: Progress,
) -> bytes:
    require(["sklearn.tree", "statsforecast.models", "statsmodels.tsa.seasonal"])
    each = max(ENOUGH // len(entries), 2) if generated is None else generated
    tasks = _star_tasks(entries, each, seed) if kind == star.KIND else _fforms_tasks(entries, horizon, each, seed)
    return _grow(kind, _label(tasks, jobs, progress), len(entries), seed, progress)


def _fforms_tasks(entries: Sequence[Entry], horizon: int | None, generated: int, seed: int) -> list[_Labelling]:
    return [
        _Labelling(
            fforms.KIND,
            entry.name,
            entry.series,
            entry.data.periods,
            horizon or entry.series.grid.default_horizon,
            generated,
            (seed, index),
        )
        for index, entry in enumerate(entries)
    ]


def _star_tasks(entries: Sequence[Entry], generated: int, seed: int) -> list[_Labelling]:
    tasks, donors = [_Labelling(star.KIND, each.name, each.series, each.data.periods) for each in entries], []
    for entry in entries:
        periods, values = entry.data.periods or Workbench(entry.series).periods(len(entry.series)), entry.series.values
        if periods and 2 < 2 * periods[0] <= len(values) and np.nanmax(values) > np.nanmin(values):
            donors.append(Donor.of(fill_gaps(values, periods[0]), periods[0]))
    for index in range(generated * len(donors)):
        values, period = generate(donors, np.random.default_rng((seed, index)))
        tasks.append(_Labelling(star.KIND, f"generated series {index + 1}", TimeSeries(values), (period,)))
    return tasks


def _label(tasks: Sequence[_Labelling], jobs: int, progress: Progress) -> list[Any]:
    """In the order of the tasks, so that the number of jobs does not change the result."""
    outcomes = dict(run_tasks(tasks, jobs, "series labelled", progress))
    if failed := [task for task in tasks if outcomes[task].error is not None]:
        reason = f"{failed[0].name}: {outcomes[failed[0]].error}"
        progress.notice(f"{len(failed)} of {len(tasks)} series were left out of the training, such as {reason}")
    return [example for task in tasks for example in outcomes[task].value or ()]


def _grow(kind: str, examples: list[Any], given: int, seed: int, progress: Progress) -> bytes:
    progress.update("growing the forests", 1, milestone=True)
    grow = star.grow if kind == star.KIND else fforms.grow
    trained = grow(examples, seed, f"Trained on a user's own {given} series.")
    if kind == fforms.KIND and (rare := sorted({each.period for each in examples} - trained.groups.keys())):
        progress.notice(f"Too few series have the period {', '.join(map(str, rare))}; such series will get Telescope.")
    return trained.to_bytes()
