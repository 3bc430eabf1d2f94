"""`tspo train`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from tspo.cli.benchmark import Jobs, Sources
from tspo.cli.reading import reads_series
from tspo.progress import printable

EXAMPLE = "Example: tspo train fforms --series data/ --out mine.npz"


@reads_series
def train(
    recommender: Annotated[str, typer.Argument(metavar="fforms|telescope-star", show_default=False)],
    series: Sources,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to write it; its name with .npz by default.")
    ] = None,
    horizon: Annotated[int | None, typer.Option(metavar="H", help="Steps that fforms holds back of each.")] = None,
    generated: Annotated[
        int | None, typer.Option(metavar="N", help="New series for each of yours; by default about 300 in all.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="It repeats the training.")] = 0,
    jobs: Jobs = None,
    **options: Any,
) -> None:
    """Train a recommender on your own series."""
    from tspo.api import training

    method = training.train(
        recommender, series, out or f"{recommender}.npz", horizon=horizon, generated=generated, seed=seed, jobs=jobs,
        progress=True, **options,
    )  # fmt: skip
    print(printable(f"Use it with: tspo forecast --series FILE --method {shlex.quote(method)}"))
