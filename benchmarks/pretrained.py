"""What the pretrained models cost, and whether skewed intervals hold.

python benchmarks/pretrained.py speed SUITE.json [--every 1]   the method against the models' plain mean, on one core
python benchmarks/pretrained.py memory [OPTIONS OF tspo search]   the peak of all processes, and the pickle's size
python benchmarks/pretrained.py tails [--seeds 8]   each tail of the 95% interval on log-normal series
"""

import argparse
import contextlib
import json
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from scipy.stats import lognorm
from tasks import Task, series_of

import tspo
from tspo.pretrained.families import default_models
from tspo.pretrained.fetching import folder_of, obtain

AIRLINE = Path(__file__).parents[1] / "examples" / "airline.csv"
PLAIN_CONTEXT = 2_048


def seconds(call) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def speed(given: argparse.Namespace, _: list[str]) -> None:
    """Their mean takes one call of each library. TimesFM pads only to the series' length, and averages its flip."""
    import timesfm
    import torch
    from chronos import BaseChronosPipeline

    torch.set_num_threads(1)
    first, second = (str(folder_of(obtain(name))) for name in default_models())
    chronos, times = BaseChronosPipeline.from_pretrained(first), timesfm.TimesFM_2p5_200M_torch(torch_compile=False)
    times.load_checkpoint(second)

    def their_mean(task: Task) -> None:
        past, horizon = np.array(task["train"][-PLAIN_CONTEXT:]), task["h"]
        chronos.predict([torch.tensor(past)], horizon)
        settings = {"normalize_inputs": True, "use_continuous_quantile_head": True, "force_flip_invariance": True}
        times.compile(timesfm.ForecastConfig(max_context=len(past), max_horizon=horizon, **settings))
        times.forecast(horizon, [past])

    tasks, rows = json.loads(given.suite.read_text())[:: given.every], []
    # The first round loads the models and the libraries, and is not counted. Its values are not those of any task.
    for task in [tasks[0] | {"train": tasks[0]["train"][:-1]}, *tasks]:
        method = partial(tspo.forecast, series_of(task), task["h"], "pretrained")
        rows.append([seconds(partial(their_mean, task)), seconds(method)])
    plain, ours = np.array(rows[1:]).T
    print(f"{len(tasks)} tasks, mean seconds: their mean {plain.mean():.3f}, the method {ours.mean():.3f}")
    ratios = np.percentile(ours / plain, [50, 100])
    print(f"Ratio: {ours.sum() / plain.sum():.2f} in all, median {ratios[0]:.2f}, highest {ratios[1]:.2f}")


def memory(_: argparse.Namespace, options: list[str]) -> None:
    """The proportional set size counts a shared page once over the processes that share it."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "tspo", "search", f"--series={AIRLINE}", "--jobs=2", *options, f"--out={out}"]
        peak, started = 0, time.monotonic()
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            while process.poll() is None:
                with contextlib.suppress(psutil.Error):
                    main = psutil.Process(process.pid)
                    peak = max(peak, sum(it.memory_full_info().pss for it in [main, *main.children(recursive=True)]))
                time.sleep(0.25)
        if process.returncode or not json.loads((Path(out) / "summary.json").read_text())["pretrained_models"][1:]:
            sys.exit("The search failed, or did not use two pretrained models.")
        size = (Path(out) / "pipeline.pkl").stat().st_size
    print(f"{time.monotonic() - started:.0f} s, {peak / 1e6:.0f} MB at the peak, a pickle of {size / 1e6:.2f} MB")


def tails(given: argparse.Namespace, _: list[str]) -> None:
    """The true chances, from the distribution that made the values."""
    forecasts = {
        "telescope": tspo.forecast,
        "pretrained": partial(tspo.forecast, method="pretrained"),
        "search without": lambda series: tspo.search(series, generations=0, population=2, pretrained="none").forecast,
        "search with": lambda series: tspo.search(series, generations=0, population=2).forecast,
    }
    for name, forecast in forecasts.items():
        rows = []
        for seed in range(given.seeds):
            truth = lognorm(0.5 if seed % 2 else 1.0)
            table = forecast(pd.Series(truth.rvs(300, random_state=seed), pd.date_range("2020-01-01", periods=300)))
            rows.append([truth.cdf(table["lo_95"]).mean(), truth.sf(table["hi_95"]).mean()])
        below, above = np.mean(rows, axis=0)
        print(f"{name:15} below {below:.1%}, above {above:.1%}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(required=True)
    parsers = {each: commands.add_parser(each.__name__) for each in (speed, memory, tails)}
    for function, each in parsers.items():
        each.set_defaults(run=function)
    parsers[speed].add_argument("suite", type=Path)
    parsers[speed].add_argument("--every", type=int, default=1)
    parsers[tails].add_argument("--seeds", type=int, default=8)
    arguments, rest = parser.parse_known_args()
    arguments.run(arguments, rest)
