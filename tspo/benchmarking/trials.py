"""Libra's procedure tries each method on each series, from origins in its last fifth."""

import contextlib
import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from telescope_core.arrays import Floats
from tspo.benchmarking.batch import Entry, run_tasks
from tspo.benchmarking.libra import MEASURES, measure
from tspo.errors import InputError
from tspo.evaluation.folds import FEWEST_VALUES
from tspo.evaluation.metrics import mase_scale
from tspo.executors.base import Outcome
from tspo.executors.quiet import muted
from tspo.forecasting.calibrating import forecast_from
from tspo.forecasting.finishing import Draft, finish
from tspo.methods.registry import METHODS, Method
from tspo.preparation.stages.inputs import choose_inputs
from tspo.preparation.workbench import Workbench, cycle_of
from tspo.progress import Progress

# Libra holds back the last fifth of a series.
HISTORY_SHARE = 0.8
# Seasonal naive takes a millisecond, so it is timed this often and the best counts.
BASELINE_TIMINGS = 3
# A forecast that had to import a library is timed again, unless it took more seconds than this.
RETIME_BELOW = 20.0


@dataclass(frozen=True)
class Searcher:
    """It holds `tspo.search`, bound to the settings that every search of this benchmark shares."""

    search: Callable[..., Any]


@dataclass(frozen=True, eq=False)
class Trial:
    """A trial is the task of running one method on one series, from each of `stops`."""

    entry: Entry
    method: str
    chosen: Method | Searcher
    stops: tuple[int, ...]
    horizon: int
    modules = ()

    def __call__(self, job: None) -> tuple[dict[str, float], list[str]]:
        """Return each measure's mean over the origins, and the method's notices."""
        series, notices, rows = self.entry.series, list[str](), []
        for stop in self.stops:
            forecast, seconds = self._timed(stop, notices)
            if not np.isfinite(forecast).all():
                raise InputError("Its forecast is not finite.")
            baseline = replace(self, chosen=METHODS["snaive"])
            usual = min(baseline._timed(stop, [])[1] for _ in range(BASELINE_TIMINGS))
            period = min(self.entry.data.periods or [cycle_of(series, Workbench(series).periods(stop), stop)])
            actual = series.values[stop : stop + self.horizon]
            found = measure(actual, forecast, mase_scale(series.values[:stop], period))
            rows.append(found | {"seconds": seconds, "time": 1.0 if self.method == "snaive" else seconds / usual})
        return {name: float(np.mean([row[name] for row in rows])) for name in rows[0]}, notices

    def _timed(self, stop: int, notices: list[str]) -> tuple[Floats, float]:
        loaded, started = len(sys.modules), time.perf_counter()
        if isinstance(self.chosen, Searcher):
            return self._search(self.chosen, stop), time.perf_counter() - started
        bench, series = Workbench(self.entry.series, given=self.entry.data.periods), self.entry.series
        plan = self.entry.data.plan(series, self.chosen(bench, stop, self.horizon, notices.append), self.horizon)
        draft = Draft(plan, series, forecast_from(plan, bench, [stop], self.horizon, {}), [stop])
        forecast = finish([draft])[0].point[0]
        seconds = time.perf_counter() - started
        if len(sys.modules) > loaded and seconds < RETIME_BELOW:
            return self._timed(stop, [])
        return forecast, seconds

    def _search(self, searcher: Searcher, stop: int) -> Floats:
        data, series = self.entry.data, self.entry.series
        # The search may see the future of just those covariates whose future the methods see.
        past = series.before(stop, dict.fromkeys(choose_inputs(series, self.horizon, None).ahead, self.horizon))
        shaping: dict[str, Any] = {"period": data.periods, "holidays": data.holidays, **asdict(data.bounds)}
        shaping |= {"events": data.events, "ignore": list(map("..".join, data.ignore)) or None, "stamps": data.stamps}
        with muted():
            result = searcher.search(past, self.horizon, keep_last=True, **shaping)
        if result.summary["status"] == "interrupted":
            raise KeyboardInterrupt
        return result.forecast["forecast"].to_numpy()


def origins(values: Floats, evaluation: str, horizon: int | None, folds: int) -> tuple[tuple[int, ...], int]:
    """Return the first position that each forecast may not see, and the horizon. Each needs values before and after."""
    held = len(values) - int(HISTORY_SHARE * len(values))
    count = folds if evaluation == "rolling" else 1
    steps = 1 if evaluation == "one-step" else horizon or max(held // count, 1)
    stops = [len(values) - steps * back for back in range(min(count, len(values)), 0, -1)]
    known = np.isfinite(values)
    return tuple(s for s in stops if s > 0 and known[:s].sum() >= FEWEST_VALUES and known[s : s + steps].any()), steps


def run_trials(
    trials: Sequence[Trial], jobs: int, limit: float | None, progress: Progress
) -> tuple[pd.DataFrame, bool]:
    """Return the results, and whether the user cut them short. Then only the series that all methods finished count."""
    outcomes: dict[Trial, Outcome] = {}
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
            if outcome.error is not None:
                said[f"{trial.method} failed: {outcome.error}"] += 1
            place = {"series": trial.entry.name, "method": trial.method, "horizon": trial.horizon}
            rows.append(place | {"origins": len(trial.stops), **measures, "error": outcome.error})
    if not rows:
        raise KeyboardInterrupt
    for text, count in said.items():
        progress.notice(f"On {count} series, {text}")
    columns = ["series", "method", "horizon", "origins", *MEASURES, "seconds", "error"]
    return pd.DataFrame(rows, columns=columns), bool(unfinished)
