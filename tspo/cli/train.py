"""`tspo train`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from tspo.cli.options import OUTPUT, Jobs, Sources, option, reads_series
from tspo.progress import printable

EXAMPLE = "Example: tspo train fforms --series data/ --out mine.npz"
TRAINING = "The training"


@reads_series
def train(
    recommender: Annotated[str, typer.Argument(metavar="fforms|telescope-star", help="The recommender to train.")],
    series: Sources,
    out: Annotated[Path | None, option("FILE", "Where to write it; its name with .npz by default.", OUTPUT)] = None,
    horizon: Annotated[int | None, option("H", "Steps that fforms holds back of each series.", TRAINING)] = None,
    generated: Annotated[
        int | None, option("N", "New series for each of yours; about 300 in all by default.", TRAINING)
    ] = None,
    seed: Annotated[int, option("N", "The same seed repeats the training.", TRAINING)] = 0,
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
