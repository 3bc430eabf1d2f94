"""`tspo benchmark`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from tspo.cli.options import OUTPUT, RUNNING, Jobs, Pretrained, Sources, option, reads_series
from tspo.progress import printable

EXAMPLE = "Example: tspo benchmark --series data/ --methods telescope,fforms,ets,search --time-budget 20"
COMPARISON, SEARCH = "The comparison", "Each search"


@reads_series
def benchmark(
    series: Sources,
    methods: Annotated[
        list[str] | None,
        option("A,B", "Methods, or search. telescope, fforms, theta, ets and snaive by default.", COMPARISON),
    ] = None,
    evaluation: Annotated[str, option("KIND", "multi-step, one-step or rolling.", COMPARISON)] = "multi-step",
    horizon: Annotated[
        int | None, option("H", "Steps of each forecast; together a fifth by default.", COMPARISON)
    ] = None,
    folds: Annotated[int | None, option("N", "Origins of a rolling evaluation; 5 by default.", COMPARISON)] = None,
    out: Annotated[Path, option("FILE", "The CSV, with a row for each series and method.", OUTPUT)] = Path(
        "benchmark.csv"
    ),
    jobs: Jobs = None,
    time_limit: Annotated[
        str | None, option("TIME", "A method that needs longer on a series fails there.", RUNNING)
    ] = None,
    generations: Annotated[int | None, option("N", "Generations; 15 without a time budget.", SEARCH)] = None,
    time_budget: Annotated[str | None, option("TIME", "Such as 90, 10m or 2h.", SEARCH)] = None,
    space: Annotated[str, option("NAME|FILE", "The search space.", SEARCH)] = "default",
    seed: Annotated[int, option("N", "The seed.", SEARCH)] = 0,
    pretrained: Pretrained = "auto",
    **options: Any,
) -> None:
    """Compare methods, and the search, on your own series."""
    from tspo.api import benchmarking

    result = benchmarking.benchmark(
        series, methods or None, evaluation, horizon=horizon, folds=folds, jobs=jobs, time_limit=time_limit, out=out,
        generations=generations, time_budget=time_budget, space=space, seed=seed, pretrained=pretrained, progress=True,
        **options,
    )  # fmt: skip
    print(printable(f"{result}\nEach series' results are in {out}."))
    if result.interrupted:
        raise typer.Exit(130)
