"""tspo on tasks with several windows, such as those of fev-bench, beside the stored scores of other tools.

python benchmarks/windows.py FOLDER [TASK ...] [--budget 120] [--pretrained none] [--keep rows.jsonl]

FOLDER has tasks.json, which gives each task's `file`, `horizon`, `seasonality` and `windows`, and under `published` the
MASE and SQL of other tools. tspo searches once, on one core, before the first window, and refits for each later one.
The columns `seeds_` have the errors of the same fits without the evolved members. SQL is the pinball loss
of the nine deciles, scaled as MASE is.
"""

import argparse
import json
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tasks import Case, Task, case_of, measure_all, ratio

import tspo
from tspo.api.pipeline import forecaster_of
from tspo.forecasting.forecaster import Forecaster

PEERS = ("Chronos-2", "TimesFM-2.5", "Their mean")
DECILES = np.arange(1, 10) / 10


def scores(case: Case, past: pd.DataFrame, future: pd.DataFrame, forecast: pd.DataFrame) -> list[float]:
    """MASE and SQL, as means over the series."""
    past, future, forecast = (
        each if "unique_id" in each else each.assign(unique_id="") for each in (past, future, forecast)
    )
    scale = past.groupby(past["unique_id"].astype(str))["y"].agg(lambda y: y.diff(case.period).abs().mean())
    future, forecast = (each.astype({"unique_id": str}).sort_values(["unique_id", "ds"]) for each in (future, forecast))
    errors = future[["y"]].to_numpy() - forecast[[f"q_{each:g}" for each in DECILES]].to_numpy()
    errors /= scale.where(scale > 0)[future["unique_id"]].to_numpy()[:, None]
    return [float(np.nanmean(np.abs(errors[:, 4]))), float(np.nanmean(2 * errors * (DECILES - (errors < 0))))]


def windows_of(case: Case, count: int) -> Iterator[tuple[pd.DataFrame, pd.DataFrame, dict[str, pd.DataFrame]]]:
    """For each of the last windows: the past, the truth, and the keyword that gives the covariates' future."""
    dates, horizon, table = np.unique(case.table["ds"]), case.horizon, case.table
    for cut in range(len(dates) - horizon * count, len(dates), horizon):
        past, future = table[table["ds"] < dates[cut]], table[table["ds"].between(*dates[[cut, cut + horizon - 1]])]
        yield past, future, {"future": future.drop(columns="y")} if case.covariates else {}


def without_evolved(pipeline: tspo.Pipeline, leaderboard: pd.DataFrame) -> tspo.Pipeline:
    """The same fits without the members that evolution made. The seeds share out their weight."""
    stored, evolved, forecasters = forecaster_of(pipeline), leaderboard.query("name == 'evolved' and weight > 0"), []
    for each in stored.forecasters:
        own = evolved[evolved["unique_id"] == each.series.id] if "unique_id" in evolved else evolved
        ensemble, dropped = each.plan.ensemble, set(own["weight"])
        members = {
            it: member
            for it, member, weight in zip(ensemble.recipes, each.members, ensemble.weights)
            if weight not in dropped
        }
        if seeds := ensemble.restricted(members.__contains__):
            each = Forecaster(replace(each.plan, ensemble=seeds), each.series, tuple(members.values()))
        forecasters.append(each)
    return tspo.Pipeline(replace(stored, forecasters=forecasters))


def measure(task: Task, given: argparse.Namespace) -> Task:
    return searched(case_of(given.folder, task), time_budget=given.budget, pretrained=given.pretrained)


def searched(case: Case, **options: Any) -> Task:
    """Search before the first window with these options, and give the mean errors on all windows."""
    warnings.simplefilter("ignore")
    result, errors, started = None, [], time.perf_counter()
    for past, future, ahead in windows_of(case, case.windows):
        if result is None:
            result = tspo.search(past, case.horizon, jobs=1, covariates=case.covariates or None, **options, **ahead)
            pipeline, seconds = result.pipeline, time.perf_counter() - started
        else:
            pipeline = result.pipeline.refit(past, **ahead)
        both = (pipeline, without_evolved(pipeline, result.leaderboard))
        forecasts = [each.predict(quantile=DECILES.tolist()).reset_index() for each in both]
        errors.append([score for each in forecasts for score in scores(case, past, future, each)])
    models = " ".join(Path(each["name"]).name[:7] for each in result.summary["pretrained_models"])
    found = dict(zip(("MASE", "SQL", "seeds_MASE", "seeds_SQL"), np.mean(errors, axis=0)))
    return (
        found
        | {name: result.summary[name] for name in ("generations", "evolved_weight")}
        | {"seconds": seconds, "models": models, "features": result.summary["constructed_features"][:3]}
    )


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
    print(rows.drop(columns="features").round(3).to_string())
    for name, features in rows["features"].items():
        print(*(f"{name}: {each['worth']:.1%} for {each['phrase']}\n" for each in features), sep="", end="")
    if all("Chronos-2" in task["published"] for task in tasks):
        theirs = pd.DataFrame([task["published"]["Chronos-2"] for task in tasks], rows.index)[["MASE", "SQL"]]
        print("Each relative to Chronos-2:", (rows[["MASE", "SQL"]] / theirs).round(3).to_string(), sep="\n")
    print(
        "Relative to its seeds   ",
        *(f"{key} {ratio(rows[key], rows[f'seeds_{key}'])}" for key in ("MASE", "SQL")),
        sep="  ",
    )
    for peer in [each for each in PEERS if all(each in task["published"] for task in tasks)]:
        ratios = [f"{key} {ratio(rows[key], [it['published'][peer][key] for it in tasks])}" for key in ("MASE", "SQL")]
        print(f"Relative to {peer:12}", *ratios, sep="  ")


if __name__ == "__main__":
    main()
