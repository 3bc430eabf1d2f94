"""Where the CPU time of a default search goes, and how time and memory grow with the series.

python benchmarks/overhead.py [profile] [growth]
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import tspo

AIRLINE = Path(__file__).parents[1] / "examples" / "airline.csv"


def hourly(length: int) -> pd.Series:
    rng, hours = np.random.default_rng(0), np.arange(length)
    values = 100 + 20 * np.sin(2 * np.pi * hours / 24) * np.where(hours % 168 < 120, 1, 0.4)
    noise = np.convolve(rng.normal(size=length), 0.9 ** np.arange(40), "same")
    return pd.Series(values + noise, pd.date_range("1975-01-06", periods=length, freq="h"))


def profile() -> None:
    """Timers around decomposing, building features, fitting and predicting; a profiler would inflate the rest."""
    from tspo.evaluation import tasks
    from tspo.pipeline import fitting
    from tspo.preparation.workbench import Workbench

    spent = dict.fromkeys(("prepare", "components", "fit_individual", "forecast_individuals"), 0.0)

    def watch(owner: object, name: str) -> None:
        function = getattr(owner, name)

        def timed(*arguments: object) -> object:
            started = time.process_time()
            try:
                return function(*arguments)
            finally:
                spent[name] += time.process_time() - started

        setattr(owner, name, timed)

    for name in spent:
        for owner in (Workbench,) if hasattr(Workbench, name) else (tasks, fitting):
            watch(owner, name)
    for module in ("pyts.decomposition", "tsfresh", "catboost", "quantile_forest", "xgboost", "statsforecast.models"):
        __import__(module)
    for label, series, generations in (("monthly", tspo.read_series(AIRLINE), 8), ("hourly", hourly(2_000), 2)):
        spent.update(dict.fromkeys(spent, 0.0))
        with tempfile.TemporaryDirectory() as folder:
            started = time.process_time()
            tspo.search(series, generations=generations, pretrained="none", out=folder)
            total = time.process_time() - started
        shares = ", ".join(f"{name} {seconds / total:.1%}" for name, seconds in spent.items())
        print(f"{label}: {total:.1f} s; {shares}; everything else {1 - sum(spent.values()) / total:.1%}")


def growth() -> None:
    for length in (800, 8_000, 80_000, 400_000):
        done = subprocess.run(
            [sys.executable, __file__, "one", str(length)], capture_output=True, text=True, check=True
        )
        seconds, megabytes = json.loads(done.stdout)
        print(f"{length:7} points: {seconds:6.1f} s of CPU, {megabytes:5.0f} MB at the peak", flush=True)


def one(length: int) -> None:
    import resource

    with tempfile.TemporaryDirectory() as folder:
        tspo.search(hourly(length), generations=1, pretrained="none", out=folder)
    print(json.dumps([time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]))


if __name__ == "__main__":
    if sys.argv[1:2] == ["one"]:
        one(int(sys.argv[2]))
    else:
        for name in sys.argv[1:] or ("profile", "growth"):
            {"profile": profile, "growth": growth}[name]()
