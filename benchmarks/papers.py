"""Measure the systems of the papers. docs/benchmarks.md has the results.

    python benchmarks/papers.py airline
    python benchmarks/papers.py fforms WORK_FOLDER [--every N]
    python benchmarks/papers.py choosing --every N
    python benchmarks/papers.py seeding WORK_FOLDER --every N
    python benchmarks/papers.py star WORK_FOLDER [--every N]

The work folder keeps each forecast, so methods share their fits and a stopped run goes on.
"""

import argparse
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from papers_data import competition, stored

from tspo.api.request import make_request
from tspo.benchmarking.libra import measure
from tspo.combining.distribution import Distribution
from tspo.evaluation.metrics import mase_scale
from tspo.evolution.space.definition import Seed
from tspo.executors.clock import Clock
from tspo.methods.registry import METHODS
from tspo.pipeline.fitting import fit_individual, fit_recipe, forecast_individuals, libraries, quietly
from tspo.pipeline.telescope import TELESCOPE_PAPER
from tspo.preparation.workbench import Workbench
from tspo.progress import Progress
from tspo.reading.collection import read_collection
from tspo.recipe import digest
from tspo.recommend import classes, star
from tspo.recommend.recommender import shipped
from tspo.run.runner import run

AIRLINE = Path(__file__).parent.parent / "examples" / "airline.csv"


def forecast(recipe, bench, stop, horizon):
    return fit_recipe(recipe, bench, stop, horizon, 0, {}).forecast(bench, [stop], horizon).point[0]


def combined(ensemble, forecasts):
    return ensemble.combine(list(map(Distribution, forecasts))).point


def airline(_):
    series = read_collection(AIRLINE).series[0]
    bench, actual = Workbench(series), series.values[115:]
    for name, method in METHODS.items():
        ensemble = method(bench, 115, 29, print)
        made = combined(ensemble, [forecast(recipe, bench, 115, 29) for recipe in ensemble.recipes])
        print(f"{name:16} MAPE {100 * np.mean(np.abs(made / actual - 1)):.3f}", flush=True)


def fforms(arguments):
    rows = []
    for kind, series, horizon, period in list(competition("M3"))[:: arguments.every]:
        bench, stop, notices = Workbench(series), len(series) - horizon, []
        scale, row = mase_scale(series.values[:stop], period), {"kind": kind}
        for name in arguments.methods.split(","):
            ensemble = METHODS[name](bench, stop, horizon, notices.append)
            # Every method is told the competition's period, as the paper's were.
            recipes = [replace(each, scheme=replace(each.scheme, periods=(period,))) for each in ensemble.recipes]
            made = [
                stored(
                    arguments.work,
                    f"{series.id}-{digest(each.to_plain())}",
                    partial(forecast, each, bench, stop, horizon),
                )
                for each in recipes
            ]
            row[name] = measure(series.values[stop:], combined(ensemble, made), scale)["mase"]
        rows.append(row | {"fallback": bool(notices), "odd": int(series.id[1:]) % 2})
    table = pd.DataFrame(rows)
    for title, part in (("All", table), ("Odd-numbered", table[table["odd"] == 1])):
        groups = part.drop(columns="odd").groupby("kind", sort=False)
        print(f"{title} series, mean MASE\n{groups.mean().assign(series=groups.size()).round(3)}")
        print(f"mean of the three\n{groups.mean().mean().round(3).to_string()}\n")


def choosing(arguments):
    """The processor time to choose a class, and to fit them all."""
    rows = []
    for kind, series, horizon, period in list(competition("M3"))[:: arguments.every]:
        stop = len(series) - horizon
        METHODS["fforms"](Workbench(series), stop, horizon, print)
        started = time.process_time()
        METHODS["fforms"](bench := Workbench(series), stop, horizon, print)
        chosen = time.process_time()
        for name in classes.class_names(period):
            forecast(classes.class_recipe(name, period), bench, stop, horizon)
        rows.append({"kind": kind, "choosing": chosen - started, "fitting": time.process_time() - chosen})
    groups = pd.DataFrame(rows).groupby("kind", sort=False)
    print(groups.mean().assign(series=groups.size()).round(4))


def seeding(arguments):
    """A search's first generation with FFORMS's choice among its seeds, and without."""
    rows = []
    for _, series, horizon, period in list(competition("M3"))[:: arguments.every]:
        stop = len(series) - horizon
        past, scale = replace(series, values=series.values[:stop]), mase_scale(series.values[:stop], period)
        chosen = METHODS["fforms"](Workbench(past), stop, horizon, print).recipes[0]
        row = {}
        for name, seeds in (("without", ()), ("with", (Seed("fforms", chosen, 1.0),))):
            made = stored(arguments.work, f"{series.id}-search-{name}", partial(searched, past, horizon, seeds))
            row[name] = measure(series.values[stop:], made, scale)["mase"]
        rows.append(row)
    table = pd.DataFrame(rows)
    gain = np.log(table["with"] / table["without"])
    print(f"{len(table)} series, mean MASE\n{table.mean().round(3)}")
    print(f"geometric mean of the ratios {np.exp(gain.mean()):.3f}, standard error {gain.sem():.3f}")


def searched(past, horizon, seeds):
    request = make_request(past, None, horizon=horizon, generations=0, jobs=1, pretrained="none")
    request = replace(request, search=replace(request.search, warm_seeds=seeds))
    return run(request, Clock(None), Progress()).forecast["forecast"].to_numpy()


def component_forecast(bench, stop, individual, index):
    """One component of Telescope as published, so that two methods can share the slow fit of its trend."""
    scheme, horizon = TELESCOPE_PAPER.scheme, len(bench.series) - stop
    with quietly(libraries(scheme, [individual])):
        past = bench.components(scheme, bench.prepare(scheme, stop), stop)[index]
        return forecast_individuals([(fit_individual(individual, past, horizon, 0, {}), [past])], horizon)[0].point[0]


def telescope_star(arguments):
    """On M3's series in which Telescope finds a season; on the others the two methods are one."""
    rows, scheme = [], TELESCOPE_PAPER.scheme
    trend = TELESCOPE_PAPER.individuals[0]
    for _, series, _, _ in list(competition("M3"))[:: arguments.every]:
        bench, stop = Workbench(series), int(star.HISTORY_SHARE * len(series))
        if star.describe(bench, stop) is None:
            continue
        chosen, actual = star.choose(shipped(star.KIND), bench, stop, lambda _: None), series.values[stop:]
        part = partial(component_forecast, bench, stop)
        ahead = stored(arguments.work, f"{series.id}-{trend.key}", partial(part, trend, 0))
        row = {"learner": chosen}
        for method, learner in (("telescope-paper", star.FIXED), ("telescope-star", chosen)):
            made = bench.prepare(scheme, stop).transform.invert(ahead + part(star.LEARNERS[learner], 1))
            row[method] = measure(actual, np.maximum(made, 0), 1)["smape"]
        rows.append(row)
    table = pd.DataFrame(rows)
    gain = table["telescope-star"] - table["telescope-paper"]
    print(f"{len(table)} series, sMAPE\n{table.drop(columns='learner').agg(['mean', 'median']).round(3)}")
    print(f"difference {gain.mean():.3f}, standard error {gain.sem():.3f}\n{table['learner'].value_counts()}")


if __name__ == "__main__":
    parts = {"airline": airline, "fforms": fforms, "choosing": choosing, "seeding": seeding, "star": telescope_star}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("work", nargs="?", default="runs/papers")
    parser.add_argument("--every", type=int, default=1, help="take every Nth series")
    parser.add_argument("--methods", default="fforms,fforms-combined,ets,arima,theta")
    given = parser.parse_args()
    parts[given.part](given)
