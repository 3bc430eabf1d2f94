"""How often a season, a shock, a change of level or a date is found in a series that has none.

python benchmarks/false_alarms.py [--seeds 200]
"""

import argparse

import numpy as np
import pandas as pd

from tspo.api.options import read_data
from tspo.pipeline.telescope import TELESCOPE
from tspo.preparation.workbench import Workbench
from tspo.series import TimeSeries

# The step, the length, and the period of the clean season.
SHAPES = [
    ("QS", 8, 4), ("QS", 12, 4), ("QS", 40, 4), ("MS", 24, 12), ("MS", 36, 12), ("MS", 96, 12), ("W", 104, 52.18),
    ("W", 260, 52.18), ("D", 14, 7), ("D", 100, 7), ("D", 730, 7), ("D", 1_500, 7), ("h", 48, 24), ("h", 1_000, 24),
]  # fmt: skip


def main(seeds: int) -> None:
    print("step  points  noise   walk  seasonal  true season found")
    for freq, length, period in SHAPES:
        dated = pd.Series(np.arange(float(length)), pd.date_range("2019", periods=length, freq=freq))
        grid, alarms, hits = read_data(dated, {}).collection.series[0].grid, np.zeros(3), 0
        for seed in range(seeds):
            noise = np.random.default_rng([length, seed]).normal(size=length)
            wave = np.sin(2 * np.pi * np.arange(length) / period + seed)
            kinds = 100 + 5 * noise, 300 + 2 * noise.cumsum(), 100 * (1 + 0.2 * wave) * (1 + 0.03 * noise)
            for kind, values in enumerate(kinds):
                marks = Workbench(TimeSeries(values, grid)).marks(TELESCOPE.scheme)
                true = {round(period)} if kind == 2 else set()
                alarms[kind] += bool(set(marks.periods) - true or marks.shocks or marks.shifts or marks.dates)
                hits += bool(true & set(marks.periods))
        print(f"{freq:4} {length:7}", *(f"{count / seeds:7.1%}" for count in (*alarms, hits)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    main(parser.parse_args().seeds)
