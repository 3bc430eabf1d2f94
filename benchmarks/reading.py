"""Time the reader against pandas, and each limit's refusal under a memory cap (Linux).

python benchmarks/reading.py [speed] [limits]
"""

import gzip
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from tspo.reading.collection import read_collection
from tspo.series import limits

MEMORY_CAP = 2 * 10**9
REFUSE = """
import sys
from tspo.errors import InputError
from tspo.reading.collection import read_collection
from tspo.series import check_horizon
try:
    check_horizon(10**9) if sys.argv[1] == "horizon" else read_collection(sys.argv[1])
except InputError as error:
    print(error)
else:
    sys.exit("not refused")
"""


def seconds(*jobs: Callable[[], object]) -> list[float]:
    """The least CPU time of each job in three interleaved rounds."""
    times = np.zeros((3, len(jobs)))
    for round_, job in np.ndindex(times.shape):
        start = time.process_time()
        jobs[job]()
        times[round_, job] = time.process_time() - start
    return times.min(axis=0).tolist()


def speed(folder: Path) -> None:
    random, path = np.random.default_rng(0), folder / "series.csv"
    minutes = pd.date_range("2020", periods=10**6, freq="min")
    months = pd.date_range("2010", periods=120, freq="MS")
    frames = {"1,000,000 rows, one series": pd.DataFrame({"ds": minutes})}
    for count in (1000, 10_000):
        ends = random.integers(60, 121, count)
        stamps = np.concatenate([months[random.integers(24) : end] for end in ends])
        ids = np.cumsum(np.diff(stamps, prepend=stamps[0]) < np.timedelta64(0))
        frames[f"{count:,} monthly series of differing spans"] = pd.DataFrame({"unique_id": ids, "ds": stamps})
    for name, frame in frames.items():
        frame.assign(y=random.normal(100, 10, len(frame)).round(4)).to_csv(path, index=False)
        theirs, ours = seconds(lambda: pd.read_csv(path, parse_dates=["ds"]), lambda: read_collection(path))
        print(f"{name}: tspo {ours:.2f} s, pandas.read_csv {theirs:.2f} s, ratio {ours / theirs:.1f}")


def refusals(folder: Path) -> None:
    import openpyxl

    with (folder / "size.csv").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    (folder / "unpacked.csv.gz").write_bytes(gzip.compress(b"1\n" * 2**23) * 256)
    (folder / "columns.csv").write_text(("1," * 5_000_000 + "\n") * 3)
    (folder / "cells.csv").write_text(("1," * 999 + "1\n") * 61_000)
    (folder / "ragged.csv").write_text("a,2\n" * 100_000 + "1," * 90_000)
    stamps = pd.date_range("2020", periods=1000, freq="s").astype(str).tolist()
    pd.Series(range(1001), [*stamps, "2200-01-01 00:00:00"]).to_csv(folder / "grid.csv")
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = 1, 2
    book.save(folder / "cells.xlsx")
    for case in [*sorted(folder.iterdir()), Path("horizon")]:
        start = time.perf_counter()
        result = subprocess.run(
            [sys.executable, "-c", REFUSE, str(case)],
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP)),
            capture_output=True,
            text=True,
            check=True,
        )
        print(f"{case.name}: {time.perf_counter() - start:.1f} s with start-up: {result.stdout.strip()}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["speed", "limits"]:
        with tempfile.TemporaryDirectory() as scratch:
            {"speed": speed, "limits": refusals}[part](Path(scratch))
