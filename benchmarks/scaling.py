"""One worker against two on the same search, and a simulation of more. It needs two quiet cores.

python benchmarks/scaling.py [OPTIONS OF tspo search, such as --series FILE --generations 40]

The simulation deals the one worker's recorded evaluations, in their order, to whichever worker is free first. A round
starts when the one before has ended, as in the search. All other time (start-up, Telescope, breeding, the refit, the
files) counts as serial. It ignores the network, and that each worker fills a cache of its own.
"""

import heapq
import itertools
import json
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from tspo.storage.journal import read_journal

DEFAULTS = [f"--series={Path(__file__).resolve().parents[1] / 'examples/airline.csv'}", "--generations=40"]
SIMULATED = (2, 8, 64, 512)


@dataclass(frozen=True)
class Run:
    """`rounds` are the seconds of the evaluations that may run side by side."""

    seconds: float
    evaluations: int
    rounds: list[list[float]]
    forecast: bytes


def run(jobs: int, options: list[str]) -> Run:
    with tempfile.TemporaryDirectory() as home:
        out = Path(home)
        command = [sys.executable, "-m", "tspo", "search", *DEFAULTS, *options, f"--jobs={jobs}", f"--out={out}"]
        started = time.monotonic()
        done = subprocess.run(command, capture_output=True, text=True)
        seconds = time.monotonic() - started
        if done.returncode:
            sys.exit(done.stderr)
        # A round ends where the stage, a key's last part, changes, or where an entry of another kind comes.
        stages = itertools.groupby(
            read_journal(out / "journal.log", "").items(),
            lambda item: item[0].startswith("evaluation/") and item[0].rpartition("/")[2],
        )
        rounds = [[entry["seconds"] for _, entry in items] for stage, items in stages if stage]
        evaluations = json.loads((out / "summary.json").read_text())["evaluations"]
        return Run(seconds, evaluations, rounds, (out / "forecast.csv").read_bytes())


def duration(tasks: list[float], workers: int) -> float:
    free = [0.0] * workers
    for seconds in tasks:
        heapq.heapreplace(free, free[0] + seconds)
    return max(free)


def simulate(one: Run) -> None:
    work = sum(map(sum, one.rounds))
    serial, sizes = one.seconds - work, sorted(map(len, one.rounds))
    print(f"{len(sizes)} rounds of {sizes[len(sizes) // 2]} evaluations (median), {sizes[-1]} at most.")
    print("workers  speed-up  of the evaluations alone  evaluating  waiting  serial  limit")
    for workers in SIMULATED:
        busy = sum(duration(each, workers) for each in one.rounds)
        parts = {
            "the number of workers": work / workers,
            "each round waits for its slowest evaluation": busy - work / workers,
            "the serial part": serial,
        }
        shown = "".join(f"{seconds:7.1f} s" for seconds in parts.values())
        limit = max(parts, key=parts.__getitem__)
        print(f"{workers:7}  {one.seconds / (serial + busy):8.1f}  {work / busy:24.1f}  {shown}  {limit}")


def main() -> None:
    one, two = (run(jobs, sys.argv[1:]) for jobs in (1, 2))
    for name, each in (("One worker", one), ("Two workers", two)):
        rate = each.evaluations / each.seconds
        print(f"{name}: {each.evaluations} evaluations in {each.seconds:.1f} s, {rate:.2f} a second")
    ratio = two.evaluations / two.seconds / (one.evaluations / one.seconds)
    print(f"Ratio over the whole command: {ratio:.2f}. Same forecast: {one.forecast == two.forecast}.")
    if two.seconds < 60:
        print("Start-up weighs on a search of under a minute; raise --generations.")
    simulate(one)


if __name__ == "__main__":
    main()
