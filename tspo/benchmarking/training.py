"""To train a recommender, each series is labelled with what does best on it, and forests learn the labels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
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


@dataclass(frozen=True, eq=False)
class _Labelling:
    """This task turns one series into training examples."""

    name: str
    series: TimeSeries
    label: Callable[[Workbench], Any]
    modules = ("statsforecast.models",)

    def __call__(self, job: None) -> list[Any]:
        found = self.label(Workbench(self.series))
        return found if isinstance(found, list) else [found]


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
    examples = _label(tasks, jobs, progress)
    progress.update("growing the forests", 1, milestone=True)
    grow = star.grow if kind == star.KIND else fforms.grow
    trained = grow(examples, seed, f"Trained on a user's own {len(entries)} series.")
    if kind == fforms.KIND and (rare := sorted({each.period for each in examples} - trained.groups.keys())):
        progress.notice(f"Too few series have the period {', '.join(map(str, rare))}; such series will get Telescope.")
    return trained.to_bytes()


def _fforms_tasks(entries: Sequence[Entry], horizon: int | None, generated: int, seed: int) -> list[_Labelling]:
    tasks = []
    for index, entry in enumerate(entries):
        steps, periods = horizon or entry.series.grid.default_horizon, entry.data.periods
        label = partial(reference.examples, horizon=steps, simulations=generated, seed=(seed, index), periods=periods)
        tasks.append(_Labelling(entry.name, entry.series, label))
    return tasks


def _star_tasks(entries: Sequence[Entry], generated: int, seed: int) -> list[_Labelling]:
    tasks = [_Labelling(each.name, each.series, partial(star.example, periods=each.data.periods)) for each in entries]
    donors = []
    for entry in entries:
        periods, values = entry.data.periods or Workbench(entry.series).periods(len(entry.series)), entry.series.values
        if periods and 2 < 2 * periods[0] <= len(values) and np.nanmax(values) > np.nanmin(values):
            donors.append(Donor.of(fill_gaps(values, periods[0]), periods[0]))
    for index in range(generated * len(donors)):
        values, period = generate(donors, np.random.default_rng((seed, index)))
        label = partial(star.example, periods=(period,))
        tasks.append(_Labelling(f"generated series {index + 1}", TimeSeries(values), label))
    return tasks


def _label(tasks: Sequence[_Labelling], jobs: int, progress: Progress) -> list[Any]:
    """Return the examples in the order of the tasks, so that the number of jobs does not change the result."""
    outcomes = dict(run_tasks(tasks, jobs, "series labelled", progress))
    if failed := [task for task in tasks if outcomes[task].error is not None]:
        reason = f"{failed[0].name}: {outcomes[failed[0]].error}"
        progress.notice(f"{len(failed)} of {len(tasks)} series were left out of the training, such as {reason}")
    return [example for task in tasks for example in outcomes[task].value or ()]
