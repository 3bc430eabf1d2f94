"""One worker against two on the same search. It needs two quiet cores.

python benchmarks/scaling.py [--many 40] [OPTIONS OF tspo search, such as --series FILE --generations 15]

With --many, the data are that many monthly series of M3. simulation.py is for more workers than this machine has.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tasks import monthly_series

DEFAULTS = [f"--series={Path(__file__).resolve().parents[1] / 'examples/airline.csv'}", "--generations=40"]


def timed(jobs: int, options: list[str], out: Path) -> tuple[float, bytes]:
    command = [sys.executable, "-m", "tspo", "search", *DEFAULTS, *options, f"--jobs={jobs}", f"--out={out}"]
    started = time.monotonic()
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return time.monotonic() - started, (out / "forecast.csv").read_bytes()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--many", type=int)
    given, options = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as home:
        if given.many:
            monthly_series(given.many).to_csv(path := Path(home) / "many.csv", index=False)
            options.append(f"--series={path}")
        (one, first), (two, second) = (timed(jobs, options, Path(home) / str(jobs)) for jobs in (1, 2))
    print(f"One worker {one:.1f} s, two {two:.1f} s: {one / two:.2f} times as fast. Same forecast: {first == second}.")


if __name__ == "__main__":
    main()
