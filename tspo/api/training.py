"""Training a recommender on the user's own series."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from tspo.api.batch import Entry, check_out, count_jobs, read_entries, run_tasks
from tspo.api.options import whole_number
from tspo.errors import InputError, TspoWarning
from tspo.pipeline.gaps import fill_gaps
from tspo.pipeline.preparation import Workbench
from tspo.recommend import fforms, reference, star
from tspo.recommend.generator import Donor, generate
from tspo.runtime.files import write_whole
from tspo.runtime.progress import Progress, showing
from tspo.series import TimeSeries, check_horizon

KINDS = (fforms.KIND, star.KIND)
# Unless the user says otherwise, a small collection is enlarged to about this many series.
ENOUGH = 300
MAX_GENERATED = 10_000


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


def train(
    recommender: str,
    series: Any,
    out: str | PathLike[str],
    *,
    horizon: int | None = None,
    generated: int | None = None,
    seed: int = 0,
    jobs: int | None = 1,
    progress: bool = False,
    **options: Any,
) -> str:
    """Train "fforms" or "telescope-star" on `series`, write it to `out`, and return the method that uses it.

    `series` is a folder, a list of paths, or anything that `forecast` takes. `generated` is how many new series are
    made for each one given. `horizon` is what FFORMS holds back of each. `options` are those of `forecast`.
    """
    if recommender not in KINDS:
        raise InputError(f"There is no recommender {recommender!r}. The recommenders are {', '.join(KINDS)}.")
    if horizon is not None and recommender == star.KIND:
        raise InputError("telescope-star is trained on the last fifth of each series. Drop --horizon.")
    horizon = None if horizon is None else check_horizon(horizon)
    generated = None if generated is None else whole_number("generated", generated, 0, MAX_GENERATED)
    seed, jobs, path = whole_number("seed", seed, 0), count_jobs(jobs), check_out(out, series)
    with showing(progress) as shown:
        entries = read_entries(series, options, shown)
        each = max(ENOUGH // len(entries), 2) if generated is None else generated
        if recommender == star.KIND:
            tasks = _star_tasks(entries, each, seed)
        else:
            tasks = _fforms_tasks(entries, horizon, each, seed)
        _grow(recommender, _label(tasks, jobs, shown), len(entries), seed, path, shown)
    for notice in () if progress else shown.notices:
        warnings.warn(notice, TspoWarning, stacklevel=2)
    return f"{recommender}:{path}"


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


def _grow(kind: str, examples: list[Any], given: int, seed: int, path: Path, progress: Progress) -> None:
    progress.update("growing the forests", 1, milestone=True)
    grow = star.grow if kind == star.KIND else fforms.grow
    trained = grow(examples, seed, f"Trained on a user's own {given} series.")
    if kind == fforms.KIND and (rare := sorted({each.period for each in examples} - trained.groups.keys())):
        progress.notice(f"Too few series have the period {', '.join(map(str, rare))}; such series will get Telescope.")
    write_whole(path, trained.to_bytes())
