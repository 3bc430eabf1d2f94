"""tspo on tasks of fev-bench, scored by the fev package and written in the format of its leaderboard.

python benchmarks/fev_bench.py TASKS.yaml --out tspo.csv [--task NAME ...] [--tspo PATH] [--once]
                               [--method telescope] [-- --time-budget 5m --jobs 8]

TASKS.yaml is a file or URL of fev's task definitions, such as benchmarks/fev_bench/tasks.yaml of autogluon/fev.
Options after `--` go to `tspo search`, in place of `--time-budget 60s`. Tasks that --out has already are skipped.

fev and the extra `pretrained` need different versions of huggingface-hub. So install fev into an environment of its
own, run this script there, and name the `tspo` command of the other with --tspo.

Each target of a multivariate task is a series of its own. The task's seasonality serves the scoring alone. A gap at the
end of a past is filled with the last value. A series that gets no forecast repeats that value too, and is counted in
the column `fallbacks`. The times include starting tspo: a search is training, and all else is inference.
"""

import argparse
import hashlib
import json
import shlex
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

import fev
import numpy as np
import pandas as pd

Predictions = dict[str, list[dict[str, list[float]]]]


class Failed(Exception):
    pass


def own_names(task: fev.Task) -> tuple[dict[str, str], dict[str, str]]:
    """For the covariates and the static columns: a task's own may hold commas, or be `y`."""
    return (
        {name: f"input_{at}" for at, name in enumerate(task.dynamic_columns)},
        {name: f"static_{at}" for at, name in enumerate(task.static_columns)},
    )


def table_of(task: fev.Task, window: fev.EvaluationWindow) -> pd.DataFrame:
    """The series one after another. Each ends in the rows to forecast, which hold only what is known ahead."""
    (covariates, static), frames = own_names(task), []
    for past, future in zip(*window.get_input_data()):
        known = {
            own: np.concatenate([past[name], future.get(name, past[name][:0])]) for name, own in covariates.items()
        }
        shared = {own: pd.Series(each * 1 if each.dtype == bool else each) for own, each in known.items()}
        shared |= {own: str(past[name]) for name, own in static.items()}
        times = pd.Series(np.concatenate([past[task.timestamp_column], future[task.timestamp_column]]))
        for target in task.target_columns:
            values = pd.Series(past[target], dtype=float)
            values = values.where(values.bfill().notna(), values.ffill())
            frames.append(pd.DataFrame({"unique_id": f"s{len(frames)}", "ds": times, "y": values, **shared}))
    return pd.concat(frames, ignore_index=True)


def reading(task: fev.Task, many: bool) -> list[str]:
    covariates, static = (",".join(each.values()) for each in own_names(task))
    options = ["--frequency", task.freq, "--time-column", "ds", "--value-column", "y", "--horizon", str(task.horizon)]
    options += ["--covariates", covariates] * bool(covariates) + ["--static", static] * (many and bool(static))
    return options + [word for each in task.quantile_levels for word in ("--quantile", str(each))]


def predictions_of(task: fev.Task, table: pd.DataFrame, forecast: pd.DataFrame) -> tuple[Predictions, int]:
    """In fev's order, matched by time; and how many series lacked a step."""
    names = {"forecast": "predictions"} | {f"q_{each:.12g}": str(each) for each in task.quantile_levels}
    series = table.groupby("unique_id", sort=False)
    wanted = series.tail(task.horizon)[["unique_id", "ds"]]
    forecast = forecast.assign(unique_id=forecast.get("unique_id", "s0"), ds=pd.to_datetime(forecast["ds"]))
    found = wanted.merge(forecast, how="left", on=["unique_id", "ds"])[list(names)].to_numpy()
    found = found.reshape(series.ngroups, task.horizon, len(names))
    filled = np.where(np.isnan(found), series["y"].last().fillna(0).to_numpy()[:, None, None], found)
    rows = [dict(zip(names.values(), each.T.tolist())) for each in filled]
    targets = task.target_columns
    return {name: rows[at :: len(targets)] for at, name in enumerate(targets)}, int(np.isnan(found).any((1, 2)).sum())


def run_tspo(given: argparse.Namespace, *arguments: str | Path) -> str:
    done = subprocess.run([*shlex.split(given.tspo), *arguments], capture_output=True, text=True)
    if done.returncode:
        raise Failed(done.stderr.strip().rpartition("\n")[2])
    return done.stdout.strip()


def measure(task: fev.Task, given: argparse.Namespace, home: Path) -> dict[str, Any]:
    predictions, counts = [], Counter[str]()
    for number, window in enumerate(task.iter_windows(num_proc=1)):
        table, out = table_of(task, window), home / "forecast.csv"
        many = table["unique_id"].nunique() > 1
        (table if many else table.drop(columns="unique_id")).to_csv(home / "series.csv", index=False)
        options, started = ["--series", home / "series.csv", *reading(task, many)], time.perf_counter()
        if given.method:
            run_tspo(given, "forecast", *options, "--method", given.method, "--out", out, *given.options)
        elif given.once and number:
            run_tspo(given, "forecast", *options, "--pipeline", home / "0" / "pipeline.pkl", "--out", out)
        else:
            run_tspo(given, "search", *options, "--out", home / str(number), *given.options)
            out = home / str(number) / "forecast.csv"
        counts["inference" if out.parent == home else "training"] += time.perf_counter() - started
        made, fallbacks = predictions_of(task, table, pd.read_csv(out))
        predictions.append(made)
        counts["fallbacks"] += fallbacks
    extra = {"fallbacks": counts["fallbacks"], "tspo_options": shlex.join(["--once"] * given.once + given.options)}
    extra |= {"tspo_version": run_tspo(given, "--version").split()[-1], "task_key": key_of(task)}
    name = f"tspo-{given.method}" if given.method else "tspo"
    return task.evaluation_summary(predictions, name, counts["training"], counts["inference"], extra_info=extra)


def key_of(task: fev.Task) -> str:
    return "task-" + hashlib.sha256(json.dumps(task.to_dict(), sort_keys=True).encode()).hexdigest()[:12]


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tasks")
    parser.add_argument("--out", type=Path, required=True, help="one file a setting")
    parser.add_argument("--task", nargs="+", default=[], help="only the tasks of these names")
    parser.add_argument("--tspo", default="tspo", help="the command")
    parser.add_argument("--once", action="store_true", help="search the first window, and refit in the others")
    parser.add_argument("--method", help="a method of `tspo forecast`, in place of a search")
    cut = [*sys.argv, "--"].index("--")
    given = parser.parse_args(sys.argv[1:cut])
    given.options = sys.argv[cut + 1 :] or ([] if given.method else ["--time-budget", "60s"])
    return given


def main() -> None:
    given, failed = arguments(), 0
    tasks = fev.Benchmark.from_yaml(given.tasks).tasks
    if unknown := set(given.task) - {each.task_name for each in tasks}:
        sys.exit(f"{given.tasks} has no task called {', '.join(sorted(unknown))}.")
    rows = pd.read_csv(given.out, float_precision="round_trip").to_dict("records") if given.out.exists() else []
    while tasks:
        # A task holds on to its data, so none is kept.
        task = tasks.pop(0)
        if (given.task and task.task_name not in given.task) or key_of(task) in {each["task_key"] for each in rows}:
            continue
        try:
            with tempfile.TemporaryDirectory() as home:
                rows.append(row := measure(task, given, Path(home)))
        except Failed as error:
            failed += 1
            print(f"{task.task_name} failed: {error}", file=sys.stderr)
            continue
        pd.DataFrame(rows).to_csv(partial := given.out.with_name(f"{given.out.name}.partial"), index=False)
        partial.replace(given.out)
        print(f"{task.task_name}: error {row['test_error']:.4f}, {row['fallbacks']} fallbacks", flush=True)
    sys.exit(1 if failed else 0)


if __name__ == "__main__":
    main()
