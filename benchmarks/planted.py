"""Whether evolution finds structure that no seed has: planted in hourly series, without a pretrained model.

python benchmarks/planted.py [--generations 15] [--seeds 3]
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from tasks import Task, mase, measure_all, ratio, series_of

import tspo


def constructed(seed: int) -> list[Task]:
    """Hourly series with structure beyond the seeds' lags, periods or memory, and a smooth cycle that is within."""
    rng, length = np.random.default_rng(seed), 1_500
    time = np.arange(length)
    day = 3 * np.sin(2 * np.pi * time / 24)
    curved = list(rng.uniform(-1, 1, 37))
    for shock in rng.normal(0, 0.05, length - 37):
        curved.append(np.clip(1 - 1.9 * curved[-37] ** 2 + shock, -1, 1))
    # The sign of the dependence on the value 17 steps back turns over.
    turning = list(rng.normal(0, 1, 17))
    for step, shock in enumerate(rng.normal(0, 0.3, length - 17)):
        turning.append((0.95 if step < 0.55 * length else -0.95) * turning[-17] + shock)
    noise = rng.normal(0, 0.3, length)
    # The last pulse falls into the horizon.
    pulses = 5 * np.exp(4 * np.cos(2 * np.pi * (time - length + 24) / rng.uniform(180, 260)) - 4)
    series = {
        "non-linear lag": (5 * np.array(curved), 12),
        "change of regime": (day + 2 * np.array(turning), 12),
        "second period, pulses": (day + pulses + noise, 48),
        "second period, smooth": (day + 2 * np.sin(2 * np.pi * time / 61.7) + noise, 12),
    }
    common = {"freq": "h", "start": "2020-01-01", "period": 24}
    return [
        {"id": f"{kind} {seed}", "train": list(20 + y[:-h]), "test": list(20 + y[-h:]), "h": h, **common}
        | ({"truth": list(20 + (y - noise)[-h:])} if "period" in kind else {})
        for kind, (y, h) in series.items()
    ]


def measure(task: Task, generations: int) -> Task:
    results = (tspo.search(series_of(task), task["h"], each, pretrained="none", jobs=1) for each in (0, generations))
    return {arm: mase(task, each.forecast["forecast"].to_numpy()) for arm, each in zip(("first", "evolution"), results)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--generations", type=int, default=15)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--keep", type=Path, help="keeps the rows, so that a stopped run goes on; one file a setting")
    given = parser.parse_args()
    tasks = [task for seed in range(given.seeds) for task in constructed(seed)]
    table = measure_all(partial(measure, generations=given.generations), tasks, given.keep, given.processes)
    print("MASE relative to the first generation's")
    for kind, rows in table.groupby(lambda name: name.rpartition(" ")[0]):
        print(f"{kind:22} {ratio(rows['evolution'], rows['first'])}")
        if floors := [mase(task, task["truth"]) for task in tasks if task["id"] in rows.index and "truth" in task]:
            print(f"{'':22} the signal without its noise: {ratio(floors, rows['first'])}")


if __name__ == "__main__":
    main()
