"""`tspo.benchmark`."""

import warnings
from collections.abc import Iterable
from functools import partial
from os import PathLike
from typing import Any

from tspo.api.options import count_jobs, read_data, whole_number
from tspo.api.request import MAX_SEED
from tspo.api.searching import search
from tspo.benchmarking.batch import check_out, read_entries
from tspo.benchmarking.libra import BenchmarkResult, summarise
from tspo.benchmarking.trials import Searcher, Trial, origins, run_trials
from tspo.errors import InputError, TspoWarning
from tspo.evolution.space.file import load_space
from tspo.executors.clock import parse_budget
from tspo.methods.registry import NAMES, PRETRAINED, Method, find_method
from tspo.pretrained.choice import Pretrained, choose_pretrained
from tspo.progress import showing
from tspo.series import check_horizon
from tspo.writing import check_table_file, write_table

SEARCH = "search"
EVALUATIONS = ("multi-step", "one-step", "rolling")
DEFAULT_METHODS = ("telescope", "fforms", "theta", "ets", "snaive")
DEFAULT_FOLDS = 5


def benchmark(
    series: Any,
    methods: str | Iterable[str] | None = None,
    evaluation: str = "multi-step",
    *,
    horizon: int | None = None,
    folds: int | None = None,
    jobs: int | None = 1,
    time_limit: float | str | None = None,
    out: str | PathLike[str] | None = None,
    generations: int | None = None,
    time_budget: float | str | None = None,
    space: str | PathLike[str] = "default",
    seed: int = 0,
    pretrained: Pretrained = "auto",
    progress: bool = False,
    **options: Any,
) -> BenchmarkResult:
    """Compare `methods` (one may be "search") on `series`: a folder, a list of paths, or what `forecast` takes.

    `evaluation` is "multi-step" (the last fifth, or `horizon`), "one-step" (the last value) or "rolling" (`folds`
    origins in the last fifth). A method that fails on a series, or passes `time_limit`, is counted and the rest go on.
    `out` gets the results as CSV. `generations`, `time_budget`, `space` and `seed` are for each search, and
    `pretrained` for that and the method of its name. The first KeyboardInterrupt returns the series that are
    finished, with a warning.
    """
    horizon, folds = _check_evaluation(evaluation, horizon, folds)
    chosen = _chosen(methods, generations, time_budget, space, seed, pretrained)
    jobs, limit, recommenders = count_jobs(jobs), _seconds(time_limit), [name.partition(":")[2] for name in chosen]
    path = None if out is None else check_table_file(check_out(out, series, options, space, *recommenders))
    with showing(progress) as shown:
        trials = []
        for entry in read_entries(series, partial(read_data, options=options), shown):
            stops, steps = origins(entry.series.values, evaluation, horizon, folds)
            trials += [Trial(entry, name, method, stops, steps) for name, method in chosen.items() if stops]
            if not stops:
                shown.notice(f"Left out {entry.name}: it is too short to hold {steps} values back.")
        if not trials:
            raise InputError(f"No series is long enough to hold values back. {shown.notices[-1]}")
        results, interrupted = run_trials(trials, jobs, limit, shown)
        if path is not None:
            for notice in write_table(path, results):
                shown.notice(notice)
    if interrupted:
        warnings.warn("The benchmark was interrupted; these are the series it finished.", TspoWarning, stacklevel=2)
    return summarise(results, list(chosen), shown.notices, interrupted)


def _check_evaluation(evaluation: str, horizon: int | None, folds: int | None) -> tuple[int | None, int]:
    if evaluation not in EVALUATIONS:
        raise InputError(f"--evaluation must be one of {', '.join(EVALUATIONS)}; got {evaluation!r}.")
    if evaluation == "one-step" and horizon not in (None, 1):
        raise InputError("A one-step evaluation has a horizon of 1. Drop --horizon, or choose another --evaluation.")
    if evaluation != "rolling" and folds is not None:
        raise InputError("Only a rolling evaluation has folds. Add --evaluation rolling, or drop --folds.")
    steps = None if horizon is None else check_horizon(horizon)
    return steps, DEFAULT_FOLDS if folds is None else whole_number("folds", folds, 1)


def _seconds(time_limit: float | str | None) -> float | None:
    try:
        return parse_budget(time_limit)
    except InputError:
        raise InputError(f"--time-limit must be a time above zero, such as 90 or 10m; got {time_limit!r}.") from None


def _chosen(
    methods: str | Iterable[str] | None,
    generations: int | None,
    time_budget: Any,
    space: Any,
    seed: int,
    pretrained: Pretrained,
) -> dict[str, Method | Searcher]:
    """Everything is checked here, so that a mistake is one message and not a failure on each series."""
    given = DEFAULT_METHODS if methods is None else [methods] if isinstance(methods, str) else methods
    names = [name.strip() for each in given for name in str(each).split(",") if name.strip()]
    if not names:
        raise InputError(f"--methods names none. The methods are {', '.join(NAMES)} and {SEARCH}.")
    if SEARCH in names:
        load_space(space)
    elif generations is not None or time_budget is not None or space != "default":
        raise InputError("--generations, --time-budget and --space are for the search. Add search to --methods.")
    settings: dict[str, Any] = {
        "generations": None if generations is None else whole_number("generations", generations, 0),
        "time_budget": parse_budget(time_budget),
        "space": space,
        "seed": whole_number("seed", seed, 0, MAX_SEED),
        "pretrained": pretrained,
    }
    if choose_pretrained(pretrained, "auto").is_named and not {SEARCH, PRETRAINED}.intersection(names):
        raise InputError("--pretrained is for the search and the method pretrained. Add one of them to --methods.")
    return {
        name: Searcher(partial(search, **settings))
        if name == SEARCH
        else find_method(name, pretrained if name == PRETRAINED else None)
        for name in names
    }
