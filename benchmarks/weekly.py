"""The weekly round: its error and service level, its cost, its alarms, and kills during an update.

python benchmarks/weekly.py replay FILE [--horizon 13] [--weeks 26] [--budget 60] [--pretrained none]
python benchmarks/weekly.py cost
python benchmarks/weekly.py alarms [--count 100] [--seed 1]
python benchmarks/weekly.py kills [--count 50]

FILE is a long table of weekly sales, with unique_id, ds and y.
"""

import argparse
import random
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from tasks import ratio

import tspo

SEARCH_EVERY, LEAD_TIME, SERVICE_LEVEL = 4, 2, 0.95
PAST, YEAR, SHIFT, PATIENCE = 156, 52, 3.0, 4


def replayed(given: argparse.Namespace, searches_anew: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give every week's forecasts and orders. The pipeline is updated, or else searched anew and refitted between."""
    warnings.simplefilter("ignore")
    table = pd.read_csv(given.file, parse_dates=["ds"], dtype={"unique_id": str})[["unique_id", "ds", "y"]]
    dates, forecasts, orders = np.sort(table["ds"].unique()), [], []
    items = pd.DataFrame({"unique_id": table["unique_id"].unique(), "lead_time": LEAD_TIME})
    for week, last in enumerate(dates[-given.weeks - 1 : -1]):
        past = table[table["ds"] <= last]
        if not week or (searches_anew and not week % SEARCH_EVERY):
            options = {"time_budget": given.budget, "pretrained": given.pretrained}
            pipeline = tspo.search(past, given.horizon, **options).pipeline
        else:
            pipeline = pipeline.refit(past) if searches_anew else pipeline.update(table[table["ds"] == last])
        forecasts.append(pipeline.predict().reset_index().merge(table.rename(columns={"y": "actual"})))
        coming = table[table["ds"].isin(dates[dates > last][: LEAD_TIME + 1])]
        if coming["ds"].nunique() > LEAD_TIME:
            order = pipeline.order(items.assign(service_level=SERVICE_LEVEL))
            orders.append(order.merge(coming.groupby("unique_id", as_index=False)["y"].sum()))
    if not searches_anew:
        print(f"{pipeline.scores['alarm'].mean():.1%} of the series have an alarm at the end.")
    return pd.concat(forecasts), pd.concat(orders)


def replay(given: argparse.Namespace) -> None:
    with ProcessPoolExecutor(2) as pool:
        results = dict(zip(("updates", "searches"), pool.map(replayed, [given] * 2, (False, True))))
    errors = {name: tspo.score(forecasts)["mae"] for name, (forecasts, _) in results.items()}
    print(f"Error of updates over that of a search every {SEARCH_EVERY} weeks:", ratio(*errors.values()))
    for name, (forecasts, orders) in results.items():
        overall, served = tspo.score(forecasts, by_series=False).iloc[0], (orders["y"] <= orders["order"]).mean()
        coverage = f"{overall['coverage_80']:.3f} and {overall['coverage_95']:.3f}"
        print(f"{name}: WAPE {overall['wape']:.4f}, coverage {coverage}, service level {served:.3f} of {len(orders)}")


def simulated(kind: str, count: int, length: int, seed: int) -> pd.DataFrame:
    """Weekly series whose `noise` column has the standard deviation around their level."""
    rng, weeks, tables = np.random.default_rng(seed), np.arange(length), []
    for number in range(count):
        level, shocks = rng.uniform(80, 400), rng.normal(size=length)
        noise = level * rng.uniform(0.03, 0.12)
        if kind == "correlated":
            for week in weeks[1:]:
                shocks[week] = 0.4 * shocks[week - 1] + (1 - 0.4**2) ** 0.5 * shocks[week]
        season = 0.2 * level * np.sin(2 * np.pi * (weeks / 52.18 + rng.random())) if kind == "seasonal" else 0.0
        values = level + season + noise * shocks
        if kind == "counts":
            values, noise = rng.poisson(level / 20, length), (level / 20) ** 0.5
        dates = pd.date_range("2020-01-05", periods=length, freq="W")
        tables.append(pd.DataFrame({"unique_id": f"s{number}", "ds": dates, "y": values, "noise": noise}))
    return pd.concat(tables, ignore_index=True)


def alarm_rates(kind: str, given: argparse.Namespace) -> str:
    warnings.simplefilter("ignore")
    table = simulated(kind, given.count, PAST + YEAR + PATIENCE, given.seed)
    weeks, signs = [rows for _, rows in table.groupby("ds")], np.resize([1, -1], given.count)
    columns, options = ["unique_id", "ds", "y"], {"generations": 0, "space": "fast", "pretrained": "none"}
    pipeline = tspo.search(pd.concat(weeks[:PAST])[columns], 13, **options, pooled=not given.separate).pipeline
    false, caught = np.zeros(given.count, dtype=bool), []
    for week in range(PAST, PAST + YEAR):
        if (week - PAST) % (YEAR // 2) == 0:
            shifted = pipeline
            for rows in weeks[week : week + PATIENCE]:
                shifted = shifted.update(rows.assign(y=(rows["y"] + SHIFT * signs * rows["noise"]).clip(0))[columns])
            caught.append(shifted.scores["alarm"].mean())
        pipeline = pipeline.update(weeks[week][columns])
        false |= pipeline.scores["alarm"].to_numpy()
    return f"{kind:11} false alarms in a year {false.mean():.3f}; caught at once {caught[0]:.3f}, later {caught[1]:.3f}"


def alarms(given: argparse.Namespace) -> None:
    kinds = ("level", "seasonal", "counts", "correlated")
    with ProcessPoolExecutor(2) as pool:
        print(*pool.map(alarm_rates, kinds, [given] * len(kinds)), sep="\n")


def cost(given: argparse.Namespace) -> None:
    warnings.simplefilter("ignore")

    def timed(work: Callable[[], tspo.Pipeline]) -> tuple[tspo.Pipeline, float]:
        started = time.process_time()
        return work(), time.process_time() - started

    table = simulated("seasonal", 30, PAST + 100, given.seed).drop(columns="noise")
    dates, seconds = table["ds"].unique(), []
    pipeline = tspo.search(table[table["ds"] < dates[PAST]], 13, 0, pretrained=given.pretrained).pipeline
    pipeline.refit(table)
    for week, date in enumerate(dates[PAST:]):
        new, whole = table[table["ds"] == date], table[table["ds"] <= date]
        refitting = timed(lambda: pipeline.refit(whole))[1] if week % 5 == 0 else np.nan  # noqa: B023
        pipeline, updating = timed(lambda: pipeline.update(new))  # noqa: B023
        seconds.append((updating, refitting))
    for first in (0, 40, 80):
        updating, refitting = np.array(seconds)[first : first + 20 : 5].sum(axis=0)
        print(f"Updates {first + 1} to {first + 20}: {updating / 4:.2f} s each, {updating / refitting:.2f} of a refit")


def kills(given: argparse.Namespace) -> None:
    """Every kill comes after the update has begun to write, since until then it has touched nothing."""

    def state(folder: Path) -> dict[Path, bytes]:
        return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}

    with tempfile.TemporaryDirectory() as name:
        home, table = Path(name), simulated("level", 5, PAST + 1, given.seed).drop(columns="noise")
        last, run = table["ds"] == table["ds"].max(), home / "run"
        tspo.search(table[~last], 13, 0, space="fast", out=home / "first")
        table[last].to_csv(home / "week.csv", index=False)
        words = [sys.executable, "-m", "tspo", "update", run, "--series", home / "week.csv"]

        def writing() -> subprocess.Popen[bytes]:
            for each in (run, home / ".run.draft"):
                shutil.rmtree(each, ignore_errors=True)
            shutil.copytree(home / "first", run)
            process = subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            while not (home / ".run.draft").exists() and process.poll() is None:
                time.sleep(0.0005)
            return process

        process, started = writing(), time.perf_counter()
        while (home / ".run.draft").exists():
            time.sleep(0.0005)
        seconds, found = time.perf_counter() - started, []
        process.wait()
        states = {"before": state(home / "first"), "after": state(run)}
        for _ in range(given.count):
            process = writing()
            time.sleep(random.uniform(0, 1.2 * seconds))
            process.kill()
            process.wait()
            found.append(next((name for name, each in states.items() if state(run) == each), "mixed"))
            subprocess.run(words, capture_output=True, check=True)
            found[-1] += ", then whole" if state(run) == states["after"] else ", then different"
        print(pd.Series(found).value_counts().to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    measurements = {each.__name__: each for each in (replay, cost, alarms, kills)}
    parser.add_argument("what", choices=list(measurements))
    parser.add_argument("file", nargs="?", type=Path)
    parser.add_argument("--horizon", type=int, default=13)
    parser.add_argument("--weeks", type=int, default=26)
    parser.add_argument("--budget", type=float, default=60)
    parser.add_argument("--pretrained", default="none")
    parser.add_argument("--count", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--separate", action="store_true", help="give each simulated series a search of its own")
    given = parser.parse_args()
    measurements[given.what](given)


if __name__ == "__main__":
    main()
