"""Time the whole `tspo search` command against its budget, over a suite. It needs a quiet machine.

python benchmarks/deadline.py SUITE.json [--budgets 10 30] [--every 4] [--jobs 1] [--keep FILE.jsonl]

A suite is a list of tasks with `id`, `freq`, `start`, `h` and `train`. With --keep, a stopped measurement goes on.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import pandas as pd


def allowed(budget: float) -> float:
    return budget + max(0.1 * budget, 2.0)


def measure(task: dict[str, Any], budget: float, jobs: int | None) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as home:
        series, out = Path(home) / "series.csv", Path(home) / "run"
        dates = pd.date_range(task["start"], periods=len(task["train"]), freq=task["freq"])
        pd.DataFrame({"ds": dates, "y": task["train"]}).to_csv(series, index=False)
        options = [f"--series={series}", f"--out={out}", f"--horizon={task['h']}", f"--time-budget={budget:g}"]
        options += [f"--jobs={jobs}"] * (jobs is not None)
        started = time.monotonic()
        done = subprocess.run([sys.executable, "-m", "tspo", "search", *options], capture_output=True, text=True)
        row = {"id": task["id"], "budget": budget, "jobs": jobs, "seconds": round(time.monotonic() - started, 2)}
        if done.returncode:
            return row | {"mode": "failed", "error": done.stderr[-300:]}
        summary = json.loads((out / "summary.json").read_text())
        return row | {name: summary[name] for name in ("mode", "generations", "evaluations")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", type=Path)
    parser.add_argument("--budgets", type=float, nargs="+", default=[10.0, 30.0], help="in seconds")
    parser.add_argument("--every", type=int, default=1, help="take every n-th task")
    parser.add_argument("--jobs", type=int, help="the command's own default unless given")
    parser.add_argument("--keep", type=Path, help="a file that keeps the rows")
    given = parser.parse_args()
    tasks = json.loads(given.suite.read_text())[:: given.every]
    lines = given.keep.read_text().splitlines() if given.keep and given.keep.exists() else []
    kept = {(row["id"], row["budget"], row["jobs"]): row for row in map(json.loads, lines)}
    verdicts, faults = [], 0
    for budget in given.budgets:
        rows = []
        for task in tasks:
            if (row := kept.get((task["id"], budget, given.jobs))) is None:
                row = measure(task, budget, given.jobs)
                if given.keep:
                    with given.keep.open("a") as file:
                        print(json.dumps(row), file=file)
            print(*(f"{name}={value}" for name, value in row.items()), flush=True)
            rows.append(row)
        seconds, modes = [row["seconds"] for row in rows], [row["mode"] for row in rows]
        late = sum(each > allowed(budget) for each in seconds)
        faults += late + modes.count("failed")
        verdicts.append(
            f"Budget {budget:g} s, {len(rows)} tasks: median {statistics.median(seconds):.1f} s, "
            f"longest {max(seconds):.1f} s, {late} later than {allowed(budget):g} s; "
            f"{modes.count('search')} searched, {modes.count('failed')} failed."
        )
    print(*verdicts, sep="\n")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
