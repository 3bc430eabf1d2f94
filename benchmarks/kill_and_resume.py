"""Kill `tspo search` with SIGKILL at random moments, resume it, and compare with an undisturbed run (Linux).

python benchmarks/kill_and_resume.py [--kills 20] [--jobs 1] [--series FILE] [--space NAME|FILE] [--generations N]
                                     [--many N]
"""

import argparse
import json
import random
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from tasks import monthly_series

from tspo.storage.journal import read_journal

ROOT = Path(__file__).resolve().parents[1]
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def survivors(processes: list[psutil.Process]) -> int:
    count = 0
    for each in psutil.wait_procs(processes, timeout=5)[1]:
        try:
            count += each.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            continue
    return count


def kill_after(command: list[str], seconds: float) -> int | None:
    """How many of its processes outlived it, or None if it finished first."""
    with subprocess.Popen(command, **QUIET) as process:
        try:
            process.wait(seconds)
        except subprocess.TimeoutExpired:
            children = psutil.Process(process.pid).children(recursive=True)
            process.kill()
            return survivors(children)
    if process.returncode:
        sys.exit(f"The search failed with exit status {process.returncode}.")
    return None


def recorded(folder: Path) -> int:
    journal = folder / "journal.log"
    return len({key.rpartition("/")[0] for key in read_journal(journal, "evaluation/")}) if journal.exists() else 0


def result(folder: Path) -> list[bytes]:
    return [(folder / name).read_bytes() for name in ("forecast.csv", "pipeline.json", "winner.json")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--jobs", default="1")
    parser.add_argument("--series", default=ROOT / "examples/airline.csv")
    parser.add_argument("--space", default=ROOT / "tests/run/space.toml")
    parser.add_argument("--generations", default="40")
    parser.add_argument("--many", type=int, help="this many monthly series of M3, in place of --series")
    given = vars(parser.parse_args())
    kills, rng, faults = given.pop("kills"), random.Random(0), 0
    with tempfile.TemporaryDirectory() as home:
        out = Path(home) / "run"
        if count := given.pop("many"):
            given["series"] = Path(home) / "many.csv"
            monthly_series(count).to_csv(given["series"], index=False)
        options = [f"--{name}={value}" for name, value in given.items()]
        command = [sys.executable, "-m", "tspo", "search", "--no-pooled", f"--out={out}", *options]
        started = time.monotonic()
        subprocess.run(command, check=True, **QUIET)
        seconds, expected = time.monotonic() - started, result(out)
        print(f"Undisturbed: {recorded(out)} evaluations in {seconds:.1f} s")
        print("killed at  recorded  reused  survivors  same forecast")
        for _ in range(kills):
            alive = None
            while alive is None:
                shutil.rmtree(out)
                alive = kill_after(command, moment := rng.uniform(0, seconds))
            before = recorded(out)
            subprocess.run([*command, "--resume"], check=True, **QUIET)
            reused = json.loads((out / "summary.json").read_text())["reused_evaluations"]
            is_same = result(out) == expected
            faults += bool(alive) or reused != before or not is_same
            print(f"{moment:7.1f} s  {before:8}  {reused:6}  {alive:9}  {is_same}", flush=True)
    print(f"{kills - faults} of {kills} kills left no process, lost no recorded evaluation and changed no forecast.")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
