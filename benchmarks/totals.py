"""How often the intervals of `total` hold the sum that came.

python benchmarks/totals.py [--suite SUITE.json] [--back 0 1 2 3] [--method telescope|search|NAME] [--every 1]
                            [--count 100] [--first-seed 0] [--pretrained none] [--keep rows.jsonl]

Without a suite it constructs `--count` daily series of each kind: a weekly season plus errors that are independent,
strongly correlated (AR(1) at 0.9), or a random walk; and a slow seller, with Poisson sales at a rate that
drifts around 0.25. The search is a small one, of the seeds alone.
"""

import argparse
import json
from functools import partial
from pathlib import Path

import numpy as np
from scipy.signal import lfilter
from tasks import Task, earlier, measure_all, series_of

import tspo

MEMORIES = {"independent": 0.0, "correlated": 0.9, "random walk": 1.0}
LEVELS = (80, 90, 95)
KINDS = (*MEMORIES, "slow seller")


def constructed(kind: str, seed: int, length: int = 730, horizon: int = 28) -> Task:
    shocks = (random := np.random.default_rng(seed)).normal(0, 10, length + horizon)
    errors = lfilter([1], [1, -MEMORIES.get(kind, 0.99)], shocks)
    values = 1_000 + 60 * np.sin(2 * np.pi * np.arange(len(shocks)) / 7) + errors
    if kind == "slow seller":
        values = random.poisson(0.25 * np.exp(errors / 250)).astype(float)
    task = {"id": f"{kind}@{seed}", "kind": kind, "freq": "D", "start": "2020-01-01", "h": horizon}
    return task | {"train": values[:length].tolist(), "test": values[length:].tolist()}


def measure(task: Task, method: str, pretrained: str) -> Task:
    series, truth = series_of(task), sum(task["test"])
    if method == "search":
        pipeline = tspo.search(series, task["h"], generations=0, population=2, space="fast", pretrained=pretrained)
        total = pipeline.pipeline.total(level=LEVELS)
    else:
        total = tspo.forecast(series, task["h"], method, level=LEVELS, pretrained=pretrained, total=True)
    held = {f"{level}%": float(total[f"lo_{level}"].item() <= truth <= total[f"hi_{level}"].item()) for level in LEVELS}
    return {"kind": task.get("kind", "suite"), **held}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", type=Path, help="as for suite.py")
    parser.add_argument("--back", type=int, nargs="+", default=[0, 1, 2, 3], help="cut-offs, in horizons")
    parser.add_argument("--every", type=int, default=1)
    parser.add_argument("--kind", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--method", default="telescope", help="search, or a method of tspo.forecast")
    parser.add_argument("--pretrained", default="none")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--keep", type=Path, help="keeps the rows, so that a stopped run goes on; one file a setting")
    given = parser.parse_args()
    if given.suite:
        suite = json.loads(given.suite.read_text())[:: given.every]
        tasks = [moved for back in given.back for task in suite if (moved := earlier(task, back))]
    else:
        tasks = [constructed(kind, given.first_seed + seed) for kind in given.kind for seed in range(given.count)]
    run = partial(measure, method=given.method, pretrained=given.pretrained)
    kinds = measure_all(run, tasks, given.keep, given.processes).groupby("kind")
    print(kinds.mean().round(3).assign(totals=kinds.size()).to_string())


if __name__ == "__main__":
    main()
