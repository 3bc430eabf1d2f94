"""`tspo search`."""

import os
import signal
from pathlib import Path
from typing import Annotated, Any

import typer

from tspo.cli.reading import Device, Horizon, Level, Pretrained, Quantile, Series, reads_series
from tspo.runtime.clock import Clock, parse_budget, process_start
from tspo.runtime.progress import printable, showing

EXAMPLE = "Example: tspo search --series sales.csv --horizon 12 --time-budget 10m"


def _option(metavar: str, text: str, panel: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel)


@reads_series
def search(
    series: Series,
    horizon: Horizon = None,
    level: Level = None,
    quantile: Quantile = None,
    generations: Annotated[
        int | None, _option("N", "Generations to evolve; 15 without a time budget.", "Search")
    ] = None,
    time_budget: Annotated[str | None, _option("TIME", "For the whole command: 90, 10m or 2h.", "Search")] = None,
    population: Annotated[int | None, _option("N", "Individuals for each component.", "Search")] = None,
    seed: Annotated[int, _option("N", "Without a time budget, it repeats the run.", "Search")] = 0,
    space: Annotated[str, _option("NAME|FILE", "default, fast, thesis, or your own TOML file.", "Search")] = "default",
    metric: Annotated[str | None, _option("NAME", "mase, mae, mse, rmse, mape, smape or pinball.", "Search")] = None,
    warm_start: Annotated[Path | None, _option("DIR", "Seed it with an earlier run's pipelines.", "Search")] = None,
    pooled: Annotated[
        bool, typer.Option("--pooled", help="One search for all series.", rich_help_panel="Search")
    ] = False,
    out: Annotated[Path | None, _option("DIR", "The run folder; else a new one under runs/.", "Running")] = None,
    resume: Annotated[
        bool,
        typer.Option("--resume", help="Go on with a stopped run, or extend a finished one.", rich_help_panel="Running"),
    ] = False,
    jobs: Annotated[int | None, _option("N", "Worker processes; one for each core by default.", "Running")] = None,
    scheduler: Annotated[str | None, _option("ADDRESS", "Evaluate on this Dask cluster.", "Running")] = None,
    pretrained: Pretrained = "auto",
    device: Device = "auto",
    **options: Any,
) -> None:
    """Evolve a pipeline, and write its forecast and its pickle to a run folder."""
    clock = Clock(parse_budget(time_budget), process_start())
    stopping = b"\nStopping: the best result so far is being written. Interrupt again to leave at once.\n"
    with clock.listening((signal.SIGINT, signal.SIGTERM), lambda: os.write(2, stopping)), showing(True) as progress:
        from tspo.runtime.pool import start_early

        if scheduler is None:
            start_early(["tspo.evaluation.tasks"])
        from tspo.api import campaign
        from tspo.api.pretrained import ADVICE
        from tspo.api.request import make_request
        from tspo.api.telling import tell

        request = make_request(
            series, clock.budget, horizon, generations, seed, jobs, space, population, metric, level or None,
            scheduler, out, resume, warm_start, pooled, quantile=quantile or None, pretrained=pretrained, device=device,
            **options,
        )  # fmt: skip
        if request.pretrained.is_auto and request.pretrained.name is None:
            progress.say(ADVICE)
        result = campaign.run(request, clock, progress, keep=True, isolate=True)
        for notice in result.summary["notices"]:
            progress.notice(notice)
    print(printable(tell(result)))
    if result.summary["status"] == "interrupted":
        raise typer.Exit(130)
