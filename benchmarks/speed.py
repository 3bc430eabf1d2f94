"""Speed, each figure as a ratio within this run.

python benchmarks/speed.py [evaluator] [command] [telescope]
"""

import random
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.preprocessing import MinMaxScaler
from tsfresh import extract_features, select_features

import tspo
from tspo.evaluation.folds import Block, Validation, plan_blocks
from tspo.evaluation.tasks import Candidate, Evaluate, Job
from tspo.evolution.operators import Genes
from tspo.evolution.space.file import load_space
from tspo.features.ids import Shape, look_back
from tspo.features.windows import window_features
from tspo.models.registry import MODELS
from tspo.pipeline.fitting import quietly
from tspo.preparation.stages.decompositions import decomposition_of
from tspo.reading.collection import read_collection
from tspo.reading.options import ReadOptions

AIRLINE = Path(__file__).parents[1] / "examples" / "airline.csv"
WINDOW, HORIZON = 24, 12
# One generation of the thesis: ten for each of three components.
INDIVIDUALS = 30


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def extracted(window: np.ndarray) -> pd.Series:
    table = extract_features(pd.DataFrame({"id": 0, "y": window}), column_id="id", n_jobs=0, disable_progressbar=True)
    return table.iloc[0].rename(lambda name: name.removeprefix("y__").removesuffix('__autolag_"AIC"'))


def literal(candidate: Candidate, block: Block, series: pd.Series) -> np.ndarray:
    """The thesis read literally: a frame of features for each row, tsfresh called for each, and nothing kept."""
    individual, stop = candidate.individual, block.stops[0]
    past = series.to_numpy()[block.first : stop]
    unit = 2.0 ** np.round(np.log2(past.mean()))
    values = list(decomposition_of(candidate.scheme).split(past / unit, ()).components[candidate.component])
    # Tree learners break ties by column, so the columns come in the evaluator's order.
    order = ["lag", "mean", "calendar", "tsfresh"]
    features = sorted(individual.features, key=lambda name: order.index(name.split(":")[0]))

    def row(length: int) -> dict[str, float]:
        known, when = np.array(values[:length]), series.index[block.first + length]
        windows, columns = extracted(known[-WINDOW:]), {}
        for name in features:
            kind, argument = name.split(":")[0], name.split(":", 2)[-1]
            if kind in ("lag", "mean"):
                columns[name] = known[-int(argument)] if kind == "lag" else known[-int(argument) :].mean()
            else:
                columns[name] = getattr(when, argument) if kind == "calendar" else windows[argument]
        return columns

    lengths = range(max(map(look_back, features)), len(values))
    table = pd.DataFrame([row(length) for length in lengths]).replace([np.inf, -np.inf], np.nan)
    medians = table.median().fillna(0)
    table, target = table.fillna(medians), pd.Series(values[lengths[0] :])
    windows = [name for name in features if name.startswith("tsfresh")]
    selected = list(select_features(table[windows], target, ml_task="regression", n_jobs=0)) if windows else []
    columns = [name for name in features if name not in windows or name in selected]
    if not columns:
        return np.full(HORIZON, target.mean())
    scale_x, scale_y = MinMaxScaler().fit(table[columns]), MinMaxScaler().fit(target.to_frame())
    # The scaler multiplies by a reciprocal, whose last digit would change which of two equal splits a tree takes.
    scaled = ((table[columns] - scale_x.data_min_) / scale_x.data_range_).to_numpy()
    predict = MODELS[individual.model](individual, 0).train(scaled, (target.to_numpy() - target.min()) / np.ptp(target))
    for _ in range(HORIZON):
        latest = pd.DataFrame([row(len(values))]).replace([np.inf, -np.inf], np.nan).fillna(medians)[columns]
        forecast = predict(((latest - scale_x.data_min_) / scale_x.data_range_).to_numpy())
        values.append(float(scale_y.inverse_transform(np.reshape(forecast, (1, 1)).astype(float))[0, 0]))
    return np.array(values[-HORIZON:])


def evaluator() -> None:
    series, space, rng = tspo.read_series(AIRLINE), load_space("thesis"), random.Random(0)
    genes = Genes(space, Shape(len(series), (12,), ("month", "quarter")), windows=window_features(WINDOW, ["all"]))
    # The network forecasts all steps at once, so it has no recursion to compare.
    trees = [name for name in space.models if name != "network"]
    scheme = space.schemes[0].scheme({})
    candidates = [Candidate(scheme, each % 3, genes.random_individual(trees, rng)) for each in range(INDIVIDUALS)]
    blocks = tuple(plan_blocks(series.to_numpy(), HORIZON, Validation("blocks"), WINDOW))
    data = read_collection(series, ReadOptions()).series
    with quietly({module for each in candidates for module in each.modules}):
        extracted(series.to_numpy()[:WINDOW])
        Evaluate(candidates[0], blocks, HORIZON)(Job(data, 0, {}))
        job = Job(data, 0, {})
        ours, forecasts = timed(lambda: [Evaluate(each, blocks, HORIZON)(job)[0].point for each in candidates])
        theirs, expected = timed(lambda: [[literal(each, block, series) for block in blocks] for each in candidates])
    difference = np.abs(np.array(forecasts) - np.array(expected)).max() / np.abs(expected).max()
    print(f"{INDIVIDUALS} individuals on {len(blocks)} folds: ours {ours:.2f} s, literal {theirs:.1f} s")
    print(f"{theirs / ours:.0f} times faster; the forecasts differ by {difference:.1e} of their size at most")


def command() -> None:
    window = tspo.read_series(AIRLINE).to_numpy()[:WINDOW]
    extracted(window)
    before, _ = timed(lambda: [extracted(window) for _ in range(40)])
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["search", f"--series={AIRLINE}", "--space=thesis", "--generations=15", f"--out={folder}"]
        seconds, _ = timed(
            lambda: subprocess.run([sys.executable, "-m", "tspo", *arguments], capture_output=True, check=True)
        )
    after, _ = timed(lambda: [extracted(window) for _ in range(40)])
    print(f"the thesis's search: {seconds:.1f} s, or {80 * seconds / (before + after):.0f} calls of extract_features")


def telescope() -> None:
    from pmdarima import auto_arima

    series = tspo.read_series(AIRLINE)
    tspo.forecast(series)
    ours = np.median([timed(lambda: tspo.forecast(series))[0] for _ in range(9)])
    theirs, _ = timed(lambda: auto_arima(series.to_numpy(), seasonal=True, m=12).predict(12))
    print(f"Telescope {ours:.3f} s with intervals, pmdarima {theirs:.2f} s: a ratio of {ours / theirs:.3f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {"evaluator": evaluator, "command": command, "telescope": telescope}
    for name in sys.argv[1:] or parts:
        parts[name]()
