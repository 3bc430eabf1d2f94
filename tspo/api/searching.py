"""The search, from Python."""

import signal
import warnings
from collections.abc import Callable, Mapping
from datetime import timedelta
from os import PathLike
from typing import Any

from tspo.api.request import make_request
from tspo.api.result import SearchResult, search_result
from tspo.errors import TspoWarning
from tspo.evaluation.metrics import OwnMetric
from tspo.evolution.space.choosing import Names
from tspo.evolution.space.file import OwnSpaces
from tspo.executors.clock import Clock, parse_budget
from tspo.forecasting.columns import Numbers
from tspo.pretrained.choice import Pretrained
from tspo.progress import showing
from tspo.run.runner import run

STOPPING = "Stopping: the best result so far is being finished. Interrupt again to leave at once."


def search(
    series: Any,
    horizon: int | None = None,
    generations: int | None = None,
    time_budget: float | str | timedelta | None = None,
    seed: int = 0,
    jobs: int | None = 1,
    space: str | PathLike[str] = "default",
    *,
    population: int | None = None,
    metric: str | OwnMetric | None = None,
    level: Numbers = None,
    quantile: Numbers = None,
    pretrained: Pretrained = "auto",
    device: str = "auto",
    scheduler: Any = None,
    out: str | PathLike[str] | None = None,
    resume: bool = False,
    warm_start: str | PathLike[str] | None = None,
    pooled: bool | None = None,
    models: OwnSpaces | Names = None,
    exclude_models: Names = None,
    features: Mapping[str, Callable[..., Any]] | None = None,
    holdout: int | None = None,
    progress: bool = False,
    **options: Any,
) -> SearchResult:
    """Evolve a pipeline for `series`: a pandas or Polars object, a sequence of numbers, or a path.

    With neither `generations` nor `time_budget` it runs 15 generations. `jobs` None uses every core. `scheduler` is a
    Dask address or client. `metric` is a name, or a function of (actual, forecast) for which lower is better. `models`
    adds your own scikit-learn regressors as `{name: (estimator, ranges)}`; or it names the only models to use, as
    `exclude_models` names those not to use. `features` maps names to your functions of the frames (past, future),
    which give a value for each row of the future. Files are written only with `out` or
    `resume`. `pooled` None lets tspo choose between one search for all series and one for each.
    `pretrained` is "auto", "none", or pretrained models' hub ids or folders, as a list or with commas between; they
    run on `device`. `options` are `period`, `floor`, `cap`, `holidays`, and those of `read_series`.

    The last `holdout` steps have no say in any choice; `summary["holdout"]` scores the forecasts of them.
    The first KeyboardInterrupt returns the best result so far, with a warning.
    """
    clock = Clock(parse_budget(time_budget))
    request = make_request(
        series, clock.budget, horizon=horizon, generations=generations, seed=seed, jobs=jobs, space=space,
        population=population, metric=metric, level=level, quantile=quantile, pretrained=pretrained, device=device,
        scheduler=scheduler, out=out, resume=resume, warm_start=warm_start, pooled=pooled, models=models,
        exclude_models=exclude_models, features=features, holdout=holdout, is_command=False, **options,
    )  # fmt: skip
    is_default = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    with showing(progress) as shown, clock.listening((signal.SIGINT,) * is_default, lambda: shown.say(STOPPING)):
        result = search_result(run(request, clock, shown))
    if result.summary["status"] == "interrupted":
        warnings.warn("The search was interrupted; this is its best result so far.", TspoWarning, stacklevel=2)
    if failed := result.summary["failed_series"]:
        warnings.warn(f"{len(failed)} series got no forecast; the result's notices say why.", TspoWarning, stacklevel=2)
    return result
