"""What the pretrained model costs, and whether skewed intervals hold.

python benchmarks/pretrained.py speed SUITE.json [--every 1]   the method against one plain call, on one core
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
from tasks import series_of

import tspo
from tspo.pretrained.checkpoint import DEFAULT

AIRLINE = Path(__file__).parents[1] / "examples" / "airline.csv"
PLAIN_CONTEXT = 2_048


def seconds(call) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def speed(given: argparse.Namespace, _: list[str]) -> None:
    import torch
    from chronos import BaseChronosPipeline

    torch.set_num_threads(1)
    model, rows = BaseChronosPipeline.from_pretrained(DEFAULT), []
    tasks = json.loads(given.suite.read_text())[:: given.every]
    # The first round loads the model and the libraries, and is not counted.
    for task in [tasks[0], *tasks]:
        plain = partial(model.predict, [torch.tensor(task["train"][-PLAIN_CONTEXT:])], task["h"])
        rows.append([seconds(plain), seconds(partial(tspo.forecast, series_of(task), task["h"], "pretrained"))])
    plain, ours = np.array(rows[1:]).T
    print(f"{len(tasks)} tasks, mean seconds: plain {plain.mean():.3f}, the method {ours.mean():.3f}")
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
        if process.returncode or not json.loads((Path(out) / "summary.json").read_text())["pretrained"]:
            sys.exit("The search failed, or did not use a pretrained model.")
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
