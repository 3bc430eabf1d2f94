"""What evolution adds: Telescope, the first generation alone, random search, and evolution, with no time budget.

python benchmarks/ablation.py SUITE.json --every 2 --generations 5 --keep rows.jsonl
python benchmarks/ablation.py constructed --generations 15
"""

import argparse
import json
import shutil
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from tasks import Task, mase, measure_all, ratio, series_of

from tspo import forecast
from tspo.api.request import make_request
from tspo.executors.clock import Clock
from tspo.progress import Progress
from tspo.run.result import RunResult
from tspo.run.runner import run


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


def search(task: Task, generations: int, at_random: bool, folder: Path) -> RunResult:
    options = {"horizon": task["h"], "generations": generations, "pretrained": "none"}
    request = make_request(series_of(task), None, jobs=1, out=folder, resume=True, **options)
    return run(request.with_settings(replace(request.search, at_random=at_random)), Clock(), Progress())


def measure(task: Task, generations: int, arms: list[str]) -> Task:
    row: Task = {}
    with tempfile.TemporaryDirectory() as folder:
        for arm in arms:
            path = Path(folder) / arm
            if arm != "first":
                # The first generation is the same in every arm.
                shutil.copytree(Path(folder) / "first", path)
            # A random generation has no survivors, and so more evaluations. It stops once it has had evolution's.
            counts = {"first": [0], "evolution": [generations], "random": range(3 * generations // 4, 2 * generations)}
            for count in counts[arm]:
                result = search(task, count, arm == "random", path)
                if result.summary["evaluations"] >= row.get("evolution_evaluations", 0):
                    break
            summary = result.summary
            row[arm] = mase(task, result.forecast["forecast"].to_numpy())
            row[f"{arm}_validation"] = summary["validation"]["winner_error"]
            row[f"{arm}_evaluations"], row[f"{arm}_failed"] = summary["evaluations"], summary["failed_evaluations"]
            row[f"{arm}_evolved_weight"] = result.leaderboard.query("name == 'evolved'")["weight"].sum()
    return row | {"telescope": mase(task, forecast(series_of(task), task["h"])["forecast"].to_numpy())}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", help="a suite's path, or 'constructed'")
    parser.add_argument("--every", type=int, default=1)
    parser.add_argument("--generations", type=int, default=5)
    parser.add_argument("--seeds", type=int, default=2, help="of the constructed series")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--keep", type=Path, help="keeps the rows, so that a stopped run goes on; one file a setting")
    given = parser.parse_args()
    if is_constructed := given.suite == "constructed":
        tasks = [task for seed in range(given.seeds) for task in constructed(seed)]
    else:
        tasks = json.loads(Path(given.suite).read_text())[:: given.every]
    arms = ["first", "evolution"] + ["random"] * (not is_constructed)
    table = measure_all(partial(measure, generations=given.generations, arms=arms), tasks, given.keep, given.processes)
    print(f"{len(table)} tasks; MASE relative to the first generation's")
    for arm in ("telescope", *arms[1:]):
        print(f"{arm:10} {ratio(table[arm], table['first'])}")
    if is_constructed:
        for kind, rows in table.groupby(lambda name: name.rpartition(" ")[0]):
            print(f"{kind:22} {ratio(rows['evolution'], rows['first'])}")
            if floors := [mase(task, task["truth"]) for task in tasks if task["id"] in rows.index and "truth" in task]:
                print(f"{'':22} the signal without its noise: {ratio(floors, rows['first'])}")
    else:
        print(f"validation error, evolution / random: {ratio(table.evolution_validation, table.random_validation)}")
    print(table.filter(regex="evaluations|failed|weight").mean().round(2).to_string())


if __name__ == "__main__":
    main()
