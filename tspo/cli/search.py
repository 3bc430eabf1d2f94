"""`tspo search`."""

import os
import signal
from pathlib import Path
from typing import Annotated, Any

import typer

from tspo.cli.options import RUNNING, Device, Horizon, Jobs, Level, Pretrained, Quantile, Series, option, reads_series
from tspo.executors.clock import Clock, parse_budget, process_start
from tspo.progress import printable, showing

EXAMPLE = "Example: tspo search --series sales.csv --horizon 12 --time-budget 10m"
SEARCH = "The search"


@reads_series
def search(
    series: Series,
    horizon: Horizon = None,
    level: Level = None,
    quantile: Quantile = None,
    generations: Annotated[int | None, option("N", "Generations to evolve; 15 without a time budget.", SEARCH)] = None,
    time_budget: Annotated[str | None, option("TIME", "For the whole command: 90, 10m or 2h.", SEARCH)] = None,
    population: Annotated[int | None, option("N", "Individuals for each component.", SEARCH)] = None,
    seed: Annotated[int, option("N", "Without a time budget, it repeats the run.", SEARCH)] = 0,
    space: Annotated[str, option("NAME|FILE", "default, fast, thesis, or your own TOML file.", SEARCH)] = "default",
    metric: Annotated[str | None, option("NAME", "mase, mae, mse, rmse, mape, smape or pinball.", SEARCH)] = None,
    models: Annotated[str | None, option("A,B", "Use only these models, such as ets,ridge.", SEARCH)] = None,
    exclude_models: Annotated[str | None, option("A,B", "Use none of these models.", SEARCH)] = None,
    holdout: Annotated[
        int | None, option("STEPS", "Keep the last steps out of every choice, and report the error there.", SEARCH)
    ] = None,
    warm_start: Annotated[Path | None, option("DIR", "Seed it with an earlier run's pipelines.", SEARCH)] = None,
    pooled: Annotated[
        bool | None,
        option(
            "", "One search for all series, or one for each. tspo chooses by default.", SEARCH, "--pooled/--no-pooled"
        ),
    ] = None,
    out: Annotated[Path | None, option("DIR", "The run folder; else a new one under runs/.", RUNNING)] = None,
    resume: Annotated[
        bool, option("", "Go on with a stopped run, or extend a finished one.", RUNNING, "--resume")
    ] = False,
    jobs: Jobs = None,
    scheduler: Annotated[str | None, option("ADDRESS", "Evaluate on this Dask cluster.", RUNNING)] = None,
    pretrained: Pretrained = "auto",
    device: Device = "auto",
    **options: Any,
) -> None:
    """Evolve a pipeline, and write its forecast and its pickle to a run folder."""
    clock = Clock(parse_budget(time_budget), process_start())
    stopping = b"\nStopping: the best result so far is being written. Interrupt again to leave at once.\n"
    with clock.listening((signal.SIGINT, signal.SIGTERM), lambda: os.write(2, stopping)), showing(True) as progress:
        from tspo.executors.pool import start_early

        if scheduler is None:
            start_early(["tspo.evaluation.tasks"])
        from tspo.api.request import make_request
        from tspo.cli.summary import summary_text
        from tspo.run.pretrained import ADVICE
        from tspo.run.runner import run

        request = make_request(
            series, clock.budget, horizon=horizon, generations=generations, seed=seed, jobs=jobs, space=space,
            population=population, metric=metric, level=level or None, quantile=quantile or None,
            pretrained=pretrained, device=device, scheduler=scheduler, out=out, resume=resume, warm_start=warm_start,
            pooled=pooled, models=models, exclude_models=exclude_models, holdout=holdout, is_command=True, **options,
        )  # fmt: skip
        if request.search.pretrained.is_auto and not request.search.pretrained.names:
            progress.say(ADVICE)
        result = run(request, clock, progress)
        for notice in result.summary["notices"]:
            progress.notice(notice)
    print(printable(summary_text(result)))
    if result.summary["status"] == "interrupted":
        raise typer.Exit(130)
