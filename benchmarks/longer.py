"""What more time buys: a search with a budget, relative to its first generation alone, on one core.

python benchmarks/longer.py FILE.csv:HORIZON:PERIOD:WINDOWS ... --budget 600 --keep rows.jsonl
python benchmarks/longer.py SUITE.json --windows 6 --part kept --budget 120 --pretrained none

As in fev-bench, it searches once, before the first window, and refits for each later one. SQL is the pinball loss of
the nine deciles, scaled as MASE is. The intervals resample the cases of a suite, or the windows of each file.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from tasks import Case, Task, cases_of, measure_all, part_of

import tspo

DECILES = np.arange(1, 10) / 10
ARMS = ("first", "longer")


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


def measure(task: Task, given: argparse.Namespace) -> Task:
    warnings.simplefilter("ignore")
    case, row, pipelines = task["case"], {arm: [] for arm in ARMS}, {}
    horizon = case.horizon
    for past, future, ahead in windows_of(case, case.windows or given.windows):
        for arm, limit in zip(ARMS, ({"generations": 0}, {"time_budget": given.budget})):
            if arm in pipelines:
                fitted = pipelines[arm].refit(past)
            else:
                started, inputs = time.perf_counter(), ahead and ahead | {"covariates": case.covariates}
                result = tspo.search(past, horizon, jobs=1, pretrained=given.pretrained, **limit, **inputs)
                fitted = pipelines[arm] = result.pipeline
                weights = result.leaderboard.groupby("name")["weight"].sum()
                row[f"{arm}_search"] = {
                    "seconds": round(time.perf_counter() - started),
                    "weights": weights[weights > 0].round(2).to_dict(),
                } | {name: result.summary[name] for name in ("generations", "evaluations")}
            forecast = fitted.predict(horizon, quantile=DECILES.tolist(), **ahead).reset_index()
            row[arm].append(scores(case, past, future, forecast))
    return row


def relative(rows: pd.DataFrame, resample_cases: bool) -> str:
    rng, logs = np.random.default_rng(0), []
    for first, longer in (map(np.array, each) for each in rows[list(ARMS)].to_numpy()):
        drawn = np.vstack([np.arange(len(first)), rng.integers(len(first), size=(2_000, len(first)))])
        logs.append(np.log(longer[drawn].mean(axis=1) / first[drawn].mean(axis=1)))
    logs = np.array(logs)
    drawn = rng.choice(logs[:, 0], (len(logs), 2_000)) if resample_cases else logs[:, 1:]
    figures = np.exp([logs[:, 0].mean(axis=0), *np.percentile(drawn.mean(axis=0), [5, 95], axis=0)]).T
    return "  ".join("{} {:.3f} ({:.3f} to {:.3f})".format(name, *each) for name, each in zip(("MASE", "SQL"), figures))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sources", nargs="+")
    parser.add_argument("--budget", type=float, default=600)
    parser.add_argument("--windows", type=int, default=1)
    parser.add_argument("--part", choices=["tuning", "kept", "all"], default="all")
    parser.add_argument("--pretrained", default="auto")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--keep", type=Path, help="keeps the rows, so that a stopped run goes on; one file a setting")
    given = parser.parse_args()
    tasks = [{"id": each.id, "case": each} for each in part_of(cases_of(given.sources), given.part)]
    rows = measure_all(partial(measure, given=given), tasks, given.keep, given.processes)
    for name, row in rows.iterrows():
        search, loss = row["longer_search"], np.mean(row["longer"], axis=0)[1]
        spent = f"{search['seconds']} s, {search['generations']} generations"
        print(f"{name:30}{relative(rows.loc[[name]], False)}  SQL itself {loss:.4f}  {spent}")
    print(f"{'all':30}{relative(rows, not tasks[0]['case'].windows)}")


if __name__ == "__main__":
    main()
