"""`tspo benchmark`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from tspo.cli.reading import Pretrained, reads_series
from tspo.progress import printable

EXAMPLE = "Example: tspo benchmark --series data/ --methods telescope,fforms,ets,search --time-budget 20"

Sources = Annotated[
    list[str], typer.Option(metavar="FILE|DIR", help="A file, or a folder of them; repeat it.", show_default=False)
]
Jobs = Annotated[int | None, typer.Option(metavar="N", help="Worker processes; one for each core by default.")]


def _option(metavar: str, text: str, panel: str | None = None) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel)


@reads_series
def benchmark(
    series: Sources,
    methods: Annotated[
        list[str] | None, _option("A,B", "Methods, or search. telescope, fforms, theta, ets and snaive by default.")
    ] = None,
    evaluation: Annotated[str, _option("KIND", "multi-step, one-step or rolling.")] = "multi-step",
    horizon: Annotated[int | None, _option("H", "Steps of each forecast; together a fifth by default.")] = None,
    folds: Annotated[int | None, _option("N", "Origins of a rolling evaluation; 5 by default.")] = None,
    out: Annotated[Path, _option("FILE", "The CSV, with a row for each series and method.")] = Path("benchmark.csv"),
    jobs: Jobs = None,
    time_limit: Annotated[str | None, _option("TIME", "A method that needs longer on a series fails there.")] = None,
    generations: Annotated[int | None, _option("N", "Generations; 15 without a time budget.", "Each search")] = None,
    time_budget: Annotated[str | None, _option("TIME", "Such as 90, 10m or 2h.", "Each search")] = None,
    space: Annotated[str, _option("NAME|FILE", "The search space.", "Each search")] = "default",
    seed: Annotated[int, _option("N", "The seed.", "Each search")] = 0,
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
