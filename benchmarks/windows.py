"""tspo on tasks with several windows, such as those of fev-bench, beside the stored scores of other tools.

python benchmarks/windows.py FOLDER [TASK ...] [--budget 120] [--pretrained none] [--keep rows.jsonl]

FOLDER has tasks.json, which gives each task's `file`, `horizon`, `seasonality` and `windows`, and under `published` the
MASE and SQL of other tools. tspo searches once, on one core, before the first window, and refits for each later one.
"""

import argparse
import json
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from longer import DECILES, scores, windows_of
from tasks import Task, cases_of, measure_all, ratio

import tspo

PEERS = ("Chronos-2", "TimesFM-2.5", "Their mean")


def measure(task: Task, given: argparse.Namespace) -> Task:
    warnings.simplefilter("ignore")
    (case,) = cases_of([f"{given.folder / task['file']}:{task['horizon']}:{task['seasonality']}:{task['windows']}"])
    result, errors, started = None, [], time.perf_counter()
    for past, future, ahead in windows_of(case, case.windows):
        if result is None:
            options = {
                "time_budget": given.budget,
                "pretrained": given.pretrained,
                "covariates": case.covariates or None,
            }
            result = tspo.search(past, case.horizon, jobs=1, **options, **ahead)
            pipeline, seconds = result.pipeline, time.perf_counter() - started
        else:
            pipeline = result.pipeline.refit(past)
        forecast = pipeline.predict(case.horizon, quantile=DECILES.tolist(), **ahead).reset_index()
        errors.append(scores(case, past, future, forecast))
    models = [Path(each["name"]).name for each in result.summary["pretrained_models"]]
    return dict(zip(("MASE", "SQL"), np.mean(errors, axis=0))) | {"seconds": seconds, "models": " ".join(models)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help="tasks; all by default")
    parser.add_argument("--budget", type=float, default=120)
    parser.add_argument("--pretrained", default="auto")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--keep", type=Path, help="keeps the rows, so that a stopped run goes on; one file a setting")
    given = parser.parse_args()
    known = json.loads((given.folder / "tasks.json").read_text())
    tasks = [known[name] | {"id": name} for name in given.names or known]
    rows = measure_all(partial(measure, given=given), tasks, given.keep, given.processes)
    print(rows.round(3).to_string())
    for peer in [each for each in PEERS if all(each in task["published"] for task in tasks)]:
        ratios = [f"{key} {ratio(rows[key], [it['published'][peer][key] for it in tasks])}" for key in ("MASE", "SQL")]
        print(f"Relative to {peer:12}", *ratios, sep="  ")


if __name__ == "__main__":
    main()
