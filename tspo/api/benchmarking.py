"""Libra's procedure on the user's own series."""

import contextlib
import sys
import time
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from telescope_core.arrays import Floats
from tspo.api.batch import Entry, check_out, count_jobs, read_entries, run_tasks
from tspo.api.libra import MEASURES, BenchmarkResult, measure, summarise
from tspo.api.methods import METHODS, NAMES, PRETRAINED, Method, find_method
from tspo.api.options import whole_number
from tspo.api.pretrained import Pretrained, choose_pretrained
from tspo.api.request import MAX_SEED
from tspo.api.searching import search
from tspo.api.tables import defused
from tspo.errors import InputError, TspoWarning
from tspo.evaluation.folds import FEWEST_VALUES
from tspo.evaluation.metrics import mase_scale
from tspo.evolution.space_file import load_space
from tspo.pipeline.forecaster import forecast_from
from tspo.pipeline.inputs import choose_inputs
from tspo.pipeline.preparation import Workbench, cycle_of
from tspo.runtime.clock import parse_budget
from tspo.runtime.executor import Outcome
from tspo.runtime.files import write_whole
from tspo.runtime.progress import Progress, showing
from tspo.series import TimeSeries, check_horizon

SEARCH = "search"
EVALUATIONS = ("multi-step", "one-step", "rolling")
DEFAULT_METHODS = ("telescope", "fforms", "theta", "ets", "snaive")
DEFAULT_FOLDS = 5
HISTORY_SHARE = 0.8
# Seasonal naive takes a millisecond, so it is timed this often and the best counts.
BASELINE_TIMINGS = 3
# A forecast that had to import a library is timed again, unless it took more seconds than this.
RETIME_BELOW = 20.0


@dataclass(frozen=True, eq=False)
class _Trial:
    """One method on one series, from each of `stops`. `chosen` is the method, or the settings of the search."""

    entry: Entry
    method: str
    chosen: Method | dict[str, Any]
    stops: tuple[int, ...]
    horizon: int
    modules = ()

    def __call__(self, job: None) -> tuple[dict[str, float], list[str]]:
        """Each measure's mean over the origins, and the method's notices."""
        series, notices, rows = self.entry.series, list[str](), []
        for stop in self.stops:
            forecast, seconds = self._timed(stop, notices)
            if not np.isfinite(forecast).all():
                raise InputError("Its forecast is not finite.")
            baseline = replace(self, chosen=METHODS["snaive"])
            usual = min(baseline._timed(stop, [])[1] for _ in range(BASELINE_TIMINGS))
            period = min(self.entry.data.periods or [cycle_of(series, Workbench(series).periods(stop), stop)])
            found = measure(
                series.values[stop : stop + self.horizon], forecast, mase_scale(series.values[:stop], period)
            )
            rows.append(found | {"seconds": seconds, "time": 1.0 if self.method == "snaive" else seconds / usual})
        return {name: float(np.mean([row[name] for row in rows])) for name in rows[0]}, notices

    def _timed(self, stop: int, notices: list[str]) -> tuple[Floats, float]:
        loaded, started = len(sys.modules), time.perf_counter()
        if isinstance(self.chosen, dict):
            return self._search(self.chosen, stop), time.perf_counter() - started
        bench, series = Workbench(self.entry.series, given=self.entry.data.periods), self.entry.series
        plan = self.entry.data.plan(series, self.chosen(bench, stop, self.horizon, notices.append), self.horizon)
        forecast = forecast_from(plan, bench, [stop], self.horizon, {}).point[0]
        seconds = time.perf_counter() - started
        if len(sys.modules) > loaded and seconds < RETIME_BELOW:
            return self._timed(stop, [])
        return forecast, seconds

    def _search(self, settings: dict[str, Any], stop: int) -> Floats:
        data, series = self.entry.data, self.entry.series
        # A series cannot end in a gap, so the search forecasts across it.
        end = int(np.flatnonzero(np.isfinite(series.values[:stop]))[-1]) + 1
        # The search may see the future of just those covariates whose future the methods see.
        ahead = choose_inputs(series, self.horizon, None).ahead
        covariates = tuple(it if it.name in ahead else replace(it, values=it.values[:end]) for it in series.covariates)
        past = TimeSeries(series.values[:end], series.grid, series.name, covariates=covariates)
        shaping: dict[str, Any] = {"period": data.periods, "holidays": data.holidays, **asdict(data.bounds)}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = search(past, stop - end + self.horizon, **settings, **shaping)
        if result.summary["status"] == "interrupted":
            raise KeyboardInterrupt
        return result.forecast["forecast"].to_numpy()[-self.horizon :]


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
    jobs, limit, path = count_jobs(jobs), _seconds(time_limit), None if out is None else check_out(out, series)
    with showing(progress) as shown:
        trials = []
        for entry in read_entries(series, options, shown):
            stops, steps = origins(entry.series.values, evaluation, horizon, folds)
            trials += [_Trial(entry, name, method, stops, steps) for name, method in chosen.items() if stops]
            if not stops:
                shown.notice(f"Left out {entry.name}: it is too short to hold {steps} values back.")
        if not trials:
            raise InputError(f"No series is long enough to hold values back. {shown.notices[-1]}")
        results, interrupted = _run(trials, jobs, limit, shown)
        if path is not None:
            text, said = defused(results)
            write_whole(path, text)
            for notice in said:
                shown.notice(notice)
    if interrupted:
        warnings.warn("The benchmark was interrupted; these are the series it finished.", TspoWarning, stacklevel=2)
    return summarise(results, list(chosen), shown.notices, interrupted)


def origins(values: Floats, evaluation: str, horizon: int | None, folds: int) -> tuple[tuple[int, ...], int]:
    """The first position that each forecast may not see, and the horizon. Origins need values before and after."""
    held = len(values) - int(HISTORY_SHARE * len(values))
    count = folds if evaluation == "rolling" else 1
    steps = 1 if evaluation == "one-step" else horizon or max(held // count, 1)
    stops = [len(values) - steps * back for back in range(min(count, len(values)), 0, -1)]
    known = np.isfinite(values)
    return tuple(s for s in stops if s > 0 and known[:s].sum() >= FEWEST_VALUES and known[s : s + steps].any()), steps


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
) -> dict[str, Method | dict[str, Any]]:
    """Everything is checked here, so that a mistake is one message and not a failure on each series."""
    given = DEFAULT_METHODS if methods is None else [methods] if isinstance(methods, str) else methods
    names = [name.strip() for each in given for name in str(each).split(",") if name.strip()]
    if not names:
        raise InputError(f"--methods names none. The methods are {', '.join(NAMES)} and {SEARCH}.")
    if SEARCH in names:
        load_space(space)
    elif generations is not None or time_budget is not None or space != "default":
        raise InputError("--generations, --time-budget and --space are for the search. Add search to --methods.")
    settings = {
        "generations": None if generations is None else whole_number("generations", generations, 0),
        "time_budget": parse_budget(time_budget),
        "space": space,
        "seed": whole_number("seed", seed, 0, MAX_SEED),
        "pretrained": pretrained,
    }
    if choose_pretrained(pretrained, "auto").is_named and not {SEARCH, PRETRAINED}.intersection(names):
        raise InputError("--pretrained is for the search and the method pretrained. Add one of them to --methods.")
    return {
        name: settings if name == SEARCH else find_method(name, pretrained if name == PRETRAINED else None)
        for name in names
    }


def _run(trials: Sequence[_Trial], jobs: int, limit: float | None, progress: Progress) -> tuple[pd.DataFrame, bool]:
    """The results, and whether the user cut them short. Then only the series that all methods finished count."""
    outcomes: dict[_Trial, Outcome] = {}
    with contextlib.suppress(KeyboardInterrupt):
        for trial, outcome in run_tasks(trials, jobs, "forecasts", progress, limit):
            outcomes[trial] = outcome
    unfinished = {trial.entry.name for trial in trials if trial not in outcomes}
    rows, said = [], Counter[str]()
    for trial in trials:
        if trial.entry.name not in unfinished:
            outcome = outcomes[trial]
            measures, notices = outcome.value or ({}, [])
            said.update(f"{trial.method} said: {notice}" for notice in dict.fromkeys(notices))
            said.update([f"{trial.method} failed: {outcome.error}"] * (outcome.error is not None))
            place = {"series": trial.entry.name, "method": trial.method, "horizon": trial.horizon}
            rows.append(place | {"origins": len(trial.stops), **measures, "error": outcome.error})
    if not rows:
        raise KeyboardInterrupt
    for text, count in said.items():
        progress.notice(f"On {count} series, {text}")
    columns = ["series", "method", "horizon", "origins", *MEASURES, "seconds", "error"]
    return pd.DataFrame(rows, columns=columns), bool(unfinished)
