"""tspo on a suite of tasks, one core each, beside the stored scores of other tools.

python benchmarks/suite.py SUITE.json PEERS.json [--budget 30] [--method telescope] [--every 3] [--keep rows.jsonl]
                           [--pretrained none] [--back 0 1 2]

A suite is a list of tasks with `id`, `freq`, `start`, `period` (for MASE alone), `h`, `train` and `test`. The peers'
file maps each task's id to the MASE of every tool that finished it, with `@N` after the id for a cut-off N
horizons earlier.
"""

import argparse
import json
import time
from functools import partial
from pathlib import Path

import pandas as pd
from tasks import Task, coverage, earlier, mase, measure_all, ratio, series_of

import tspo


def measure(task: Task, method: str, budget: float, pretrained: str) -> Task:
    series, started = series_of(task), time.perf_counter()
    if method == "search":
        table = tspo.search(series, task["h"], time_budget=budget, pretrained=pretrained).forecast
    else:
        table = tspo.forecast(series, task["h"], method, pretrained=pretrained)
    seconds = time.perf_counter() - started
    return {"seconds": seconds, "mase": mase(task, table["forecast"].to_numpy())} | coverage(task, table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", type=Path)
    parser.add_argument("peers", type=Path)
    parser.add_argument("--method", default="search", help="or a method of tspo.forecast")
    parser.add_argument("--budget", type=float, default=30.0)
    parser.add_argument("--pretrained", default="auto")
    parser.add_argument("--back", type=int, nargs="+", default=[0], help="cut-offs, in horizons before each task's")
    parser.add_argument("--without", nargs="+", default=[], help="leave out the tasks whose ids begin so, such as m4")
    parser.add_argument("--every", type=int, default=1)
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--keep", type=Path, help="keeps the rows, so that a stopped run goes on; one file a setting")
    given = parser.parse_args()
    tasks = json.loads(given.suite.read_text())[:: given.every]
    tasks = [moved for back in given.back for task in tasks if (moved := earlier(task, back))]
    tasks = [task for task in tasks if not task["id"].startswith(tuple(given.without))]
    run = partial(measure, method=given.method, budget=given.budget, pretrained=given.pretrained)
    table = measure_all(run, tasks, given.keep, given.processes)
    print(f"{len(table)} tasks: median {table.seconds.median():.1f} s, longest {table.seconds.max():.1f} s")
    print(table.filter(like="coverage").mean().round(3).to_string())
    peers = pd.DataFrame(json.loads(given.peers.read_text()))[table.index].T
    for name in sorted(peers):
        if len(theirs := peers[name].dropna()):
            ours = table.mase[theirs.index]
            print(f"{name:14} {len(theirs):3} tasks  {ratio(ours, theirs)}  wins {(ours < theirs).mean():.0%}")


if __name__ == "__main__":
    main()
