"""How long the quick commands take, as ratios within one run.

python benchmarks/starting.py [--release COMMIT] [--rounds 7]

With --release, `tspo forecast --series` is also compared with that commit of this repository.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent
AIRLINE = ROOT / "examples/airline.csv"


def seconds(source: Path, *words: object) -> float:
    started, environment = time.perf_counter(), os.environ | {"PYTHONPATH": str(source)}
    subprocess.run([sys.executable, *map(str, words)], cwd=source, env=environment, capture_output=True, check=True)
    return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--release")
    parser.add_argument("--rounds", type=int, default=7)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as home:
        run, forecast = Path(home) / "run", ("-m", "tspo", "forecast")
        seconds(ROOT, "-m", "tspo", "search", "--series", AIRLINE, "--generations=0", "--pretrained=none", "--out", run)
        commands = {
            "import pandas": (ROOT, "-c", "import pandas"),
            "forecast --pipeline": (ROOT, *forecast, "--pipeline", run),
            "forecast --series": (ROOT, *forecast, "--series", AIRLINE),
        }
        if given.release:
            archive = subprocess.check_output(["git", "archive", given.release], cwd=ROOT)
            subprocess.run(["tar", "x", "-C", home], input=archive, check=True)
            commands[f"forecast --series at {given.release}"] = (Path(home), *forecast, "--series", AIRLINE)
        # The first round compiles the modules and reads them from the disk, and is not counted.
        rounds = [[seconds(*each) for each in commands.values()] for _ in range(given.rounds + 1)][1:]
    medians = np.median(rounds, axis=0)
    for name, each in zip(commands, medians):
        print(f"{name:32} {each:.2f} s, {each / medians[0]:.2f} times the import of pandas")


if __name__ == "__main__":
    main()
