"""One small search, from Python and as a command."""

import contextlib
import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import tspo

SPACE = Path(__file__).with_name("space.toml")
HORIZON, GENERATIONS, ENDLESS = 6, 6, 1_000_000
# Only so that a fault fails the test and does not hang it.
PATIENCE = 300

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="the guarantees are for Linux")


@dataclass(frozen=True)
class Report:
    """A task that tells which worker ran it, and whether that has a module which nothing else imports."""

    modules: tuple

    def __call__(self, job):
        return os.getpid(), "sched" in sys.modules


def signal_at(steps):
    return 100 + 0.3 * steps + 20 * np.sin(2 * np.pi * steps / 12)


def write_series(path, length=200):
    values = signal_at(np.arange(length)) + np.random.default_rng(0).normal(0, 2, length)
    pd.DataFrame({"ds": pd.date_range("2000-01-01", periods=length, freq="MS"), "y": values}).to_csv(path, index=False)
    return path


def search(series, **options):
    return tspo.search(series, **{"horizon": HORIZON, "generations": GENERATIONS, "space": SPACE} | options)


@contextlib.contextmanager
def command(series, out, *options, generations=GENERATIONS, env=None):
    """`tspo search`, running in a process group of its own."""
    arguments = ["--series", series, "--out", out, "--space", SPACE, "--horizon", HORIZON, "--generations", generations]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    line = [sys.executable, "-m", "tspo", "search", *map(str, [*arguments, *options])]
    with subprocess.Popen(line, **pipes, text=True, start_new_session=True, env=os.environ | (env or {})) as process:
        try:
            yield process
        finally:
            process.kill()


def read_until(process, text):
    said = ""
    while text not in said:
        line = process.stderr.readline()
        assert line, f"The command ended without saying {text!r}:\n{said}"
        said += line


def wait_for(condition):
    limit = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < limit
        time.sleep(0.01)


def workers_of(process):
    found = []
    for child in psutil.Process(process.pid).children():
        with contextlib.suppress(psutil.NoSuchProcess):
            found += [child] * ("--process-name" in child.cmdline())
    return found


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def result_in(folder):
    """The forecast, and the leaderboard too, which shows a change of course that the forecast may not."""
    leaderboard = pd.read_csv(folder / "leaderboard.csv", dtype=str).drop(columns="seconds")
    return (folder / "forecast.csv").read_text(), leaderboard.to_csv()


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())
