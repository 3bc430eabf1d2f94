"""Store the seeds' forecasts at many cut-offs once, then try priors and weighting rules on them in seconds.

python benchmarks/bank.py store SUITE.json FOLDER [--back 3 8] [--folds 10] [--every 1]
python benchmarks/bank.py replay FOLDER [--rule sharpness=1.2 trim=0.25] [--prior pretrained=8]

`store` forecasts from each cut-off between the two of --back, in horizons before the task's own, and from the folds
before them. It goes on where it was stopped. `replay` weights the seeds at each cut-off by the folds before it, and
gives the error relative to that of the seed `pretrained`, which is the plain model.
"""

import argparse
import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
from tasks import Task, ratio, series_of

from tspo.combining.averaging import combine
from tspo.combining.weights import WITH_PRETRAINED, default_weights
from tspo.evaluation.folds import Block
from tspo.evaluation.metrics import Metric
from tspo.evaluation.scoring import Scorer
from tspo.evaluation.tasks import Job
from tspo.evolution.problem import define_problem
from tspo.evolution.space.file import load_space
from tspo.evolution.space.pretrained import Network, space_for
from tspo.pipeline.ensemble import Bounds, Ensemble
from tspo.pipeline.fitting import fit_recipe
from tspo.pipeline.plan import Plan
from tspo.pipeline.telescope import TELESCOPE
from tspo.pretrained.checkpoint import DEFAULT, traits_of
from tspo.pretrained.fetching import obtain
from tspo.reading.collection import read_collection
from tspo.reading.options import ReadOptions

PLAIN = "pretrained"


def forecasts_of(task: Task, back: list[int], folds: int) -> dict:
    length, horizon = len(task["train"]), task["h"]
    series = read_collection(series_of(task | {"train": task["train"] + task["test"]}), ReadOptions()).series[0]
    cutoffs = [
        stop
        for stop in range(length - back[1] * horizon, length - back[0] * horizon + 1, horizon)
        if 2 * stop >= length
    ]
    if not cutoffs:
        return {"cutoffs": []}
    # A short series has room only for folds that overlap.
    last = cutoffs[0] - horizon
    stride = min(max((last - length // 3) // (folds - 1), 1), horizon)
    earlier = [stop for stop in range(last - stride * (folds - 1), last + 1, stride) if stop >= 8]
    job, checkpoint = Job((series,), 0, {}), obtain(DEFAULT)
    space = space_for(load_space("default"), Network(checkpoint, traits_of(checkpoint)))
    seeds = define_problem(job, [0], Plan(Ensemble((TELESCOPE,)), horizon), space, Metric("mase")).seeds(space.seeds)
    bench, forecasts = job.bench(0), {}
    for seed in seeds:
        rows = [
            fit_recipe(seed.recipe, bench, stops[0], horizon, 0, {}).forecast(bench, stops, horizon).point
            for stops in filter(None, [earlier, *([stop] for stop in cutoffs)])
        ]
        forecasts[seed.name] = np.vstack(rows)
    return {"series": series, "task": task, "stops": earlier + cutoffs, "cutoffs": cutoffs, "forecasts": forecasts}


def store(given: argparse.Namespace) -> None:
    given.folder.mkdir(parents=True, exist_ok=True)
    for index, task in list(enumerate(json.loads(given.suite.read_text())))[:: given.every]:
        if not (path := given.folder / f"{index}.pkl").exists():
            path.with_suffix(".draft").write_bytes(pickle.dumps(forecasts_of(task, given.back, given.folds)))
            path.with_suffix(".draft").replace(path)
            print(task["id"], flush=True)


def replay(given: argparse.Namespace) -> None:
    rule = replace(WITH_PRETRAINED, **dict(given.rule))
    priors = {seed.name: seed.weight for seed in load_space("default").seeds} | dict(given.prior)
    errors = []
    for bank in (pickle.loads(path.read_bytes()) for path in sorted(given.folder.glob("*.pkl"))):
        for cutoff in bank["cutoffs"]:
            names = [name for name in bank["forecasts"] if priors[name]]
            forecasts, at = np.array([bank["forecasts"][name] for name in names]), bank["stops"].index(cutoff)
            if not (before := bank["stops"][max(at - given.folds, 0) : at]):
                continue
            shared = bank["task"]["h"], Metric("mase"), {0: bank["task"]["period"]}, Bounds()
            past = replace(bank["series"], values=bank["series"].values[:cutoff])
            folds = Scorer([past], [Block(tuple(before))], *shared)
            future = Scorer([bank["series"]], [Block((cutoff,))], *shared)
            prior = np.array([priors[name] for name in names], dtype=float)
            weights = default_weights(forecasts[:, at - len(before) : at], prior, folds, rule)
            ours = combine(forecasts[weights > 0, at : at + 1], weights[weights > 0], rule.trim)
            errors.append([future.error(ours), future.error(bank["forecasts"][PLAIN][at : at + 1])])
    print(f"{len(errors)} cut-offs: {ratio(*np.array(errors).T)}")


def setting(text: str) -> tuple[str, object]:
    name, _, value = text.partition("=")
    return name, json.loads(value)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(required=True)
    storing, replaying = commands.add_parser("store"), commands.add_parser("replay")
    storing.add_argument("suite", type=Path)
    storing.add_argument("--back", type=int, nargs=2, default=[3, 8])
    storing.add_argument("--every", type=int, default=1)
    replaying.add_argument("--rule", type=setting, nargs="+", default=[], help="fields of selection.Weighting")
    replaying.add_argument("--prior", type=setting, nargs="+", default=[], help="weights of seeds, by their names")
    for command, function in ((storing, store), (replaying, replay)):
        command.add_argument("folder", type=Path)
        command.add_argument("--folds", type=int, default=10)
        command.set_defaults(run=function)
    arguments = parser.parse_args()
    arguments.run(arguments)
