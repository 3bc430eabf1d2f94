"""Store many candidates' forecasts at many origins once, then compare seeds and weighting rules on them in seconds.

python benchmarks/bank.py store FOLDER SUITE.json FILE.csv:HORIZON:PERIOD [--random 40] [--pretrained NAME ...]
python benchmarks/bank.py seeds FOLDER [--part kept] [--pretrained NAME ...]
python benchmarks/bank.py evidence FOLDER [--folds 8 16 32]

`store` forecasts with the seeds of --space, and with random draws from it, and goes on where it was stopped. The
origins share a fit in blocks, and end --back horizons before the series does. The other commands take each block in
turn as the future, and the blocks before it as the folds. `seeds` gives each seed's error alone, and the ensemble's
with that seed relative to without it. `evidence` shows what more folds and the random candidates add to the seeds.
"""

import argparse
import pickle
import random
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from tasks import Case, cases_of, part_of, ratio

from tspo.combining.averaging import combine
from tspo.combining.evidence import split_folds
from tspo.combining.weights import TRIM, default_weights, final_weights
from tspo.evaluation.folds import Block
from tspo.evaluation.metrics import Metric
from tspo.evaluation.scoring import Scorer
from tspo.evaluation.tasks import Job
from tspo.evolution.problem import Problem, define_problem
from tspo.evolution.space.definition import Seed, Space
from tspo.evolution.space.file import load_space
from tspo.evolution.space.pretrained import Network, space_for
from tspo.forecasting.ensemble import Ensemble
from tspo.forecasting.plan import Plan
from tspo.models.pretrained import NAME, checkpoints_of, is_pretrained
from tspo.pipeline.fitting import fit_recipe
from tspo.pipeline.telescope import TELESCOPE
from tspo.preparation.stages.decompositions import decomposition_of
from tspo.pretrained.families import default_models
from tspo.pretrained.fetching import obtain
from tspo.pretrained.loading import describe
from tspo.reading.collection import read_collection
from tspo.reading.options import ReadOptions
from tspo.recipe import Inputs, Recipe, bind
from tspo.series import TimeSeries

FEWEST_BLOCKS = 4


@dataclass(frozen=True)
class Account:
    """One series' part of the bank. `blocks` has the origins that share a fit."""

    case: Case
    series: TimeSeries
    blocks: list[list[int]]
    forecasts: dict[str, np.ndarray]
    seconds: dict[str, float]

    def scorer(self, blocks: list[list[int]]) -> Scorer:
        past = replace(self.series, values=self.series.values[: blocks[-1][-1] + self.case.horizon])
        cut = [Block(tuple(each)) for each in blocks]
        plan = Plan(Ensemble((TELESCOPE,)), self.case.horizon)
        return Scorer([past], {0: plan}, cut, self.case.horizon, Metric("mase"), {0: self.case.period})

    def rows(self, names: list[str], scorer: Scorer) -> np.ndarray:
        rows = np.searchsorted(np.concatenate(self.blocks), scorer.stops)
        return np.array([self.forecasts[name][rows] for name in names]).reshape(len(names), *scorer.actual.shape)

    def turns(self, folds: int, least: int) -> Iterator[tuple[Scorer, Scorer]]:
        """The folds and the future, for each block with `least` origins before it, or half of all."""
        for index, future in enumerate(self.blocks):
            before = [stop for each in self.blocks[:index] for stop in each if stop + self.case.horizon <= future[0]]
            if len(before) >= min(least, sum(map(len, self.blocks)) // 2):
                yield self.scorer([before[-folds:]]), self.scorer([future])


def opened(case: Case, origins: int, back: int) -> Account:
    series = read_collection(case.table, ReadOptions(covariates=case.covariates or None)).series[0]
    last = len(series) - (back + 1) * case.horizon
    stops = list(range(last, len(series) // 3, -case.horizon))[:origins][::-1]
    blocks = [each.tolist() for each in np.array_split(stops, max(len(stops) // 8, FEWEST_BLOCKS)) if len(each)]
    return Account(case, series, blocks, {}, {})


def networks_for(pretrained: list[str]) -> tuple[Network, ...]:
    checkpoints = map(obtain, default_models() if pretrained else ())
    return tuple(Network(each, describe(each).traits) for each in checkpoints)


def label(seed: Seed) -> str:
    """A pretrained seed is in the bank once for each model."""
    return " ".join([seed.name, *(Path(each.name).name for each in checkpoints_of(seed.recipe))])


def problem_of(case: Case, job: Job, space: Space) -> Problem:
    plan = Plan(Ensemble((bind(TELESCOPE, None, Inputs(tuple(case.covariates))),)), case.horizon)
    return define_problem(job, {0: plan}, space, Metric("mase"))


def drawn(problem: Problem, count: int) -> list[Seed]:
    """They share a few schemes, as the candidates of a search do."""
    rng, genes, seeds = random.Random(0), problem.genes, []
    families = [each for each in genes.space.schemes if each.decomposition != "ssa"] * 2
    schemes = [each.drawn(rng) for each in families]
    for index in range(count):
        scheme = problem.scheme(schemes[index % len(schemes)])
        first, *others = (genes.models_for(name, [NAME]) for name in decomposition_of(scheme).names)
        individuals = [genes.random_individual(models, rng) for models in (first, *(each[:1] for each in others))]
        seeds.append(Seed(f"random {index}", Recipe(scheme, tuple(individuals))))
    return seeds


def store(given: argparse.Namespace) -> None:
    given.folder.mkdir(parents=True, exist_ok=True)
    networks = networks_for(given.pretrained)
    space, cases = space_for(load_space(given.space), networks), cases_of(given.sources)
    kept = {each.id for each in part_of(cases, "kept")}
    for case in part_of(cases, given.part)[given.share[0] :: given.share[1]]:
        path = given.folder / f"{'kept' if case.id in kept else 'tuning'}.{case.id}.pkl"
        account = _read(path) if path.exists() else opened(case, given.origins, given.back)
        job, horizon = Job((account.series,), 0, {}), case.horizon
        problem, bench = problem_of(case, job, space), job.bench(0)
        for seed in [*problem.seeds(space.seeds), *drawn(problem, given.random)]:
            if label(seed) in account.forecasts or (is_pretrained(seed.recipe) and seed.name not in given.pretrained):
                continue
            started = time.process_time()
            fits = ((fit_recipe(seed.recipe, bench, stops[0], horizon, 0, {}), stops) for stops in account.blocks)
            points = [fit.forecast(bench, stops, horizon).point for fit, stops in fits]
            account.forecasts[label(seed)] = np.vstack(points)
            account.seconds[label(seed)] = time.process_time() - started
            path.with_suffix(".draft").write_bytes(pickle.dumps(vars(account)))
            path.with_suffix(".draft").replace(path)
        print(case.id, f"{sum(account.seconds.values()):.0f} s", flush=True)


def _read(path: Path) -> Account:
    return Account(**pickle.loads(path.read_bytes()))


def accounts_of(folder: Path, part: str) -> list[Account]:
    accounts = map(_read, sorted(folder.glob("*.pkl" if part == "all" else f"{part}.*.pkl")))
    return [each for each in accounts if len(each.blocks) >= FEWEST_BLOCKS]


def priors_of(space: Space, pretrained: list[str]) -> dict[str, float]:
    seeds = reversed(space_for(space, networks_for(pretrained)).seeds)
    return {label(each): each.weight for each in seeds if not is_pretrained(each.recipe) or each.name in pretrained}


def replayed(account: Account, priors: Mapping[str, float], folds: int, least: int, challenge: bool = False) -> float:
    """The ensemble's mean error on the futures. With `challenge`, the other candidates may earn a weight too."""
    names = [name for name in account.forecasts if priors.get(name)]
    others = [name for name in account.forecasts if challenge and name not in names and NAME not in name]
    errors = []
    for past, future in account.turns(folds, least):
        seeds = account.rows(names, past)
        weights = default_weights(seeds, np.array([priors[name] for name in names]), past)
        weights = final_weights(seeds, weights, account.rows(others, past), past, split_folds(past))
        errors.append(future.error(combine(account.rows(names + others, future), weights, TRIM)))
    return float(np.mean(errors))


def seeds(given: argparse.Namespace) -> None:
    accounts, priors = accounts_of(given.folder, given.part), priors_of(load_space(given.space), given.pretrained)
    print(f"{'seed':26}series  seconds  {'alone':24}{'with it':24}it helps most")
    for name, prior in priors.items():
        if not (having := [each for each in accounts if name in each.forecasts]):
            continue
        alone, without, including = (
            np.array([replayed(each, chosen, 24, 16) for each in having])
            for chosen in ({name: 1.0}, priors | {name: 0.0}, priors | {name: prior or 1.0})
        )
        best, seconds = np.argmin(including / without), np.mean([each.seconds[name] for each in having])
        helped = f"{having[best].case.id} {including[best] / without[best]:.3f}"
        print(
            f"{name:26}{len(having):6}{seconds:9.1f}  {ratio(alone, without):24}{ratio(including, without):24}{helped}"
        )


def evidence(given: argparse.Namespace) -> None:
    accounts, priors = accounts_of(given.folder, given.part), priors_of(load_space(given.space), given.pretrained)
    least = max(given.folds)
    fewest = [replayed(each, priors, min(given.folds), least) for each in accounts]
    print(f"{len(accounts)} series, relative to the seeds on {min(given.folds)} folds: the seeds; with challengers")
    for folds in given.folds:
        errors = ([replayed(each, priors, folds, least, challenge) for each in accounts] for challenge in (False, True))
        print(f"{folds:3} folds", *(ratio(each, fewest) for each in errors), sep="  ")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    subparsers = parser.add_subparsers(required=True)
    commands = {function: subparsers.add_parser(function.__name__) for function in (store, seeds, evidence)}
    for function, command in commands.items():
        command.add_argument("folder", type=Path)
        command.add_argument("--space", default="default")
        command.add_argument("--part", choices=["tuning", "kept", "all"], default="tuning")
        command.add_argument("--pretrained", nargs="+", default=[], help="the pretrained seeds to take part")
        command.set_defaults(run=function)
    commands[store].add_argument("sources", nargs="+")
    commands[store].add_argument("--origins", type=int, default=64)
    commands[store].add_argument("--back", type=int, default=6)
    commands[store].add_argument("--random", type=int, default=0)
    commands[store].add_argument("--share", type=int, nargs=2, default=[0, 1], help="such as 1 2: every second case")
    commands[evidence].add_argument("--folds", type=int, nargs="+", default=[8, 16, 32])
    arguments = parser.parse_args()
    arguments.run(arguments)
