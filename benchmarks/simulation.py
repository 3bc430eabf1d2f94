"""What a large cluster would gain, simulated from measured times. `many` is checked on a Dask cluster that sleeps.

python benchmarks/simulation.py one --series FILE [--workers 32] [--generations 15] [--population 8]
python benchmarks/simulation.py many [--count 5000] [--workers 512] [--checked 192]

The main process runs the real search, writes the real files, and is timed. Only the workers and the network are
simulated: a gigabit link, with the costs for a task that the local cluster shows. With `one`, every task is really
run, on its worker's own cache. With `many`, the series are copies of a few whose searches were recorded.
No pretrained model is used.
"""

import argparse
import pickle
import resource
import tempfile
import time
import uuid
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import pandas as pd
from distributed import Client, LocalCluster
from simulated_cluster import Network, Recording, Simulated, Sleeping, measure_network
from tasks import monthly_series

import tspo
from tspo.evaluation.group_tasks import Several
from tspo.evaluation.tasks import Calibrate
from tspo.executors.base import Executor, Outcome, attempt
from tspo.executors.pool import Pool

RECORDED = 6
CHECKED_WORKERS = 64
Perform = Callable[[Any, int], Recording]


def search(data: Any, size: dict[str, int], make: Callable[[Any], Executor]) -> Any:
    """The executor that served it."""
    made = []
    patch = mock.patch("tspo.run.resources.Cluster", lambda job, _: made.append(make(job)) or made[0])
    with patch, tempfile.TemporaryDirectory() as out:
        tspo.search(data, **size, scheduler="", pretrained="none", pooled=False, out=out)
    return made[0]


def simulate(
    data: Any, size: dict[str, int], width: int, network: Network, perform: Callable[[Any], Perform]
) -> tuple[float, float]:
    """Seconds in all, and those of the tasks."""
    started = time.process_time()
    reading: list[float] = []

    def make(job: Any) -> Simulated:
        reading.append(time.process_time() - started)
        return Simulated(job, width, network, perform(job))

    executor = search(data, size, make)
    seconds = reading[0] + executor.now
    print(f"{width} workers, simulated: {seconds:.1f} s, {seconds - executor.waited:.1f} s of them in the main process")
    return seconds, executor.work


def check(
    data: Any, size: dict[str, int], client: Client, folder: Path, recall: Callable[[Any, Any], Recording]
) -> None:
    def path_of(job: Any, task: Any) -> Path:
        (path := folder / uuid.uuid4().hex).write_bytes(pickle.dumps(recall(job, task)))
        return path

    started = time.monotonic()
    search(data, size, lambda job: Sleeping(job, client, partial(path_of, job)))
    print(f"{CHECKED_WORKERS} workers, asleep on Dask: {time.monotonic() - started:.1f} s")


def one(given: argparse.Namespace, client: Client, network: Network, folder: Path) -> None:
    def perform(job: Any) -> Perform:
        jobs: dict[int, Any] = {}

        def on(task: Any, worker: int) -> Recording:
            own = jobs.get(worker) or jobs.setdefault(worker, pickle.loads(pickle.dumps(job)))
            started = time.process_time()
            return Recording(replace(attempt(task, own), seconds=time.process_time() - started))

        return on

    # The libraries' imports count in neither.
    search(pd.Series(range(60), dtype=float) ** 0.5, {"generations": 3}, Executor)
    size = {"generations": given.generations, "population": given.population}
    alone, _ = simulate(given.series, size, 1, Network(0, 0, float("inf")), perform)
    wide, _ = simulate(given.series, size, given.workers, network, perform)
    print(f"{alone / wide:.1f} times as fast as one worker")


def many(given: argparse.Namespace, client: Client, network: Network, folder: Path) -> None:
    originals, recorded = monthly_series(RECORDED), {}
    size = {"generations": given.generations}

    def place(task: Any) -> tuple[type, int]:
        return type(task), (task.series if isinstance(task, Calibrate) else task.index) % RECORDED

    class Recorder(Pool):
        def run(self, tasks: Any, stop: Any = lambda: False, limit: Any = None, on_note: Any = None) -> Any:
            notes: dict[Any, list[bytes]] = {}
            for task, outcome in super().run(
                tasks, stop, limit, lambda by, note: notes.setdefault(by, []).append(note)
            ):
                for each, own in zip(task.tasks, outcome.value) if isinstance(task, Several) else [(task, outcome)]:
                    recorded[place(each)] = Recording(own, notes.pop(task, []))
                yield task, outcome

    def copies(count: int) -> pd.DataFrame:
        groups = [rows for _, rows in originals.groupby("unique_id", sort=False)]
        return pd.concat(groups[index % RECORDED].assign(unique_id=f"s{index}") for index in range(count))

    def recall(job: Any, task: Any) -> Recording:
        if isinstance(task, Several):
            outcomes = [recorded[place(each)].outcome for each in task.tasks]
            return Recording(Outcome(outcomes, seconds=sum(each.seconds for each in outcomes)))
        # The notes keep the names of the original's journal: nothing reads them again.
        return recorded[place(task)]

    search(originals, size, lambda job: Recorder(job, 1, 4_000))
    if given.checked:
        simulate(
            copies(given.checked),
            size,
            CHECKED_WORKERS,
            network,
            lambda job: lambda task, _: recall(job, task),
        )
        check(copies(given.checked), size, client, folder, recall)
    seconds, work = simulate(
        copies(given.count), size, given.workers, network, lambda job: lambda task, _: recall(job, task)
    )
    print(f"{given.count} series of {work / given.count:.1f} s use the workers at {work / given.workers / seconds:.0%}")
    print(f"The main process held {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB at most")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kind", choices=["one", "many"])
    parser.add_argument("--series")
    parser.add_argument("--count", type=int, default=5_000)
    parser.add_argument("--checked", type=int, default=192, help="series in the check on Dask")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--generations", type=int, default=15)
    parser.add_argument("--population", type=int, default=8)
    given = parser.parse_args()
    given.workers = given.workers or {"one": 32, "many": 512}[given.kind]
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=CHECKED_WORKERS // 2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs=quiet,
    )
    with cluster, Client(cluster, set_as_default=False) as client, tempfile.TemporaryDirectory() as folder:
        network = measure_network(client, Path(folder))
        print(f"A task costs {network.handling * 1e3:.1f} ms to handle, and {network.latency * 1e3:.1f} ms on its way")
        {"one": one, "many": many}[given.kind](given, client, network, Path(folder))


if __name__ == "__main__":
    main()
