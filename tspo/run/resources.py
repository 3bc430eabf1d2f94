"""What a run holds while it lasts: its workers, its folder and its journal."""

import contextlib
import multiprocessing
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from tspo.evaluation.tasks import Job
from tspo.executors.base import Executor
from tspo.executors.clock import Clock
from tspo.executors.cluster import Cluster
from tspo.executors.pool import Pool
from tspo.forecasting.dataset import Dataset
from tspo.pretrained.families.base import TORCH
from tspo.progress import Progress
from tspo.run.budget.schedule import CLOSING_SECONDS, MIN_SEARCH_SECONDS
from tspo.run.context import SearchContext, SearchSetup
from tspo.run.export import FILES
from tspo.run.settings import Request
from tspo.storage.folder import JOURNAL, run_folder
from tspo.storage.inputs import refuse_overwriting
from tspo.storage.journal import Journal


@dataclass(frozen=True)
class Resources:
    job: Job
    executor: Executor
    folder: Path | None
    journal: Journal
    clock: Clock
    progress: Progress

    def context(self, setup: SearchSetup, name: str, end: float, progress: Progress) -> SearchContext:
        """The context of a search that this process leads."""
        return SearchContext(
            setup, name, self.job, self.executor, self.journal.section(name), progress, self.clock, end
        )


@contextlib.contextmanager
def open_resources(
    request: Request, whole: Dataset, chosen: Collection[str], clock: Clock, progress: Progress
) -> Iterator[Resources]:
    """`whole` is the data with any held-out steps. A resumed run keeps its own `chosen` settings."""
    settings, running = request.search, request.running
    job = Job(request.data.collection.series, settings.seed, settings.own, settings.pretrained.device)
    with contextlib.ExitStack() as stack:
        executor = stack.enter_context(contextlib.closing(_executor(request, job, clock, progress)))
        folder = None
        if running.keeps_files:
            identity = settings.identity(whole)
            folder = stack.enter_context(run_folder(running.out, identity, running.resume, progress.notice, chosen))
            refuse_overwriting([folder / name for name in (JOURNAL, *FILES)], running.sources)
        journal = stack.enter_context(contextlib.closing(Journal(folder and folder / JOURNAL)))
        yield Resources(job, executor, folder, journal, clock, progress)
        executor.settle(lambda: running.is_command or clock.interrupted or clock.left < CLOSING_SECONDS)


def _executor(request: Request, job: Job, clock: Clock, progress: Progress) -> Executor:
    running = request.running
    if clock.left < MIN_SEARCH_SECONDS and len(job.series) == 1:
        # Only Telescope will run, and it is never killed.
        return Executor(job)
    if running.scheduler is not None:
        return Cluster(job, running.scheduler)
    if not (running.is_command or running.jobs > 1 or clock.budget is not None):
        return Executor(job)
    if multiprocessing.current_process().daemon:
        progress.notice("This process may not start workers, so the search runs in it, and cannot kill a slow fit.")
        return Executor(job)
    return Pool(job, running.jobs, request.search.space.settings.memory_limit, TORCH)
