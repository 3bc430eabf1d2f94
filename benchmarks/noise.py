"""What bred pipelines cost where there is nothing to find: on pure noise, with two covariates that have no effect.

python benchmarks/noise.py [--generations 5] [--seeds 3] [--keep rows.jsonl]

Each seed gives one daily series and one collection of twelve. The figures compare the forecasts of later windows with
those of the same fits without the evolved members. No pretrained model takes part, so evolution has its largest say.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from tasks import Case, Task, measure_all, ratio
from windows import searched

DAYS, HORIZON, WINDOWS = 500, 14, 4


def measure(task: Task, generations: int) -> Task:
    random, count = np.random.default_rng([task["seed"], task["series"]]), task["series"] * DAYS
    table = pd.DataFrame(
        {
            "unique_id": np.repeat(np.arange(task["series"]), DAYS),
            "ds": np.tile(pd.date_range("2022-01-03", periods=DAYS), task["series"]),
            "y": random.normal(100, 10, count),
            "promotion": (random.random(count) < 0.1).astype(int),
            "price": random.uniform(0.8, 1.2, count),
        }
    )
    case = Case(table if task["series"] > 1 else table.drop(columns="unique_id"), HORIZON, 1, WINDOWS)
    return searched(case, generations=generations, pretrained="none", pooled=task["series"] > 1 or None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--generations", type=int, default=5)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--keep", type=Path, help="keeps the rows, so that a stopped run goes on; one file a setting")
    given = parser.parse_args()
    tasks = [
        {"id": f"{series} series, seed {seed}", "series": series, "seed": seed}
        for series in (12, 1)
        for seed in range(given.seeds)
    ]
    rows = measure_all(partial(measure, generations=given.generations), tasks, given.keep, given.processes)
    print(rows.drop(columns=["features", "models"]).round(3).to_string())
    print("Relative to its seeds", *(f"{key} {ratio(rows[key], rows[f'seeds_{key}'])}" for key in ("MASE", "SQL")))


if __name__ == "__main__":
    main()
