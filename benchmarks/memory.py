"""Resident memory of `tspo search` and its workers at generation 200, against that at generation 20.

python benchmarks/memory.py [OPTIONS OF tspo search, such as --series FILE --space default]
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil

EARLY, LATE, ALLOWED = 20, 200, 1.25
DEFAULTS = [f"--series={Path(__file__).resolve().parents[1] / 'examples/airline.csv'}", "--space=fast", "--jobs=1"]


def megabytes(pid: int) -> tuple[float, float]:
    """Of the main process, and of all that it started."""
    main = psutil.Process(pid)
    return main.memory_info().rss / 1e6, sum(each.memory_info().rss for each in main.children(recursive=True)) / 1e6


def main() -> None:
    readings = {}
    with tempfile.TemporaryDirectory() as out:
        options = [*DEFAULTS, *sys.argv[1:], f"--generations={2 * LATE}", f"--out={out}"]
        command = [sys.executable, "-m", "tspo", "search", *options]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
            line = ""
            for line in process.stderr or ():
                generation = int(match[1]) if (match := re.match(r"generation (\d+)/", line)) else None
                if generation in (EARLY, 50, 100, 150, LATE) and generation not in readings:
                    readings[generation] = ours, theirs = megabytes(process.pid)
                    print(f"generation {generation:3}: main process {ours:.0f} MB, workers {theirs:.0f} MB", flush=True)
                if generation == LATE:
                    process.kill()
    if LATE not in readings:
        sys.exit(f"The search ended early: {line}")
    ratio = sum(readings[LATE]) / sum(readings[EARLY])
    print(f"Ratio: {ratio:.3f} in all, {readings[LATE][0] / readings[EARLY][0]:.3f} for the main process.")
    sys.exit(ratio > ALLOWED)


if __name__ == "__main__":
    main()
