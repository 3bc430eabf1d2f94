"""Training a recommender on the user's own series."""

import warnings
from functools import partial
from os import PathLike
from typing import Any

from tspo.api.options import count_jobs, read_data, whole_number
from tspo.benchmarking.batch import check_out, read_entries
from tspo.benchmarking.training import train_recommender
from tspo.errors import InputError, TspoWarning
from tspo.progress import showing
from tspo.recommend import fforms, star
from tspo.series import check_horizon
from tspo.storage.files import write_whole

KINDS = (fforms.KIND, star.KIND)
MAX_GENERATED = 10_000


def train(
    recommender: str,
    series: Any,
    out: str | PathLike[str],
    *,
    horizon: int | None = None,
    generated: int | None = None,
    seed: int = 0,
    jobs: int | None = 1,
    progress: bool = False,
    **options: Any,
) -> str:
    """Train "fforms" or "telescope-star" on `series`, write it to `out`, and return the method that uses it.

    `series` is a folder, a list of paths, or anything that `forecast` takes. `generated` is how many new series are
    made for each one given. `horizon` is what FFORMS holds back of each. `options` are those of `forecast`.
    """
    if recommender not in KINDS:
        raise InputError(f"There is no recommender {recommender!r}. The recommenders are {', '.join(KINDS)}.")
    if horizon is not None and recommender == star.KIND:
        raise InputError("telescope-star is trained on the last fifth of each series. Drop --horizon.")
    horizon = None if horizon is None else check_horizon(horizon)
    generated = None if generated is None else whole_number("generated", generated, 0, MAX_GENERATED)
    seed, jobs, path = whole_number("seed", seed, 0), count_jobs(jobs), check_out(out, series, options)
    with showing(progress) as shown:
        entries = read_entries(series, partial(read_data, options=options), shown)
        trained = train_recommender(
            recommender, entries, horizon=horizon, generated=generated, seed=seed, jobs=jobs, progress=shown
        )
        write_whole(path, trained)
    for notice in () if progress else shown.notices:
        warnings.warn(notice, TspoWarning, stacklevel=2)
    return f"{recommender}:{path}"
