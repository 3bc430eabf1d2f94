"""Breeding constructed features, against drawing them at random with as many evaluations.

python benchmarks/breeding.py FOLDER [TASK ...] [--evaluations 120] [--keep rows.jsonl]

FOLDER is as for windows.py. Both see only what a search would breed on. The figures are the scaled errors of the
learner alone on the task's windows, with a new fit for each: with the seed's features, the bred ones and random ones.
"""

import argparse
import json
import time
from functools import partial
from pathlib import Path

import numpy as np
from tasks import Task, case_of, measure_all, ratio
from windows import windows_of

from tspo.api.options import read_data
from tspo.evaluation.feature_trial import FeatureFolds, TryFeatures
from tspo.evaluation.folds import common_folds
from tspo.evaluation.metrics import Metric
from tspo.evaluation.tasks import Job
from tspo.evolution.features.breeder import Breeder
from tspo.evolution.problem import define_problem
from tspo.evolution.space.file import load_space
from tspo.forecasting.ensemble import Ensemble
from tspo.pipeline.telescope import TELESCOPE
from tspo.run.search.feature_search import feature_folds


def measure(task: Task, given: argparse.Namespace) -> Task:
    case = case_of(given.folder, task)
    (past, _, ahead), space = next(iter(windows_of(case, case.windows))), load_space("default")
    data = read_data(past, {"covariates": case.covariates or None, **ahead})
    job = Job(data.collection.series, given.seed, {})
    plans = {index: data.plan(each, Ensemble((TELESCOPE,)), case.horizon) for index, each in enumerate(job.series)}
    common = common_folds(job.panel, list(plans), case.horizon)
    problem = define_problem(job, {index: plans[index] for index in common.blocks}, space, Metric("mase"), common)
    seed = next(each for each in problem.seeds(space.seeds) if each.name == "constructed").recipe.individuals[0]
    if (folds := feature_folds(job.panel, problem)) is None:
        return {}
    learners, started = {"seed": seed}, time.process_time()
    for name in given.arms:
        breeder = Breeder(seed, problem.vocabulary, space, len(folds.blocks), given.seed, at_random=name == "random")
        while len(breeder.evaluated) < given.evaluations:
            bar = breeder.bar
            for each in breeder.ask():
                breeder.tell(each, TryFeatures(each.individual, folds, bar, each.prospects)(job))
        learners[name] = breeder.learner() or seed
    seconds = (time.process_time() - started) / len(given.arms) / given.evaluations
    whole = Job(read_data(case.table, {"covariates": case.covariates or None}).collection.series, given.seed, {})
    end = int((whole.panel.timelines[0].starts + whole.panel.timelines[0].lengths).max())
    windows = tuple((end - back * case.horizon,) for back in range(case.windows, 0, -1))
    unseen = FeatureFolds(0, problem.inputs, case.horizon, windows)
    errors = {name: np.mean(TryFeatures(each, unseen, np.inf)(whole)["errors"]) for name, each in learners.items()}
    return errors | {"features": len(learners[given.arms[0]].features), "seconds": seconds}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help="tasks; all by default")
    parser.add_argument("--evaluations", type=int, default=120)
    parser.add_argument("--arms", nargs="+", choices=["bred", "random"], default=["bred", "random"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--keep", type=Path, help="keeps the rows, so that a stopped run goes on; one file a setting")
    given = parser.parse_args()
    known = json.loads((given.folder / "tasks.json").read_text())
    tasks = [known[name] | {"id": name} for name in given.names or known]
    rows = measure_all(partial(measure, given=given), tasks, given.keep, given.processes).dropna()
    print(rows.round(3).to_string())
    for other in ["seed", *given.arms[1:]]:
        print(f"{given.arms[0]}, relative to {other}: {ratio(rows[given.arms[0]], rows[other])}")


if __name__ == "__main__":
    main()
