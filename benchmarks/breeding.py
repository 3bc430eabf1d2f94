"""Breeding against random search, from the same first generation and with exactly as many evaluations after it.

python benchmarks/breeding.py SUITE.json ... [--evaluations 200] [--part kept] [--keep rows.jsonl]

Random search draws its individuals and its schemes from the same space, and races them and spreads them over the
populations in the same way. Neither has the pretrained model.
"""

import argparse
from functools import cache, partial
from pathlib import Path

from bank import opened, problem_of
from tasks import Task, cases_of, measure_all, part_of, ratio

from tspo.evaluation.store import FoldForecasts
from tspo.evaluation.tasks import Candidate, Evaluate, Job
from tspo.evolution.loop import Evolution
from tspo.evolution.space.file import load_space
from tspo.evolution.space.pretrained import space_for
from tspo.executors.base import Outcome, attempt

ARMS = {"evolution": False, "random": True}


def measure(task: Task, evaluations: int) -> Task:
    job = Job((opened(task["case"], 1, 0).series,), 0, {})
    problem = problem_of(task["case"], job, space_for(load_space("default"), ()))

    @cache
    def outcome(candidate: Candidate, blocks: tuple[int, ...]) -> Outcome:
        return attempt(
            Evaluate(candidate, tuple(problem.scorer.blocks[i] for i in blocks), problem.scorer.horizon), job
        )

    row = {}
    for arm, at_random in ARMS.items():
        store = FoldForecasts(problem.scorer)
        evolution, left = Evolution(problem, store, problem.seeds(problem.genes.space.seeds), 0, at_random), None
        evolution.seeds += evolution.late_seeds
        for each in dict.fromkeys(evolution.seed_candidates()):
            store.add(each, store.everything, outcome(each, store.everything))
        while left != 0:
            new = [each for each in dict.fromkeys(evolution.ask()) if each.key not in store.seen][:left]
            for each in new:
                has_failed = store.add(each, store.probe, outcome(each, store.probe)).has_failed
                if store.rest and not has_failed and evolution.is_promising(each):
                    store.add(each, store.rest, outcome(each, store.rest))
            evolution.rank()
            evolution.close()
            left = evaluations if left is None else left - len(new)
            row.setdefault("first", evolution.error(evolution.winner()))
        row[arm] = evolution.error(evolution.winner())
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sources", nargs="+")
    parser.add_argument("--evaluations", type=int, default=200)
    parser.add_argument("--part", choices=["tuning", "kept", "all"], default="kept")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--keep", type=Path, help="keeps the rows, so that a stopped run goes on; one file a setting")
    given = parser.parse_args()
    tasks = [{"id": each.id, "case": each} for each in part_of(cases_of(given.sources), given.part)]
    rows = measure_all(partial(measure, evaluations=given.evaluations), tasks, given.keep, given.processes)
    print(f"{len(rows)} series; the winner's validation error")
    for ours, theirs in (("evolution", "first"), ("random", "first"), ("evolution", "random")):
        print(f"{ours} / {theirs}: {ratio(rows[ours], rows[theirs])}")
